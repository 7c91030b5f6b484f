"""The textbook's boundary values: a scheme acts on the whole U, which is b on Γ_D after each step.

In W = U − L that is the same scheme, with its own difference of L in place of L′. So during a step
L is the polynomial through its values at the times of the history and at the step's end. A
Runge–Kutta scheme instead keeps the true L, and has M(L(t) − L(tᵢ)) in each stage.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..common.arrays import EPSILON, Array
from ..common.errors import CellFailure
from ..common.polynomials import lagrange
from ..plugin.interfaces import Integrator
from ..plugin.runge_kutta import ends_on_its_last_stage

Mix = list[tuple[float, float]]  # Σ weight·L(time)

SAME = 16 * EPSILON  # of two times: t + dt is not quite the step's end, where b may jump


class StepTimes:
    """Those of the step under way. Between steps there are none, and L is the true one."""

    nodes: tuple[float, ...] = ()
    by_stages = False

    def begin(self, nodes: tuple[float, ...]) -> None:
        self.nodes, self.by_stages = nodes, False

    def value(self, t: float) -> Mix:
        nodes, t = self.nodes, self.snapped(t)
        if self.by_stages or not nodes or t in nodes:
            return [(1.0, t)]
        return [(lagrange(nodes, x, t), x) for x in nodes]

    def rate(self, t: float) -> Mix:
        def slope(x: float) -> float:
            others = (y for y in self.nodes if y != x)
            return sum(lagrange([z for z in self.nodes if z != y], x, t) / (x - y) for y in others)

        return [] if self.by_stages else [(slope(x), x) for x in self.nodes]

    def snapped(self, t: float) -> float:
        return next((x for x in self.nodes[::-1] if abs(t - x) <= SAME * x), t)


class ImposedValues(NamedTuple):
    times: StepTimes
    inertia: Callable[[float], Array]  # −M L(t)
    may_jump: bool

    def in_load(
        self, load: Callable[[float], Array], true_rate: Callable[[float], Array] | None
    ) -> Callable[[float], Array]:
        """The load with −M L′. Adaptive steps look at the true one before they are tried."""

        def whole(t: float) -> Array:
            if true_rate and not self.times.nodes:
                return load(t) + true_rate(t)
            return sum((weight * self.inertia(x) for weight, x in self.times.rate(t)), load(t))

        return whole

    def of_stages(self, t: float, times: Sequence[float]) -> list[Array] | None:
        """What each stage of a step from t has on its right. The load then holds no −M L′."""
        if not self.times.nodes:
            return None
        self.times.by_stages, start = True, self.inertia(self.times.snapped(t))
        return [self.inertia(self.times.snapped(time)) - start for time in times]


def require_takes_values(scheme: Integrator, caputo: float) -> None:
    """A subclass with a step of its own must say so for itself."""
    if caputo < 1:
        raise CellFailure(
            'with caputo, boundary_treatment must be "derivative": the load holds the true D^α b'
        )
    scheme = getattr(scheme, "_wrapped", scheme)
    stepping = next(c for c in type(scheme).__mro__ if "step" in vars(c))
    declares = {**vars(stepping), **getattr(scheme, "__dict__", {})}.get("takes_values") is True
    if not (declares or ends_on_its_last_stage(scheme)):
        raise CellFailure(
            f"'{scheme.name}' cannot take boundary_treatment = \"values\", since it is not known "
            "what its steps make of U on Γ_D. These can: implicit-euler, modified-euler, "
            "crank-nicolson, theta, bdf2, bdf3, stiffly accurate Runge–Kutta schemes with an "
            "invertible A, and schemes that set takes_values = True"
        )
