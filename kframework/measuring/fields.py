"""The `Field`s that functionals and measures are given."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from math import isfinite
from typing import Any

import numpy as np

from ..common.arrays import Array, noise
from ..common.cache import Section
from ..common.errors import CellFailure, describe
from ..discrete.discretization import Discretization
from ..discrete.functions import NodalFunctions
from ..discrete.load_rule import LoadRule
from ..discrete.patches import Patch
from ..equation.features import Pieces
from ..equation.profiles import Profiles
from ..formulas.calculus import gradient
from ..formulas.evaluate import Sampler
from ..formulas.substitution import parts_without
from ..formulas.tree import Node
from ..geometry.quadrature import Rule
from ..plugin.spaces import Matrix
from .ladder import ONCE, Effort, Ladder, Points, Settled

SHAKEN = 1e-14  # of U: a change that is hardly more than rounding


class Sites:
    """Where the fields of one space are looked at: nodes, quadrature points, and any others."""

    def __init__(self, space: Discretization) -> None:
        self.space, self._kept = space, Section()

    @cached_property
    def nodes(self) -> Array:
        """Also those whose functions the space has left out."""
        functions, d = self.space.functions, self.space.dimension
        if isinstance(functions, NodalFunctions):
            nodes = np.empty((len(functions.inside), d))
            nodes[functions.inside] = functions.nodes
            if not functions.inside.all():
                nodes[~functions.inside] = functions.boundary_nodes.T
        else:
            nodes = self.vertices.points.copy()
        nodes.flags.writeable = False
        return nodes

    @cached_property
    def vertices(self) -> Points:
        """Of each cell, since a function may jump between cells."""
        space = self.space
        return Points(space.grid.shape.rule("vertex"), space.dimension, space.patches)

    def probe(self, points: Array) -> Matrix:
        """From coefficients to the values at these points, which must be in the domain."""
        matrix, inside = self._kept.get(points.tobytes(), lambda: self.space.probe(points))
        if not inside.all():
            where = ", ".join(f"{x:.6g}" for x in points[inside.argmin()])
            raise CellFailure(f"the point ({where}) lies outside the mesh")
        return matrix

    def pieces(self, formulas: Sequence[Node]) -> Pieces | None:
        """The cells, halved towards the jumps and layers that these formulas have in space."""
        space = self.space
        parts = (part for tree in formulas for part in parts_without(tree, "u"))
        fields = tuple((part, 0.0) for part in parts if part.args and part.variables)
        if not (fields and space.adapts_load):
            return None

        def refined() -> Pieces | None:
            rule = LoadRule(space).refined_for(Profiles(fields))
            if not (rule and rule.pieces.depths.any()):
                return None
            whole = np.setdiff1d(np.arange(space.cell_count), rule.pieces.cells)
            return Pieces.join([Pieces.whole(whole, space.grid), rule.pieces])

        return self._kept.get(("pieces", fields), refined)

    def rule_for(self, weight: Node, order: int, power: int) -> tuple[Rule, float]:
        """For ∫ weight·U^power, or the same of ∇U; and its doubt. It is tried on a random U."""
        u, ladder = np.abs(noise(self.space.size)), self.ladder([weight])

        def terms(on: Points) -> Array:
            density = np.nan_to_num(on.sample(weight), posinf=0, neginf=0)  # assembly refuses those
            return on.weights * density * (on.expand(u, order) ** power).sum(axis=0)

        size = 2 * np.abs(terms(ladder.points(0))).sum()  # a weight of both signs may cancel
        _, doubt, rung = ladder.settle(lambda on: size + terms(on).sum(), ONCE, lambda _: 0.0)
        return ladder.points(rung).using, doubt

    def ladder(self, formulas: Sequence[Node], degree: int = 0, depth: int = 0) -> Ladder:
        """For a plugin with these formulas. Another function may need more `degree` and `depth`."""
        space, pieces = self.space, self.pieces(formulas)

        def patches(using: Rule) -> Iterator[Patch]:
            return space.piece_patches(using, pieces) if pieces else space.patches(using)

        count = len(pieces.cells) if pieces else space.cell_count
        least = 2 * max(space.resolution.degree, degree) + 1 + space.finer
        return self._kept.get(
            (*formulas, least, depth),
            lambda: Ladder(space.grid.shape, count, patches, least, depth),
            0,
        )


class BaseField(ABC):
    """Implements `Field`, where the members are described. Without `sites` there is no mesh."""

    coefficients: Array | None = None
    space: Any = None

    def __init__(self, on: Points, sites: Sites | None) -> None:
        self._on, self._sites = on, sites

    @abstractmethod
    def _expand(self, order: int) -> Array:
        """(components, q)."""

    @abstractmethod
    def _at(self, points: Array) -> Array: ...

    @property
    def points(self) -> Array:
        return self._on.points

    @cached_property
    def values(self) -> Array:
        return self._expand(0)[0]

    @cached_property
    def gradients(self) -> Array:
        return self._expand(1)

    @property
    def nodes(self) -> Array:
        return self._sites.nodes if self._sites else self.points

    def integrate(self, array: Any) -> float:
        weights = self._on.weights
        if np.shape(array) not in ((), weights.shape) or np.iscomplexobj(array):
            raise CellFailure(
                f"integrate takes a real value for each of the {len(weights)} points, and not an "
                f"array of {np.asarray(array).dtype} with the shape {np.shape(array)}"
            )
        return float(np.broadcast_to(array, weights.shape) @ weights)

    def at(self, points: Any) -> Array:
        points, d = np.asarray(points, dtype=float), self._on.dimension
        if points.ndim < 2 and (d == 1 or points.size == d):
            points = points.reshape(-1, d)
        if points.shape[1:] != (d,):
            raise CellFailure(f"in {d}D, at takes points as (m, {d}), and not as {points.shape}")
        return self._at(points)

    def interpolate(self, other: BaseField) -> BaseField:
        if not (sites := self._sites):
            return other  # the limit on ever finer meshes
        found = sites.space.functions.interpolate(lambda points: other.at(points)[:, None])
        return DiscreteField(self._on, sites, found[:, 0])


class DiscreteField(BaseField):
    """A function of the cell's own space."""

    _sites: Sites

    def __init__(self, on: Points, sites: Sites, state: Array) -> None:
        super().__init__(on, sites)
        self._state, self.space = state, sites.space.functions.given

    @cached_property
    def coefficients(self) -> Array:  # type: ignore[override]
        inside = self._sites.space.functions.inside
        coefficients = np.zeros(len(inside))
        coefficients[inside] = self._state
        return coefficients

    def _expand(self, order: int) -> Array:
        return self._on.expand(self._state, order)

    def _at(self, points: Array) -> Array:
        sites = self._sites
        if points is not vars(sites).get("nodes"):
            return sites.probe(points) @ self._state
        if isinstance(sites.space.functions, NodalFunctions):
            return self.coefficients.copy()
        return sites.vertices.expand(self._state, 0)[0]


class ExactField(BaseField):
    """A formula at some time."""

    def __init__(self, on: Points, sites: Sites | None, u: Node, t: float) -> None:
        super().__init__(on, sites)
        self._u, self._t = u, t

    def _expand(self, order: int) -> Array:
        parts = gradient(self._u, self._on.dimension) if order else [self._u]
        return np.array([self._on.sample(part, self._t) for part in parts], dtype=float)

    def _at(self, points: Array) -> Array:
        return np.array(Sampler(points.T)(self._u, self._t), dtype=float)


def settle(
    ladder: Ladder, number: Callable[[Points, Array], float], state: Array, effort: Effort
) -> Settled:
    """Of a number that depends on the function with these coefficients."""

    def rounding(on: Points) -> float:
        shaken = state + SHAKEN * np.abs(state).max() * np.abs(noise(len(state)))
        return abs(number(on, shaken) - number(on, state))

    return ladder.settle(lambda on: number(on, state), effort, rounding)


def number_from(culprit: str, t: float, plugin: Callable[..., Any], *arguments: Any) -> float:
    """What a plugin gives, or a failure that names it and the time."""
    try:
        value = plugin(*arguments)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        cause = re.sub(
            r"'(Discrete|Exact|Reference)Field'", "a Field (take its .values)", describe(error)
        )
        raise CellFailure(f"{culprit} failed at t = {t:.6g}: {cause}") from error
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, int | float):
        got = f"an array {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
        raise CellFailure(f"{culprit} gave {got} at t = {t:.6g}, and not a real number")
    if not isfinite(value):
        raise CellFailure(f"{culprit} is not finite at t = {t:.6g}: it gave {value}")
    return float(value)
