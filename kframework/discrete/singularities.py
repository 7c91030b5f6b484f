"""Poles and jumps of a reaction g(u), found from its values.

The equation has no solution beyond a pole. At a jump that U is pushed towards from both sides, it
has none in the usual sense, and an implicit step has none either.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from functools import partial
from math import inf, nan

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import CellFailure
from ..formulas.evaluate import VARIABLES, Sampler
from ..formulas.substitution import with_solution
from ..formulas.tree import Node, apply, power
from .patches import Patch

NUDGE = 1e-7  # of u's size, for the sign of a slope
SEARCHED, MARGIN = 4096, 0.05  # values across the range of U, and a part of it on each side
PARTS = np.linspace(0, 1, 17)  # each closer look takes two of these sixteenths
LOOKS, FIRST_LOOKS = 8, 3
POLE = 10  # g's growth over the later looks; |u|^(−1/4) gains more than that
SMOOTH = 1e-3  # of the first look's second differences: what is left after two more, where g is so
HALVINGS, NOTABLE = 32, 1e-6  # for a jump; and its least size, as a part of g
LEAST_REACH = 1e-9  # of U: an implicit step comes this close to a jump that it cannot pass

Sides = list[tuple[Array, Array]]  # for each patch, U and the signs that it gives


def denominators(g: Node) -> list[Node]:
    """The parts in u that vanish at any pole. A Python function can only stand for itself."""
    found = []
    for part in (part for part in g.walk() if "u" in part.variables):
        if part.op == "function":
            found.append(part)
        elif part.op == "tan":
            found.append(apply("cos", *part.args))
        elif part.op == "gamma":
            found.append(power(part, -1))
        elif part.op == "^" and not (part.args[1].op == "number" and part.args[1].value > 0):
            found.append(part.args[0])
    return [part for part in dict.fromkeys(found) if "u" in part.variables]


class Poles:
    """Those that a run would cross. `sampled` gives the reaction's quadrature points.

    U lies within the range of its coefficients, or `reach` times that range beyond it.
    """

    def __init__(
        self, g: Node, sampled: Callable[[], list[tuple[Patch, Sampler]]], reach: float
    ) -> None:
        self._reach, self._clear = reach, (inf, -inf)  # a range of u that has no pole
        self._g, self._sampled, self._parts = g, sampled, denominators(g)
        self.are_possible = bool(self._parts)
        self._known = deque[tuple[Array, float, Sides]](maxlen=3)

    def require_none(self, state: Array, t: float, new: Array, later: float) -> None:
        if self._is_clear(min(state.min(), new.min(), 0), max(state.max(), new.max(), 0)):
            return
        pairs = zip(self._sampled(), self._at(state, t), self._at(new, later), strict=True)
        for (_, sample), (old, sides), (u, new_sides) in pairs:
            if (where := (sides != new_sides).any(axis=0)).any():
                pole = pole_between(self._g, sample, where, (t, later), (old, u))
                if pole is not None:
                    raise CellFailure(f"U crosses a pole of the reaction, at u = {pole:.6g}")

    def _is_clear(self, low: float, high: float) -> bool:
        """For a formula in u alone, one search along u serves all points and many steps."""
        beyond = self._reach * (high - low)
        if not (beyond < inf and self._g.variables == {"u"} and self._g.op != "function"):
            return False
        if not (self._clear[0] <= low - beyond and high + beyond <= self._clear[1]):
            beyond += MARGIN * (high - low)
            u = np.linspace(low - beyond, high + beyond, SEARCHED)
            ends, sample = (u[:-1], u[1:]), Sampler(u[None, 1:])
            left, right = (self._sides(sample, 0.0, end) for end in ends)
            where = (left != right).any(axis=0)
            if where.any() and pole_between(self._g, sample, where, (0.0, 0.0), ends) is not None:
                self._reach = inf
                return False
            self._clear = u[0], u[-1]
        return True

    def _at(self, state: Array, t: float) -> Sides:
        for other, time, sides in self._known:
            if time == t and np.array_equal(other, state):
                return sides
        padded = np.append(state, 0)[None]
        values = [(patch.expand(padded, 0)[0, 0], sample) for patch, sample in self._sampled()]
        self._known.append((state.copy(), t, [(u, self._sides(s, t, u)) for u, s in values]))
        return self._known[-1][2]

    def _sides(self, sample: Sampler, t: float, u: Array) -> Array:
        """The signs of the denominators and of their slopes. Over a pole, one of them changes."""
        signs, beside = [], u + NUDGE * np.abs(u)
        for part in self._parts:
            values = with_solution(part, sample, t, u)
            signs += [values > 0, with_solution(part, sample, t, beside) > values]
        return np.array(signs)


def pole_between(
    g: Node, sample: Sampler, where: Array, times: tuple[float, float], values: tuple[Array, Array]
) -> float | None:
    """A value of u at which g is unbounded, on the straight way between two states at these points.

    It looks ever more closely at the place where g bends most.
    """
    points = np.array([sample(x)[where] for x in VARIABLES[: sample.dimension]])
    (t, later), (old, new) = times, (u[where] for u in values)
    start, width, bend, size = np.zeros(len(old)), 1.0, 0 * old, 0 * old
    for look in range(LOOKS):
        along = start[:, None] + width * PARTS
        u = old[:, None] + along * (new - old)[:, None]
        on_lines = Sampler(np.broadcast_to(points[:, :, None], (len(points), *u.shape)))
        time = later if g.op == "function" else t + along * (later - t)  # a function takes one
        found = np.nan_to_num(with_solution(g, on_lines, time, u), posinf=1e300, neginf=-1e300)
        bends, typical = np.abs(np.diff(found, 2)), np.median(np.abs(found), axis=1)
        bend = bend if look else bends.max(axis=1)
        size = typical if look < FIRST_LOOKS else size
        start, width = start + width * PARTS[bends.argmax(axis=1)], width * PARTS[2]
        left = bends.max(axis=1) > SMOOTH * bend
        if look == LOOKS - 1:
            left &= typical > POLE * size
        if not left.any():
            return None
        points, (old, new, start, bend, size) = (
            points[:, left],
            (column[left] for column in (old, new, start, bend, size)),
        )
    return _rounded(old[0] + start[0] * (new[0] - old[0]), abs(new[0] - old[0]) * 1e-4)


def may_jump(g: Node) -> bool:
    """As u/|u| does, too."""
    steps = (part for part in g.walk() if part.op in ("heaviside", "sign", "atan2"))
    return any("u" in part.variables for part in steps) or bool(denominators(g))


def jumps_near(g: Node, sample: Sampler, t: float, u: Array, other: Array) -> Array:
    """A jump of g that is no further from u than `other` is, at each point; nan if there is none.

    Halving that range towards the larger change leaves a change only at a jump.
    """
    at = partial(with_solution, g, sample, t)
    width = 2 * (np.abs(other - u) + LEAST_REACH * np.abs(u).max())
    left, right = at(start := u - width / 2), at(start + width)
    least = np.maximum(np.abs(right - left) / 8, NOTABLE * np.nanmax(np.abs(left), initial=0))
    for _ in range(HALVINGS):
        middle = at(start + (width := width / 2))
        first = np.abs(middle - left) >= np.abs(right - middle)
        start, left, right = np.where(first, (start, left, middle), (start + width, middle, right))
        if not (found := np.abs(right - left) > least).any():
            break
    return np.where(found, start, nan)


def _rounded(u: float, doubt: float) -> float:
    return round(float(u), -int(np.ceil(np.log10(doubt + TINY)))) + 0.0
