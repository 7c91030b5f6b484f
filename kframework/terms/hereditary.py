"""The terms that need the whole past: a Caputo derivative in place of u_t, and a memory."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..equation.past.convolution import convolve
from ..equation.past.kernel import signal_in_t
from ..formulas.cancellation import without_cancellation
from ..formulas.conditions import Condition
from ..formulas.tokens import names_in
from ..formulas.tree import AXES, ONE, Node, python_function
from ..plugin.formula import requires
from .term import Number, Parts, Term

INTEGRABLE = 1e-3  # the largest doubt with which an integral counts as finite


class Caputo(Number):
    key, symbol, neutral = "caputo", "α", ONE
    writes = (("rate", "D_t^α*{}"),)

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        if not 0 < self.formula.value <= 1:
            raise InputError(f"the order α must lie in (0, 1], but is {self.formula.value:g}")


class Memory(Term):
    key, symbol, variables, role = "kernel", "k", ("t",), "remembered"
    writes = (
        ("memory", "− ∫_0^t k(t − τ)*{div}(τ)*dτ"),
        ("memory_on_boundary", "+ ∫_0^t k(t − τ)*{robin}*dτ"),
    )

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        if used := sorted((names_in(text) - constants.keys()) & {*AXES, "u", "s", "tau", "τ"}):
            raise InputError(
                f"the kernel cannot depend on {used[0]}, only on t, which stands for t − τ"
            )
        return without_cancellation(super().read(text, constants, exact), "t")

    @classmethod
    def adopt(cls, function: Callable[..., Any], end: float) -> Node:
        """It may be written for one time at once."""
        if any(requires(function, name) for name in (*AXES, "u", "s")):
            raise InputError("the kernel is a function of t alone")
        try:
            if np.shape(function(np.array([end / 2, end]))) == (2,):
                return python_function(function, ["t"])
        except Exception:  # any other fault shows again
            pass
        return python_function(np.vectorize(function, otypes=[float]), ["t"])

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        kernel, one = signal_in_t(self.formula, end), signal_in_t(ONE, end)
        times = end * (np.arange(64) + 0.61) / 64
        if not (finite := np.isfinite(kernel.values(times)[0])).all():
            raise InputError(f"the kernel is infinite or undefined at t = {times[~finite][0]:.4g}")
        for t, where in {1e-6 * end: "at t = 0", end: f"between t = 0 and {end:g}"}.items():
            _, (size,), (error,) = convolve(kernel, one, np.array([t]))
            if not error <= INTEGRABLE * size < np.inf:
                raise InputError(
                    f"the kernel must be integrable, but its integral diverges {where}"
                )

    def applied_to(self, u: Node, au: Parts) -> Parts:
        return au
