"""Equilibria under steady data.

With Kφ = F they are L + φ/a(s), and σ = s − ‖∇L‖² solves σ·a(s)² = φᵀKφ. That needs s = ‖∇U‖², no
reaction, and some Dirichlet boundary on each piece of the domain.
"""

from collections.abc import Callable
from math import isnan, log

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import CellFailure
from ..engines.ivp import InitialValueProblem
from ..measuring.states import norms
from ..plugin.coefficients import lenient

DECADES = 12  # searched on either side of 1 and of φᵀKφ
COARSE_POINTS, FINE_POINTS = 2000, 60_000  # 3% apart, and a few hundredths of a second
NEAR_ZERO = 3  # of ln(s·a²/φᵀKφ): an oscillating a(s) may reach zero from here


def equilibria_of(ivp: InitialValueProblem) -> list[dict[str, float]]:
    """Of a problem whose data are steady; none if they cannot be derived or computed."""
    discrete, pencil = ivp.discrete, ivp.pencil
    if not ivp.s_is_energy or discrete.reaction or pencil.constants:
        return []
    try:
        load = ivp.load.vectors(discrete.load_vectors)(0.0)
        phi = pencil.solve_like(pencil.stiffness, load, stiff=True)
    except CellFailure:
        return []
    a, lift = lenient(ivp.a), ivp.lift
    offset = max(0.0, lift.quadratic(discrete.forms.energy.gram)(0.0)) if lift else 0.0

    def norm(alpha: float) -> float:
        state = ivp.whole(phi / alpha if phi.any() else phi, 0.0)
        return float(norms(discrete.space.gram(0), state[None])[0])

    energy = float(norms(pencil.stiffness, phi[None])[0]) ** 2
    found = equilibria(lambda sigma: a(offset + sigma), energy, norm)
    ranges = "energy", "searched_from", "searched_to"
    return [row | {name: offset + row[name] for name in ranges} for row in found]


def equilibria(
    a: Callable[[float], float], energy: float, norm: Callable[[float], float]
) -> list[dict[str, float]]:
    """One row each, given ‖∇φ‖², and ‖U‖ for a value of a. `a` gives nan where it is negative."""
    if not energy and (isnan(a(0.0)) or _vanishes(a)):
        return []  # with no load, every state at which a vanishes is at rest
    low, high = min(1, energy or 1) / 10**DECADES, max(1, energy) * 10**DECADES
    roots = (
        _roots(lambda s: log(s / energy) + 2 * log(a(s) or TINY), low, high)
        if energy
        else [(0.0, True)]
    )
    return [
        {
            "energy": s,
            "a": a(s),
            "l2_norm": norm(a(s)),
            "stable": rising,  # (s·a²)′ = a·(a + 2s·a′)
            "searched_from": low if energy else 0.0,
            "searched_to": high,
        }
        for s, rising in roots
    ]


def _vanishes(a: Callable[[float], float]) -> bool:
    """At some s > 0: on a range, or at a minimum between two samples, as (s − 0.7)² does."""
    s = np.geomspace(1e-9, 10**DECADES, 200)
    values = _at(a, s)
    if not values[s <= 100].all():  # further out it may merely underflow
        return True
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    return any(a(_lowest(a, s[i], s[i + 2])) < 1e-9 * min(1, values[i + 2]) for i in dips)


def _lowest(g: Callable[[float], float], low: float, high: float, sign: float = 1) -> float:
    """Where sign·g has a minimum between these ends, by zooming in.

    SciPy's bounded minimiser stops at half the digits, which would miss the zero of |s − 0.7|.
    """
    for _ in range(24):
        s = np.linspace(low, high, 9)
        i = 1 + (sign * _at(g, s[1:-1])).argmin()
        low, high = s[i - 1], s[i + 1]
    return float(s[i])


def _roots(g: Callable[[float], float], low: float, high: float) -> list[tuple[float, bool]]:
    """Each zero of g, and whether g rises through it."""
    s = np.geomspace(low, high, COARSE_POINTS)
    values = _at(g, s)
    if not (np.diff(values) > 0).all():
        s = _with_turns(g, _denser_near_zero(s, values))
        values = _at(g, s)
    crossings = np.flatnonzero(np.diff(values > 0) & np.isfinite(np.diff(values)))
    found = [(_bisect(g, float(s[i]), float(s[i + 1])), bool(values[i + 1] > 0)) for i in crossings]
    return [(root, rising) for root, rising in found if abs(g(root)) < 1e-6]  # not a jump of a


def _at(g: Callable[[float], float], s: Array) -> Array:
    return np.array([g(point) for point in s.tolist()])


def _denser_near_zero(s: Array, values: Array) -> Array:
    """More points wherever g is near zero, crosses it, or ends."""
    marked = (np.abs(values) < NEAR_ZERO)[1:] | np.diff(np.isnan(values)) | np.diff(values > 0)
    if not len(near := np.flatnonzero(marked)):
        return s
    parts = min(FINE_POINTS // len(near), COARSE_POINTS)
    return np.union1d(s, np.linspace(s[near], s[near + 1], parts))


def _with_turns(g: Callable[[float], float], s: Array) -> Array:
    """Also the extrema of g that come close to zero: each may hide a pair of roots."""
    values = _at(g, s)
    rise = np.diff(values)
    shallow = np.abs(values[1:-1]) < np.abs(rise[:-1]) + np.abs(rise[1:])
    turns = np.flatnonzero((rise[:-1] * rise[1:] < 0) & shallow)
    return np.union1d(s, [_lowest(g, s[i], s[i + 2], np.sign(rise[i + 1])) for i in turns])


def _bisect(g: Callable[[float], float], low: float, high: float) -> float:
    """Importing `scipy.optimize` would add a sixth to a small study."""
    positive = g(high) > 0
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if (g(middle) > 0) == positive else (middle, high)
    return middle
