"""What the systems of all engines share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf, nan

from ..arrays import Array
from ..errors import NOT_FINITE, CellFailure, describe
from ..interfaces import Coefficient
from .root import Overflow, RootFollower


class Unvouched(BaseException):
    """The modal engine cannot vouch for a cell.

    Not an `Exception`, so that a scheme's own `except` cannot swallow it.
    """


def checked(coefficient: Coefficient) -> Callable[[float], float]:
    """a(s), failing the cell wherever it is not a positive number."""
    function = coefficient.__call__

    def a(s: float) -> float:
        if not s < inf:
            raise CellFailure(NOT_FINITE)
        try:
            value = float(function(s))
        except OverflowError:
            value = inf
        except Exception as error:
            who = f"coefficient '{coefficient.name}'"
            raise CellFailure(f"{who} failed at s = {s:.6g}: {describe(error)}") from error
        if 0 < value < inf:
            return value
        if value == inf:
            raise Overflow(f"overflow: a(s) is infinite at s = {s:.6g}")
        raise CellFailure(f"a(s) must be positive, but a({s:.6g}) = {value:.6g}")

    return a


def lenient(a: Callable[[float], float]) -> Callable[[float], float]:
    """A checked coefficient that gives nan instead of failing, for values merely looked at."""

    def value(s: float) -> float:
        try:
            return a(s)
        except CellFailure:
            return nan

    return value


class BaseSystem(ABC):
    def __init__(
        self, a: Callable[[float], float], load: Callable[[float], Array], initial: Array
    ) -> None:
        self.a, self.load, self.initial = a, load, initial
        self._root = RootFollower(a, lenient(a), self.energy(initial))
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
