"""What the systems of all engines share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf

from ..common.arrays import Array
from .nonlocal_root import RootFollower


class BaseSystem(ABC):
    def __init__(
        self, a: Callable[[float], float], load: Callable[[float], Array], initial: Array
    ) -> None:
        self.a, self.load, self.initial = a, load, initial
        self._root = RootFollower(a, self.energy(initial))
        self.solves = 0

    @abstractmethod
    def mass(self, u: Array) -> Array: ...

    @abstractmethod
    def stiffness(self, u: Array) -> Array: ...

    @abstractmethod
    def _solve(self, c: float, rhs: Array) -> Array: ...

    def energy(self, u: Array) -> float:
        return float(u.dot(self.stiffness(u)))

    def solve(self, c: float, rhs: Array) -> Array:
        self._admit(c, rhs)
        self.solves += 1
        return self._solve(c, rhs)

    def solve_nonlocal(self, c: float, rhs: Array) -> Array:
        self._admit(c, rhs)
        u, solves = self._root.follow(lambda a: self._solve(c * a, rhs), self.energy)
        self.solves += solves
        return u

    def _admit(self, c: float, rhs: Array) -> None:
        if not 0 <= c < inf:
            raise ValueError(f"solve needs a finite c ≥ 0, not {c}")
        if (shape := getattr(rhs, "shape", None)) != self.initial.shape:
            raise ValueError(f"solve needs a rhs of the states' shape, not {shape}")
