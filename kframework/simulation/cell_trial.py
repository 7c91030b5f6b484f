"""The trial of a cell's scheme, on a problem of the kind that the cell has."""

from __future__ import annotations

from ..common.errors import CellFailure
from ..engines.ivp import InitialValueProblem
from ..formulas.tree import ZERO
from ..measuring.forms import Linear
from ..plugin.identity import is_built_in
from ..plugin.interfaces import keeps_the_past
from ..stepping.schedule import Schedule
from ..stepping.step_control import AdaptiveSteps
from ..stepping.trial_problem import (
    FUNCTIONALS,
    KERNEL,
    MOVING_A,
    OF_THE_PAST,
    OTHER_FUNCTIONALS,
    UNEQUAL_STEPS,
    Feature,
    TrialProblem,
)
from ..stepping.trials import WHICH_CAN
from ..study.cell import Cell
from ..terms.boundary import MOVING_VALUES


def require_past_fits(ivp: InitialValueProblem) -> None:
    """What is plain without a trial."""
    scheme, problem = ivp.scheme, ivp.discrete.problem
    if keeps_the_past(scheme):
        if isinstance(ivp.schedule, AdaptiveSteps):
            raise CellFailure(f"'{scheme.name}' needs the whole past, and so takes no tolerance")
    elif problem.is_hereditary and is_built_in(scheme):
        ignored = OF_THE_PAST["caputo" if problem.caputo < 1 else "kernel"]
        raise CellFailure(
            f"'{scheme.name}' would ignore that the problem has {ignored}. {WHICH_CAN}"
        )


def features_of(ivp: InitialValueProblem) -> list[Feature]:
    """Those that a scheme may not have been written for."""
    features = [UNEQUAL_STEPS] * (type(ivp.schedule) is not Schedule)
    features += filter(
        None, (term.trial(ivp.discrete.space) for term in ivp.discrete.problem.terms)
    )
    if ivp.s is not ivp.discrete.forms.energy:
        is_by_mass = ivp.s_is_l2 and not ivp.discrete.unknowns.epsilon  # then uᵀMu will do for s
        form = "l2" if is_by_mass else "integral" if isinstance(ivp.s, Linear) else ""
        features.append(FUNCTIONALS.get(form, OTHER_FUNCTIONALS))
    return list(dict.fromkeys(features + [MOVING_A] * ivp.a_moves))


def basic_problem(cell: Cell, ivp: InitialValueProblem, features: list[Feature]) -> TrialProblem:
    """It asks no more than the cell does, since a scheme may be right for just that."""
    problem, mass = cell.problem, ivp.pencil.mass
    fields = [field for load in problem.loads for field in load.fields if field is not ZERO]
    moving = any("t" in field.variables for field in [*fields, problem.exact or ZERO])
    moving |= problem.is_hereditary or MOVING_VALUES in features
    return TrialProblem(
        caputo=problem.caputo,
        kernel=ZERO if problem.kernel is ZERO else KERNEL,
        constant_a=cell.a_is_free_of_s,
        load="moving" if moving else "steady" if fields else "zero",
        lumped=mass.nnz == mass.shape[0] and not ivp.discrete.unknowns.has_true_mass,
    )
