"""The trial of a cell's scheme, on a problem of the kind that the cell has."""

from __future__ import annotations

from ..engines.ivp import InitialValueProblem
from ..engines.modal.guard import is_built_in
from ..formulas.tree import ZERO
from ..measuring.forms import Linear
from ..stepping.schedule import Schedule
from ..stepping.trial_problem import (
    FUNCTIONALS,
    OTHER_FUNCTIONALS,
    UNEQUAL_STEPS,
    Feature,
    TrialProblem,
)
from ..study.cell import Cell
from ..terms.boundary import MOVING_VALUES


def features_of(ivp: InitialValueProblem) -> list[Feature]:
    """Those that a scheme may not have been written for."""
    features = [UNEQUAL_STEPS] * (type(ivp.schedule) is not Schedule)
    features += filter(
        None, (term.trial(ivp.discrete.space) for term in ivp.discrete.problem.terms)
    )
    # An unsymmetric K makes no gradient flow, but uᵀKu is still s.
    if ivp.s is not ivp.discrete.forms.energy or ivp.discrete.problem.pencil_terms:
        form = "l2" if ivp.s_is_l2 else "integral" if isinstance(ivp.s, Linear) else ""
        features.append(FUNCTIONALS.get(form, OTHER_FUNCTIONALS))
    return features


def basic_problem(cell: Cell, ivp: InitialValueProblem, features: list[Feature]) -> TrialProblem:
    """It asks no more than the cell does, since a scheme may be right for just that."""
    problem, a, mass = cell.problem, cell.coefficient, ivp.pencil.mass
    fields = [field for load in problem.loads for field in load.fields if field is not ZERO]
    moving = any("t" in field.variables for field in [*fields, problem.exact or ZERO])
    is_constant = a.is_constant or (is_built_in(a.plugin) and a.plugin.name == "constant")
    return TrialProblem(
        constant_a=is_constant,
        load="moving" if moving or MOVING_VALUES in features else "steady" if fields else "zero",
        lumped=mass.nnz == mass.shape[0] and not ivp.discrete.unknowns.has_true_mass,
    )
