"""A term that the core does not have needs nothing but its own class. Here it is Robin's."""

from dataclasses import replace

import pytest
from pytest import approx
from scipy.optimize import brentq
from support import run

from kframework.discrete.assembly import weighted_gram
from kframework.discrete.facets import Facets
from kframework.equation.profiles import Profiles
from kframework.formulas.evaluate import Sampler
from kframework.formulas.parser import parse
from kframework.formulas.tree import AXES, multiply
from kframework.study import plan
from kframework.terms.term import Parts, Term


class Robin(Term):
    """a(s)·(∂u/∂n + βu) = q on Γ_N."""

    key, symbol, place, variables = "robin", "β", "neumann", AXES
    in_flux, diffusive = "+ a(s)*β*u", True

    def applied_to(self, u):
        return Parts(neumann=multiply(self.formula, u))

    def stiffness(self, space, without):
        patches = Facets(space, space.neumann).patches_for(Profiles(((self.formula, 0.0),)))
        return without + weighted_gram(space, 0, patches, lambda p: Sampler(p.points)(self.formula))


@pytest.fixture
def with_robin(monkeypatch):
    """Each problem's name is its β."""

    def build(study, index, constants, build=plan.build_problem):
        problem, beta = build(study, index, constants), study._tables.problem[index].name
        return replace(problem, terms=(*problem.terms, Robin(parse(beta, AXES))))

    monkeypatch.setattr(plan, "build_problem", build)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize(
    "keys", [{"neumann": "x = 1", "boundary": "exact"}, {"neumann": "all", "projection": "ritz"}]
)
def test_it_keeps_the_order(with_robin, keys, engine):
    problem = {"name": "1 + 5*heaviside(y - 0.3)", "exact": "exp(x - y/2)*cos(t)", "end_time": 0.02}
    frame = run(**problem, **keys, n=[8, 16], dt=0.002, integrator="sdirk2", engine=engine).frame
    assert frame["l2_rate"][1] == approx(2, abs=0.1)


def test_problems_that_differ_in_it_share_nothing(with_robin):
    """The steady state is c·x, with (1 + c²)(1 + β)·c = 2."""
    problem = {"initial": "x", "neumann": "x = 1", "flux": "2", "end_time": 20}
    problems = [problem | {"name": beta} for beta in ("1", "3")]
    found = run(problem=problems, mesh="unit-interval", dt=1, reference="none")
    slopes = [brentq(lambda c, b=b: (1 + c * c) * (1 + b) * c - 2, 0, 2) for b in (1, 3)]
    for column in ("s", "energy"):
        assert list(found.frame[column]) == approx([c * c for c in slopes])
    assert found.equilibria.empty
