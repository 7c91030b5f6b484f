"""Diagonally implicit Runge–Kutta schemes from a Butcher tableau."""

from collections.abc import Sequence

from ..common.arrays import Array
from .interfaces import Integrator, System


class DiagonallyImplicit(Integrator):
    """Set `A` (lower triangular; rows may stop at the diagonal), `b` and `order`.

    `c` defaults to the row sums of `A`. A zero on the diagonal makes that stage explicit.
    """

    A: Sequence[Sequence[float]]
    b: Sequence[float]
    c: Sequence[float] | None = None

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        start = system.mass(history[-1])
        stage, slopes = self.stages(system, history[-1], t, dt)
        if list(self.b) == list(self.A[-1]):  # stiffly accurate: needs no solve with M
            return stage
        return system.solve(0, _advance(start, dt, self.b, slopes))

    def stages(self, system: System, u: Array, t: float, dt: float) -> tuple[Array, list[Array]]:
        """The last stage, and the slope F − a K Y of each stage Y."""
        if len(self.b) != len(self.A) or any(
            len(row) <= i or any(row[i + 1 :]) for i, row in enumerate(self.A)
        ):
            raise ValueError("A must be lower triangular, with one row for each entry of b")
        times = [sum(row) for row in self.A] if self.c is None else self.c
        start, stage = system.mass(u), u
        slopes: list[Array] = []
        for i, (row, c) in enumerate(zip(self.A, times, strict=True)):
            known, load = _advance(start, dt, row, slopes), system.load(t + c * dt)
            if k := row[i] * dt:
                stage = system.solve_nonlocal(k, known + k * load)
                # The stage equation gives the slope without amplifying rounding by K.
                slopes.append((system.mass(stage) - known) / k)
            else:
                stage = system.solve(0, known) if any(row) else u
                slopes.append(load - system.a(system.energy(stage)) * system.stiffness(stage))
        return stage, slopes


def _advance(start: Array, dt: float, weights: Sequence[float], slopes: list[Array]) -> Array:
    for weight, slope in zip(weights, slopes, strict=False):
        start = start + dt * weight * slope
    return start
