"""Linear and quadratic forms of U, as vectors and matrices that are assembled once."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..common.arrays import Array, Sparse
from ..common.cache import Section
from ..discrete.assembly import weighted_gram
from ..discrete.patches import Patch
from ..discrete.unknowns import Unknowns
from ..plugin.fields import Form
from ..plugin.formula import Formula
from .fields import Sites
from .states import States, norms

ONE = Formula(1)


class Linear:
    """vector·U. `doubt` is the relative error of its quadrature."""

    is_signed = True

    def __init__(self, vector: Array, doubt: float = 0.0) -> None:
        self.vector, self.doubt = vector, doubt

    def values(self, states: States) -> Array:
        blocks = states.blocks()
        return np.hstack([u @ (v.vectors @ self.vector if v else self.vector) for u, v in blocks])


class Bilinear:
    """UᵀAU. An A of gradients is `flat`: it is spared the mean of U, and so its rounding."""

    is_signed, doubt = False, 0.0

    def __init__(self, matrix: Sparse, unknowns: Unknowns, flat: bool = False) -> None:
        self.matrix, self._unknowns = matrix, unknowns
        self._constants = unknowns.space.constants if flat else None

    def varying(self, rows: Array) -> Array:
        return self._constants.removed(rows) if self._constants else rows

    def moments(self, rows: Array) -> Array:
        """The form of each of these functions with each basis function of the unknowns."""
        return (self.matrix @ self.varying(rows).T).T[:, self._unknowns.free]

    def gram(self, rows: Array) -> Array:
        return (rows := self.varying(rows)) @ (self.matrix @ rows.T)

    @cached_property
    def of_unknowns(self) -> Sparse:
        """A for W. The engines themselves keep the constants out of their own K."""
        unknowns = self._unknowns
        matrix, constants = unknowns.restrict(self.matrix), self._constants and unknowns.constants
        if not constants or matrix is unknowns.stiffness:
            return matrix
        return LinearOperator(matrix.shape, lambda w: matrix @ constants.removed(w), dtype=float)

    def _blocks(self, states: States) -> Iterator[tuple[Sparse, Array]]:
        for u, subspace in states.blocks():
            yield (
                (subspace.restrict(self.of_unknowns), u)
                if subspace
                else (self.matrix, self.varying(u))
            )

    def values(self, states: States) -> Array:
        if not self.is_signed:
            return self.norms(states) ** 2
        return np.hstack([np.einsum("rn,nr->r", u, a @ u.T) for a, u in self._blocks(states)])

    def norms(self, states: States) -> Array:
        """Their roots, which do not underflow."""
        return np.hstack([norms(a, u) for a, u in self._blocks(states)])


class Forms:
    """Those on one space."""

    def __init__(self, unknowns: Unknowns, sites: Sites) -> None:
        self._unknowns, self.sites, self._space = unknowns, sites, sites.space
        self._kept = Section(in_use=2)

    @cached_property
    def l2(self) -> Bilinear:
        """The true ‖U‖², also where the scheme's mass matrix is lumped."""
        return Bilinear(self._space.gram(0), self._unknowns)

    @cached_property
    def energy(self) -> Bilinear:
        """‖∇U‖², or what a space with a K of its own takes for that."""
        return Bilinear(self._space.stiffness, self._unknowns, flat=True)

    def __call__(self, form: Form) -> Linear | Bilinear:
        if form in (Form("l2"), Form("energy")):
            return self.l2 if form.name == "l2" else self.energy
        return self._kept.get(repr(form), lambda: self._assemble(form))

    def _assemble(self, form: Form) -> Linear | Bilinear:
        if form.name == "point":
            return Linear(self.sites.probe(np.array([form.at], dtype=float)).T @ np.ones(1))
        space, weight, order = self._space, form.weight or ONE, int(form.name == "energy")

        least: list[float] = []  # of the weight, on each patch

        def density(patch: Patch) -> Array:
            least.append((values := weight._finite_on(patch.points, "the weight")).min())
            return values

        if form.name == "integral" and not space.adapts_load:  # the study names the rule
            using, doubt = space.grid.shape.rule(space.load_rule), 0.0
        else:
            using, doubt = self.sites.rule_for(
                weight._tree, order, 1 if form.name == "integral" else 2
            )
        pieces = self.sites.pieces([weight._tree])
        if form.name != "integral":
            matrix = weighted_gram(space, order, space.piece_patches(using, pieces), density)
            weighted = Bilinear(matrix, self._unknowns, flat=bool(order))
            weighted.is_signed, weighted.doubt = min(least) < 0, doubt
            return weighted
        padded = np.zeros((1, space.size + 1))
        for patch in space.piece_patches(using, pieces) if pieces else space.patches(using):
            patch.add_moments(padded, density(patch)[None, None], 0)
        return Linear(padded[0, :-1], doubt)
