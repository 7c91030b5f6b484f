"""Warnings about one cell that save a wrong conclusion."""

from collections.abc import Iterator

import numpy as np

from ..common.arrays import Array
from ..stepping.energy_watch import EnergyWatch


def cautions(watch: EnergyWatch, dt: float, s: Array, a: Array) -> Iterator[str]:
    """`s` and `a` sample the coefficient over the energies visited."""
    if (step := watch.oscillation()) is not None:
        yield (
            f"the energy oscillates from step to step (seen at t = {step * dt:.4g}): "
            "dt is too large for this scheme or load"
        )
    elif steps := watch.zigzag():
        yield (
            f"the energy zigzags from step to step between t = {steps[0] * dt:.4g} and "
            f"{steps[1] * dt:.4g}, and then settles: dt does not resolve that part of the run"
        )
    # a + 2s·a′ has the sign of (s·a²)′. Rounding must not count as a fall.
    product = np.log(s) + 2 * np.log(a)
    apart = np.diff(s) > 1e-9 * s[1:]
    if len(falling := np.flatnonzero(apart & (product[1:] <= product[:-1]) & (s[1:] > 1e-250))):
        yield (
            f"a + 2s·a′ ≤ 0 within s = {s[falling[0]]:.3g} to {s[falling[-1] + 1]:.3g}, which the "
            "run visits, so an implicit step may have several solutions"
        )


def implausible(
    history: dict[str, Array], highest: float, least_a: float, load: float, lowest: float
) -> Iterator[str]:
    """Growth that the equation forbids, and decay that only rounding can stop."""
    t, norm = history["t"], history["l2_norm"]
    # For a ≥ m, s′ + mλ₁s ≤ ‖f‖²/m.
    ceiling = max(history["energy"][0], np.square(load / least_a) / lowest)
    if highest > 4 * ceiling > 1e-280:
        yield (
            f"the energy reaches {highest:.3g}, and the equation allows at most {ceiling:.3g}: "
            "the scheme is unstable at this dt"
        )
    slowest = norm[0] * np.exp(-lowest * np.trapezoid(history["a"], t))
    if 0 < norm[-1] < 1e-12 * slowest:
        yield (
            "the solution has fallen twelve orders below its slowest mode, which rounding excites, "
            "so its late values and decay rate may be noise"
        )
