"""Integrals over cells that a jump of the data passes through.

A fixed rule is only first-order accurate there, which would spoil rates in an erratic way.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..formulas.calculus import switches
from ..formulas.evaluate import Sampler
from ..geometry import split
from ..quadrature import Rule
from .expansion import Block

DEEPEST = 40


class Jumps:
    def __init__(self, block: Block) -> None:
        self._switches = list(
            dict.fromkeys(
                (switch, t if "t" in switch.variables else 0.0)
                for tree, t in block.shapes
                for switch in switches(tree)
            )
        )
        self._most_points = 1e5 if block.momentary else 4e6 / len(block.shapes)

    def __bool__(self) -> bool:
        return bool(self._switches)

    def cross(self, corners: Array, using: Rule) -> Array:
        """Which of these simplices a jump passes through; not those that it only touches."""
        size = corners.shape[1]
        near_vertices = (1 - 1e-9) * np.eye(size) + 1e-9 / size
        probes = Rule(np.vstack([near_vertices, using.barycentric]), np.empty(0))
        sample = Sampler(probes.points(corners))
        values = [sample(switch, t) for switch, t in self._switches]
        return np.any([(v.min(axis=1) < 0) & (v.max(axis=1) > 0) for v in values], axis=0)

    def pieces(self, corners: Array, using: Rule) -> Iterator[tuple[Array, Array, float]]:
        """Split crossed simplices towards the jump.

        Yields for each level: the pieces' simplices, their barycentric corners in them, and the
        part of a simplex that one piece is.
        """
        size = corners.shape[1]
        owners, pieces = np.arange(len(corners)), np.tile(np.eye(size), (len(corners), 1, 1))
        children, spent = 2 ** (size - 1), 0
        for depth in range(1, DEEPEST + 1):
            owners, pieces = np.repeat(owners, children), split(pieces)
            crossed = self.cross(pieces @ corners[owners], using)
            spent += len(owners) * len(using.weights)
            if depth == DEEPEST or spent * children / 2 > self._most_points:
                crossed[:] = False
            yield owners[~crossed], pieces[~crossed], float(children) ** -depth
            if not crossed.any():
                return
            owners, pieces = owners[crossed], pieces[crossed]
