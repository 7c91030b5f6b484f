"""What a scheme does to a single mode, u′ + λu = 0, as a function of z = k·a·λ."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

import numpy as np

from ..common.errors import CellFailure
from ..plugin.interfaces import Integrator, memory_of
from ..stepping.equation import Equation
from ..stepping.schedule import Schedule
from ..stepping.small_systems import DiagonalSystem
from ..stepping.time_loop import march
from .findings import Verdict

TRIED = np.geomspace(1e-2, 1e6, 25).tolist()  # the values of z
LEAST_STEPS = 1000  # enough to show a growth of 0.3% a step
# The run lasts until the true mode has fallen by e⁻⁴⁰, below rounding. Only then does a spurious
# root such as leapfrog's, which starts tiny and grows like e^z a step, stand out.
E_FOLDS = 40
CLEAR_GROWTH = 4  # over half a run: a double root on the unit circle gives 2, and beats give less
GONE, BLOWN_UP = 1e-100, 1e30


def stiff_modes(scheme: Integrator) -> Verdict:
    try:
        if not _depends_on_z_alone(scheme):
            return None, "not measured, since a mode's decay depends on more than k·a·λ"
        growing = [z for z in TRIED if _growth(scheme, z) > CLEAR_GROWTH]
        return None, _limit(scheme, growing) if growing else _damping(scheme)
    except CellFailure as failure:
        return None, f"not measured, since on a single mode it fails {failure}"


def amplifies_at_small_steps(scheme: Integrator) -> bool:
    try:
        return _depends_on_z_alone(scheme) and _growth(scheme, TRIED[0]) > CLEAR_GROWTH
    except CellFailure:
        return False


def _sizes(
    scheme: Integrator, z: float, steps: int, dt: float = 1.0, mass: float = 1.0
) -> Iterator[float]:
    """|Uⁿ| for n = 0, 1, …, from U⁰ = 1."""
    one = np.ones(1)
    equation = Equation(
        lambda s, t=None: 1.0,
        lambda _: 0 * one,
        lambda s, t=None: 0.0,
        exact=lambda t: np.exp(-z * t / dt * one),
    )
    system = DiagonalSystem(z / dt * one, equation, np.ones(1), mass)
    for checkpoint in march(system, scheme, Schedule(steps * dt, steps, steps + 1)):
        yield float(np.abs(checkpoint.history[-1])[0])


def _depends_on_z_alone(scheme: Integrator) -> bool:
    plain, rescaled = _sizes(scheme, 0.3, 8), _sizes(scheme, 0.3, 8, dt=1 / 64, mass=1 / 4)
    return np.allclose(list(plain), list(rescaled), rtol=1e-6)


def _growth(scheme: Integrator, z: float) -> float:
    """The mode's largest size in the last quarter of a long run, over that in the second."""
    sizes: list[float] = []
    for size in _sizes(scheme, z, max(LEAST_STEPS, round(E_FOLDS / z))):
        sizes.append(size)
        if size > BLOWN_UP:
            return inf
        if max(sizes[-(memory_of(scheme) or 3) - 1 :]) < GONE:
            return 0.0
    quarters = np.array_split(np.array(sizes), 4)
    return float(quarters[3].max() / quarters[1].max())


def _damping(scheme: Integrator) -> str:
    sizes = list(_sizes(scheme, TRIED[-1], 24))
    early, late = max(sizes[11:13]), max(sizes[23:25])
    factor = (late / early) ** (1 / 12) if early else 0.0
    kind = "strongly damped" if factor < 0.01 else "damped" if factor < 0.99 else "not damped"
    return f"{kind}, by a factor {factor:.2g} a step at k·a·λ = 1e6"


def _limit(scheme: Integrator, growing: list[float]) -> str:
    """`growing` are the values tried at which the mode grows."""
    if growing == TRIED:
        return f"amplified at every k·a·λ tried, from {TRIED[0]:g} to 1e6: no step was stable"
    first = TRIED.index(growing[0])
    below = (z for z in reversed(TRIED[:first]) if _growth(scheme, z) <= 1)
    stable, unstable = next(below, None), growing[0]
    if stable is None or growing != TRIED[first:]:
        span = f"from {growing[0]:.2g} to {growing[-1]:.2g}"
        return f"amplified at {len(growing)} of the {len(TRIED)} values of k·a·λ tried, {span}"
    while unstable > 1.00002 * stable:
        middle = (stable * unstable) ** 0.5
        stable, unstable = (middle, unstable) if _growth(scheme, middle) <= 1 else (stable, middle)
    return f"amplified; it is stable up to about k·a·λ = {stable:.3g}"
