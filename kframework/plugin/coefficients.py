"""a(s, t) and ∂a/∂s, which fail the cell with a clear message if the plugin's answer is unusable.

All functions here take s, and then t, which may be left out unless a depends on it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf, nan

from ..common.errors import NOT_FINITE, CellFailure, describe
from .differences import differentiate
from .interfaces import Coefficient
from .signatures import signature

Law = Callable[..., float]  # of s and t

CAP, AT_REST = 1e100, 1e-10  # the value that stands for an infinite a(s), and up to which |s|


class Overflow(CellFailure):
    """a(s) is too large for a double."""


def time_missing(call: str) -> CellFailure:
    return CellFailure(f"the coefficient depends on t, so the scheme must call system.{call}")


def takes_time(function: Callable[..., float]) -> bool:
    """Whether its second parameter is called t, and has no default."""
    try:
        second = list(signature(function).parameters.values())[1]
    except (IndexError, TypeError, ValueError):  # a built-in function may have no signature
        return False
    return second.name == "t" and second.default is second.empty


def checked(coefficient: Coefficient) -> Law:
    """a, failing the cell wherever it is negative or no number."""
    function: Law = coefficient.__call__
    moves = takes_time(function)

    def a(s: float, t: float | None = None) -> float:
        if moves and t is None:
            raise time_missing("a(s, t)")
        if not s < inf:
            raise CellFailure(NOT_FINITE)
        try:
            value = float(function(s, t=t) if moves else function(s))
        except (OverflowError, ZeroDivisionError):
            value = inf
        except Exception as error:
            who = f"coefficient '{coefficient.name}'"
            raise CellFailure(f"{who} failed at s = {s:.6g}: {describe(error)}") from error
        if 0 <= value < inf:
            return value
        if value == inf:
            raise Overflow(f"overflow: a(s) is infinite at s = {s:.6g}")
        at = f"{s:.6g}, {t:.6g}" if moves else f"{s:.6g}"
        raise CellFailure(f"a(s) must be positive or zero, but a({at}) = {value:.6g}")

    return a


def finite_at_rest(a: Law) -> Law:
    """A checked coefficient such as s^(−1/3), capped so that a solution that dies out stays 0."""
    if not is_infinite_at_rest(a):
        return a

    def capped(s: float, t: float | None = None) -> float:
        try:
            return min(a(s, t), CAP)
        except Overflow:
            if abs(s) > AT_REST:
                raise
            return CAP

    return capped


def is_infinite_at_rest(a: Law) -> bool:
    try:
        return a(0.0, 0.0) >= CAP
    except CellFailure as failure:
        return isinstance(failure, Overflow)


def lenient(a: Law) -> Law:
    """A checked coefficient that gives nan instead of failing, for values merely looked at."""

    def value(s: float, t: float | None = None) -> float:
        try:
            return a(s) if t is None else a(s, t)
        except CellFailure:
            return nan

    return value


def by_differences(a: Law) -> Law:
    """∂a/∂s."""
    return lambda s, t=None: differentiate(partial(lenient(a), t=t), s)


def derivative_of(coefficient: Coefficient) -> Law:
    """∂a/∂s: the coefficient's own `da`, or else by differences."""
    # A class that inherits `da` but has an a(s) of its own would get another function's derivative.
    nearest = next(vars(c) for c in type(coefficient).__mro__ if {"da", "__call__"} & {*vars(c)})
    own = getattr(coefficient, "da", None) if "da" in {*nearest, *vars(coefficient)} else None
    moves = takes_time(coefficient.__call__)
    slope = _guarded(coefficient, own) if callable(own) else by_differences(checked(coefficient))

    def da(s: float, t: float | None = None) -> float:
        if moves and t is None:
            raise time_missing("da(s, t)")
        return slope(s, t)

    return da


def _guarded(coefficient: Coefficient, own: Law) -> Law:
    moves = takes_time(own)

    def da(s: float, t: float | None) -> float:
        try:
            return float(own(s, t=t) if moves else own(s))
        except Exception as error:
            who = f"coefficient '{coefficient.name}'"
            raise CellFailure(f"{who} failed in da({s:.6g}): {describe(error)}") from error

    return da
