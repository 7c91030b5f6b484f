"""Families of a(s). An implicit step has one solution wherever a + 2s·a′ > 0."""

from dataclasses import dataclass
from math import cos, sin

from kframework import Coefficient


class Kirchhoff(Coefficient):
    """a = 1 + s. Increasing, so implicit steps have one solution."""

    name = "kirchhoff"

    def __call__(self, s: float) -> float:
        return 1 + s

    def da(self, s: float) -> float:
        return 1


@dataclass
class Constant(Coefficient):
    """a = value: the linear heat equation."""

    name = "constant"
    value: float = 1

    def __call__(self, s: float) -> float:
        return self.value

    def da(self, s: float) -> float:
        return 0


@dataclass
class Affine(Coefficient):
    """a = alpha + beta·s. Implicit steps have one solution for beta ≥ 0."""

    name = "affine"
    alpha: float = 1
    beta: float = 1

    def __call__(self, s: float) -> float:
        return self.alpha + self.beta * s

    def da(self, s: float) -> float:
        return self.beta


@dataclass
class Power(Coefficient):
    """a = (1 + s)^p. Implicit steps have one solution for p ≥ −½."""

    name = "power"
    p: float = 1

    def __call__(self, s: float) -> float:
        return (1 + s) ** self.p

    def da(self, s: float) -> float:
        return self.p * (1 + s) ** (self.p - 1)


@dataclass
class Saturating(Coefficient):
    """a = alpha + beta·s/(1 + s): from alpha at rest to alpha + beta at large energy."""

    name = "saturating"
    alpha: float = 1
    beta: float = 1

    def __call__(self, s: float) -> float:
        return self.alpha + self.beta * s / (1 + s)

    def da(self, s: float) -> float:
        return self.beta / (1 + s) / (1 + s)


@dataclass
class Oscillating(Coefficient):
    """a = alpha + beta·sin(omega·s). At large energy implicit steps have several solutions."""

    name = "oscillating"
    alpha: float = 2
    beta: float = 1
    omega: float = 1

    def __call__(self, s: float) -> float:
        return self.alpha + self.beta * sin(self.omega * s)

    def da(self, s: float) -> float:
        return self.beta * self.omega * cos(self.omega * s)
