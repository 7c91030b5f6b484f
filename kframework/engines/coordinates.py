"""An initial value problem's equation, in the coordinates that an engine steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, Sparse
from ..common.errors import CellFailure
from ..discrete.load import Express, Load
from ..linalg.pencil import ABOVE_LOWEST
from ..measuring.by_quadrature import OfStates
from ..measuring.forms import Bilinear, Linear
from ..stepping.equation import Equation, Force, ForceDerivative, Lifted, Nonlocal, Quadratic
from ..stepping.imposed_values import ImposedValues
from .ivp import InitialValueProblem
from .on_mesh import confirmed_potential, require_local


class Coordinates(NamedTuple):
    load: Express
    exact: Callable[[float], Array]
    moments: Callable[[Array], Array] = lambda rows: rows  # from integrals against the nodal basis
    matrix: Callable[[Sparse], Callable[[Array], Array]] = lambda m: m.dot  # the product with it
    nodal: Callable[[Array], Array] = lambda state: state  # the values of W


def equation_in(coordinates: Coordinates, ivp: InitialValueProblem) -> Equation:
    discrete, unknowns, lifted = ivp.discrete, ivp.discrete.unknowns, None
    if ivp.lift:
        stiffness = unknowns.whole_stiffness
        energy = ivp.lift.quadratic(
            Bilinear(stiffness, unknowns, stiffness is discrete.space.stiffness).gram
        )
        norm = Bilinear(unknowns.whole_mass, unknowns) if unknowns.epsilon else discrete.forms.l2
        square = _quadratic(norm, coordinates, ivp, least=0.0)
        lifted = Lifted(lambda t: max(energy(t), 0.0), square)
    may_lack_energy = lifted or discrete.space.constants or unknowns.under_robin.any()
    load, imposed = ivp.load.vectors(coordinates.load), None
    if ivp.imposes_values and (lift := discrete.lift):
        of_lift = {
            source: Load([source], None, ivp.schedule.spacing).vectors(coordinates.load)
            for source in ivp.sources[len(discrete.sources) :]
        }
        imposed = ImposedValues(ivp.step_times, of_lift[lift.inertia], ivp.values_may_jump)
        load = imposed.in_load(load, of_lift.get(lift.rate) if lift.rate else None)
    return replace(
        ivp.basic_equation(load, coordinates.exact),
        functional=None if ivp.s_is_energy else _functional(coordinates, ivp),
        monotone=ivp.is_monotone,
        lifted=lifted,
        imposed=imposed,
        reaction=_reaction(ivp) if discrete.reaction else None,
        tolerance=ivp.newton_tolerance,
        weight_of_mass=1 / (ABOVE_LOWEST * ivp.pencil.shift) if may_lack_energy else 0.0,
    )


def _functional(coordinates: Coordinates, ivp: InitialValueProblem) -> Nonlocal:
    s, free = ivp.s, ivp.discrete.unknowns.free
    if isinstance(s, Bilinear):
        return _quadratic(s, coordinates, ivp, least=-inf if s.is_signed else 0.0)
    if isinstance(s, Linear):
        weights = coordinates.moments(s.vector[None, free])[0]
        of_lift = ivp.lift.linear(lambda lifts: lifts @ s.vector) if ivp.lift else lambda t: 0
        return Quadratic(linear=lambda t: weights, constant=lambda t: float(of_lift(t)))

    def change(v: Array) -> Array:
        whole = np.zeros(ivp.discrete.space.size)
        whole[free] = coordinates.nodal(v)
        return whole

    return OfStates(s, lambda state, t: ivp.whole(coordinates.nodal(state), t), change)


def _quadratic(
    form: Bilinear, coordinates: Coordinates, ivp: InitialValueProblem, least: float
) -> Quadratic:
    """The form of W + L."""
    product, lift = coordinates.matrix(form.of_unknowns), ivp.lift
    if not lift:
        return Quadratic(product, least=least)
    cross = lift.linear(lambda lifts: coordinates.moments(2 * form.moments(lifts)))
    return Quadratic(product, cross, lift.quadratic(form.gram), least)


def _reaction(ivp: InitialValueProblem) -> Force:
    """In nodal coordinates, the only ones that it has."""
    reaction, unknowns = ivp.reaction, ivp.discrete.unknowns
    assert reaction

    def derivative(state: Array, t: float) -> ForceDerivative:
        return reaction.derivative(ivp.whole(state, t), t, unknowns)

    def potential(state: Array, t: float) -> float:
        require_local(ivp, "potential")
        u = ivp.whole(state, t)
        by_rule = partial(reaction.potential, u, t)
        return confirmed_potential(ivp, by_rule, lambda: abs(u) @ abs(reaction.vector(u, t)))

    def jumps(state: Array, t: float, change: Array) -> Array:
        return reaction.jumps(ivp.whole(state, t), t, ivp.whole(state + change, t))

    def require_no_pole(state: Array, t: float, new: Array, later: float) -> None:
        poles.require_none(ivp.whole(state, t), t, ivp.whole(new, later), later)

    poles = reaction.poles()
    return Force(
        lambda state, t: reaction.vector(ivp.whole(state, t), t)[unknowns.free],
        derivative,
        lambda state, t: float(np.abs(ivp.whole(state, t)).max()),
        potential,
        reaction.is_steady,
        0.0 if ivp.lift else _growth_near_zero(ivp),
        jumps,
        require_no_pole if poles.are_possible else None,
    )


def _growth_near_zero(ivp: InitialValueProblem) -> float:
    reaction, end, zero = ivp.reaction, ivp.schedule.end, np.zeros(ivp.discrete.space.size)
    assert reaction
    times = [0.0] if reaction.is_steady else np.linspace(0, end, 5).tolist()
    try:
        return end * max(reaction.slopes(zero, t, ivp.discrete.unknowns)[1] for t in times)
    except CellFailure:
        return 0.0
