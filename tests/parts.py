"""Parts of the core, made from text."""

from kframework.discrete.load import Load, Source
from kframework.formulas.parser import parse
from kframework.measuring.true_functional import true_functional
from kframework.terms.discrete_problem import _forcing
from kframework.terms.problem import LoadData
from kframework_plugins.functionals import Energy


def true_s(u, domain, functional=None, spacing=1e-3, constants=None, doubt=lambda doubt: None):
    """s(u(t)) as a function of t."""
    reader = true_functional(functional or Energy(), parse(u, "xyzt", constants), 1, domain)
    return reader(spacing, doubt)


def load_of(space, tree, spacing):
    source = _forcing(space, LoadData("inside", (tree,), False), 1)
    return Load([source], None, spacing).vectors(Source.vectors)
