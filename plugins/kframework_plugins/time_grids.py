"""Built-in time grids, each of N steps up to the time T."""

from dataclasses import dataclass

import numpy as np

from kframework import Array, TimeGrid, hookimpl


class Uniform(TimeGrid):
    """Equal steps."""

    name = "uniform"

    def times(self, end: float, steps: int) -> Array:
        return np.linspace(0, end, steps + 1)


@dataclass
class Graded(TimeGrid):
    """tₙ = T(n/N)^r. For a solution like t^σ, order p needs r ≥ p/σ."""

    name = "graded"
    r: float = 2

    def __post_init__(self) -> None:
        if not self.r > 0:
            raise ValueError("r must be positive")

    def times(self, end: float, steps: int) -> Array:
        return end * (np.arange(steps + 1) / steps) ** self.r


@dataclass
class Alternating(TimeGrid):
    """Steps k, ratio·k, k, …, scaled to end at T. It shows a scheme that needs equal steps."""

    name = "alternating"
    ratio: float = 2

    def __post_init__(self) -> None:
        if not self.ratio > 0:
            raise ValueError("ratio must be positive")

    def times(self, end: float, steps: int) -> Array:
        n = np.arange(steps + 1)
        times = (n + 1) // 2 + self.ratio * (n // 2)
        return end * times / times[-1]


@hookimpl
def kframework_time_grids() -> list[type[TimeGrid]]:
    return [Uniform, Graded, Alternating]
