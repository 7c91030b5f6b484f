"""Warnings about one cell that save a wrong conclusion."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from .watch import EnergyWatch


def cautions(watch: EnergyWatch, dt: float, s: Array, a: Array) -> Iterator[str]:
    """`s` and `a` sample the coefficient over the energies visited."""
    if (step := watch.oscillation()) is not None:
        yield (
            f"the energy oscillates from step to step (seen at t = {step * dt:.4g}): "
            "dt is too large for this scheme"
        )
    # a + 2s·a′ has the sign of (s·a²)′. Rounding must not count as a fall.
    product = np.log(s) + 2 * np.log(a)
    apart = np.diff(s) > 1e-9 * s[1:]
    if len(falling := np.flatnonzero(apart & (product[1:] <= product[:-1]) & (s[1:] > 1e-250))):
        yield (
            f"a + 2s·a′ ≤ 0 within s = {s[falling[0]]:.3g} to {s[falling[-1] + 1]:.3g}, which the "
            "run visits, so an implicit step may have several solutions"
        )
