"""Values of trees on arrays of points."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure, blaming
from .tree import AXES, OPERATIONS, Node, variable

VARIABLES, TIME = [variable(axis) for axis in AXES], variable("t")

# glibc returns freed memory to the system unless it has seen a larger block freed. Without this
# one, which is never touched, fetching pages anew costs as much as evaluating formulas on them.
np.empty(1 << 24, dtype=np.uint8)


def operate(node: Node, args: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """A node's value at points of this shape, given those of its arguments."""
    if node.op != "function":
        return OPERATIONS[node.op](*args)
    with blaming(f"function '{getattr(node.value, '__name__', node.value)}'"):
        # Copies, since `x -= 0.5` in the function would move the mesh.
        result = np.asarray(node.value(*map(copy, args)), dtype=float)
        if result.ndim > len(shape):
            raise CellFailure(f"it must give one number at each point, not an array {result.shape}")
        return np.broadcast_to(result, shape) if result.ndim else result


class Sampler:
    """Evaluates trees at fixed points, keeping the subtrees that do not depend on time."""

    def __init__(self, points: Array) -> None:
        self._begin(len(points), points.shape[1:], dict(zip(VARIABLES, points, strict=False)))

    def _begin(self, dimension: int, shape: tuple[int, ...], steady: dict[Node, Any]) -> None:
        self.dimension, self.shape, self._steady = dimension, shape, steady
        self._current: dict[Node, Any] = {}

    def __call__(self, tree: Node, t: float | Array = 0.0) -> Array:
        self._move_to(t)
        with np.errstate(all="ignore"):
            values = self.value(tree)
        return np.broadcast_to(values, self.shape)

    def _move_to(self, t: float | Array) -> None:
        if t is not self._current.get(TIME):
            self._current = {TIME: t}

    def only(self, steady: Iterable[Node]) -> Self:
        """One that holds nothing but these subtrees' values: for trees made of them and of t."""
        other = copy(self)
        with np.errstate(all="ignore"):
            other._begin(self.dimension, self.shape, {node: self.value(node) for node in steady})
        return other

    def value(self, node: Node) -> Any:
        """A subtree's value at the time last asked for; a scalar if it is one."""
        if node.op == "number":
            return node.value
        known = self._current if "t" in node.variables else self._steady
        if node not in known:
            known[node] = self._compute(node)
        return known[node]

    def _compute(self, node: Node) -> Any:
        return operate(node, [self.value(arg) for arg in node.args], self.shape)


class RowSampler(Sampler):
    """For points (rows, q) whose coordinates along each axis repeat a few distinct rows.

    What depends on one axis alone is evaluated on those, by that axis' sampler in `distinct`.
    `which` says for each axis which of them each row is.
    """

    def __init__(self, distinct: Sequence[Sampler], which: Sequence[Array]) -> None:
        self._begin(len(which), (len(which[0]), distinct[0].shape[1]), {})
        self._axes = dict(zip(AXES, zip(distinct, which, strict=True), strict=False))

    def only(self, steady: Iterable[Node]) -> Self:
        other = super().only(steady)
        # Copies, which share what is steady, but move through time on their own.
        other._axes = {axis: (copy(sample), rows) for axis, (sample, rows) in self._axes.items()}
        return other

    def _compute(self, node: Node) -> Any:
        axes = node.variables - {"t"}
        if len(axes) != 1:
            return super()._compute(node)
        sample, rows = self._axes[min(axes)]
        sample._move_to(self._current.get(TIME, 0.0))
        values = sample.value(node)
        return values.take(rows, axis=0) if np.ndim(values) else values


def at_times(function: Node, points: Array, times: Array) -> Array:
    """A Python function's values as (times, points). It is given one time at once."""
    names, values = [arg.value for arg in function.args], np.empty((len(times), points.shape[1]))
    axes = [None if name == "t" else points[AXES.index(name)] for name in names]
    name = getattr(function.value, "__name__", function.value)
    with blaming(f"function '{name}'"), np.errstate(all="ignore"):
        for row, t in zip(values, times.tolist(), strict=True):
            row[:] = function.value(*[t if axis is None else axis.copy() for axis in axes])
    return values
