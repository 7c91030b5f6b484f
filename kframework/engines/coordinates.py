"""An initial value problem's equation, in the coordinates that an engine steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, Sparse
from ..discrete.load import Express
from ..linalg.pencil import ABOVE_LOWEST
from ..stepping.equation import Equation, Force, ForceDerivative, Lifted, Quadratic
from .ivp import InitialValueProblem


class Coordinates(NamedTuple):
    load: Express
    exact: Callable[[float], Array]
    moments: Callable[[Array], Array]  # from integrals against the nodal basis, in rows
    matrix: Callable[[Sparse], Callable[[Array], Array]]  # the product with a Gram matrix


def nodal(ivp: InitialValueProblem) -> Coordinates:
    return Coordinates(ivp.discrete.load_vectors, ivp.exact, lambda rows: rows, lambda m: m.dot)


def equation_in(coordinates: Coordinates, ivp: InitialValueProblem) -> Equation:
    discrete, lift, name = ivp.discrete, ivp.lift, ivp.functional.name
    square = _square(coordinates, ivp) if lift or name == "l2" else None
    functional = _integral(coordinates, ivp) if name == "integral" else square
    true_mass = name == "l2" and discrete.unknowns.true_mass is ivp.pencil.mass
    may_be_constant = lift or ivp.pencil.constants
    return replace(
        ivp.basic_equation(ivp.load.vectors(coordinates.load), coordinates.exact),
        functional=None if name == "energy" else functional,
        monotone=name == "energy" or (true_mass and not lift),
        lifted=Lifted(partial(lift.square, 1), square) if lift and square else None,
        reaction=_reaction(ivp) if discrete.reaction else None,
        tolerance=ivp.newton_tolerance,
        weight_of_mass=1 / (ABOVE_LOWEST * ivp.pencil.shift) if may_be_constant else 0.0,
    )


def _square(coordinates: Coordinates, ivp: InitialValueProblem) -> Quadratic:
    """‖W + L‖²."""
    unknowns, lift = ivp.discrete.unknowns, ivp.lift
    mass = coordinates.matrix(unknowns.true_mass)
    if not lift:
        return Quadratic(mass)
    cross = lift.linear(lambda lifts: coordinates.moments(2 * lifts.moments[:, unknowns.free]))
    return Quadratic(mass, cross, partial(lift.square, 0))


def _integral(coordinates: Coordinates, ivp: InitialValueProblem) -> Quadratic:
    """∫ weight·(W + L)."""
    assert ivp.functional.weight
    moments = ivp.discrete.weight_moments(ivp.functional.weight).vectors
    weights = coordinates.moments(moments[:, ivp.discrete.unknowns.free])[0]
    if not ivp.lift:
        return Quadratic(linear=lambda t: weights)
    of_lift = ivp.lift.linear(lambda lifts: lifts.values @ moments[0])
    return Quadratic(linear=lambda t: weights, constant=lambda t: float(of_lift(t)))


def _reaction(ivp: InitialValueProblem) -> Force:
    """In nodal coordinates, the only ones that it has."""
    reaction, unknowns = ivp.discrete.reaction, ivp.discrete.unknowns
    assert reaction

    def derivative(state: Array, t: float) -> ForceDerivative:
        return reaction.derivative(ivp.whole(state, t), t, unknowns)

    return Force(
        lambda state, t: reaction.vector(ivp.whole(state, t), t)[unknowns.free],
        derivative,
        lambda state, t: float(np.abs(ivp.whole(state, t)).max()),
    )
