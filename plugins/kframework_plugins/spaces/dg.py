"""The symmetric interior penalty method.

    a(U, V) = Σ_T ∫ κ∇U·∇V + Σ_F ∫ σ[U][V] − {κ∇U·n}[V] − {κ∇V·n}[U]

over the cells T, and the facets F that are not in Γ_N. On Γ_D the mean {·} is the value inside, and
the jump [U] is U − b. There b is a polynomial on each facet, whose coefficients follow U's.
"""

from collections.abc import Callable
from functools import cached_property, partial
from math import ceil, inf

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from kframework import Array, Basis, Field, Space, Triangulation

from .barycentric import Polynomials, gauss
from .diffusivity import Diffusivity, at, from_inside
from .lagrange import P2
from .scikit_fem import lagrange

HIGHEST = 6  # degree; beyond it, even nodes lose too many digits
MARGIN = 2  # the default penalty over the least that is proved: a(U, U) ≥ 0.29·‖U‖² in the DG norm
FOR_DATA = 10  # degrees more than 2p, in the rule for b and u on Γ_D
FOR_KAPPA = 2, 4, 6, 10, 16, 24  # the same for κ, in turn until two rules agree
AGREED = 1e-9
AT_ONCE = 2**20  # points of such rules, times a cell's functions


class DG(Space):
    """Discontinuous polynomials of a degree p, with a symmetric interior penalty. Order p + 1 in L²
    and p in H¹.

    The weight of a jump is σ = penalty/h, where h is the facet's diameter; in 1D, the length of the
    shorter cell. Without a `penalty`, each facet has a σ that is enough for the cells beside it.
    With a diffusivity, `penalty` is multiplied by n·κn at the facet's centre, on its larger side.
    """

    name = "dg"
    degree: int

    def __init__(self, degree: int = 1, penalty: float | None = None) -> None:
        if not 1 <= degree <= HIGHEST:
            raise ValueError(f"degree must be from 1 to {HIGHEST}, not {degree}")
        if penalty is not None and not 0 < penalty < inf:
            raise ValueError(f"penalty must be positive, not {penalty:g}")
        self.degree, self.penalty = degree, penalty

    def elements(
        self, grid: Triangulation, dirichlet: Array, diffusivity: Diffusivity | None
    ) -> Basis:
        return InteriorPenalty(grid, dirichlet, self.degree, self.penalty, diffusivity)

    def richer(self, dimension: int) -> Space | None:
        """A continuous one, which has fewer unknowns."""
        return P2() if self.degree == 1 else lagrange(self.degree + 1, dimension, False)


class InteriorPenalty(Basis):
    """A *side* is a facet as one of its cells sees it. Side i of a cell is opposite its vertex i.

    A trace is held by its values at the facet's nodes. Cells list their vertices in rising order,
    so both sides of a facet have those nodes in the same order.
    """

    def __init__(
        self,
        grid: Triangulation,
        dirichlet: Array,
        degree: int,
        penalty: float | None,
        kappa: Diffusivity | None = None,
    ) -> None:
        d, self._degree, self._volumes = grid.dimension, degree, grid.volumes
        self._inside, self._trace = Polynomials(d, degree), Polynomials(d - 1, degree)
        self._corners = grid.points[grid.cells]
        inverse = np.linalg.inv(self._corners[:, 1:] - self._corners[:, :1]).swapaxes(1, 2)
        self._slopes = np.concatenate([-inverse.sum(axis=1, keepdims=True), inverse], 1)  # ∇λᵢ
        self._heights = 1 / np.linalg.norm(self._slopes, axis=2)  # over each side

        others = [np.delete(np.arange(d + 1), i) for i in range(d + 1)]
        vertices = grid.cells[:, others].reshape(-1, d)
        self._signs, first = _facets(vertices, dirichlet.ravel())
        self._facets, self._is_dirichlet = grid.points[vertices[first]], dirichlet.ravel()[first]
        self._areas = (d * grid.volumes[:, None] / self._heights).ravel()[first]

        self._interior = len(grid.cells) * self._inside.size
        self.size = self._interior + int(dirichlet.sum()) * self._trace.size
        self.boundary = range(self._interior, self.size)
        cells, fluxes, bounds = self._with(kappa) if kappa else self._laplacian()
        # By Young's inequality each of the d + 1 sides may take its share of the cell's form, so
        # that any σ above these makes a(U, U) definite.
        least = (d + 1) * (self._means.power(2) @ bounds.ravel())
        self._penalties = MARGIN * least
        if penalty is not None:
            unit = (self._conductivities(kappa) if kappa else 1) / self._diameters()
            self._penalties = penalty * unit
            if penalty <= (proved := (least / unit).max(initial=0)):
                self.remedy = (
                    f"the penalty {penalty:g} is too small. {ceil(proved * 1.001)} is provably "
                    "enough here, and so is the default"
                )
        self.mass, self.stiffness = self._mass(), self._stiffness(cells, fluxes)

    def _laplacian(self) -> tuple[Array, Array, Array]:
        """Each cell's matrix; the outward fluxes (cells, sides, nodes, functions); and the most
        that a flux's square on a side can be, over the cell's form.

        ∇U has the degree p − 1, so that is p(p + d − 1)/height (Warburton and Hesthaven).
        """
        p, d = self._degree, self._corners.shape[2]
        points, weights = gauss(d, 2 * p - 2)
        slopes = self._inside.slopes(points)
        products = self._slopes @ self._slopes.swapaxes(1, 2)  # ∇λᵢ·∇λⱼ
        reference = np.einsum("q,qai,qbj->ijab", weights, slopes, slopes)
        cells = np.tensordot(self._volumes[:, None, None] * products, reference)

        outward = -self._heights[:, :, None] * products  # ∂λⱼ/∂n on side i
        slopes = np.array([self._inside.slopes(nodes) for nodes in self._side_nodes])
        return cells, np.einsum("cij,inaj->cina", outward, slopes), p * (p + d - 1) / self._heights

    def _with(self, kappa: Diffusivity) -> tuple[Array, Array, Array]:
        """The same. A flux is projected on the traces, since a jump sees no more of it."""
        d, gram = self._corners.shape[2], _gram(self._trace, self._degree)
        cells = self._settled(partial(self._cell_matrices, kappa), d)
        sides = [self._settled(partial(self._flux_moments, kappa, i), d - 1) for i in range(d + 1)]
        fluxes = np.linalg.inv(gram) @ np.stack(sides, axis=1)
        # Both forms ignore a constant, so one function can be left out.
        rows = np.linalg.cholesky(gram).T @ fluxes[..., 1:]
        ratios = rows @ np.linalg.inv(cells[:, None, 1:, 1:]) @ rows.swapaxes(2, 3)
        areas = d * self._volumes[:, None] / self._heights
        return cells, fluxes, areas * np.linalg.eigvalsh(ratios)[..., -1]

    def _cell_matrices(
        self, kappa: Diffusivity, cells: Array, points: Array, weights: Array
    ) -> Array:
        gradients = self._gradients(cells, points)
        fluxes = at(kappa, points @ self._corners[cells]) @ gradients
        fluxes *= np.outer(self._volumes[cells], weights)[..., None, None]
        shape = len(cells), -1, self._inside.size
        return np.asarray(gradients.reshape(shape).swapaxes(1, 2) @ fluxes.reshape(shape))

    def _flux_moments(
        self, kappa: Diffusivity, side: int, cells: Array, points: Array, weights: Array
    ) -> Array:
        """The means of κ∇φ·n times each trace."""
        in_cell, corners = np.insert(points, side, 0, axis=1), self._corners[cells]
        matrices = from_inside(kappa, in_cell @ corners, corners.mean(axis=1, keepdims=True))
        conormals = np.einsum("cqxy,cy->cqx", matrices, self._normals[cells, side])
        fluxes = np.einsum("cqx,cqxa->cqa", conormals, self._gradients(cells, in_cell))
        return np.asarray(self._trace.values(points).T * weights @ fluxes)

    def _gradients(self, cells: Array, coordinates: Array) -> Array:
        """(cells, q, d, functions)."""
        slopes = np.tensordot(self._slopes[cells], self._inside.slopes(coordinates), (1, 2))
        return np.ascontiguousarray(slopes.swapaxes(1, 2))

    def _settled(self, integrals: Callable[[Array, Array, Array], Array], dimension: int) -> Array:
        """A matrix for each cell, from its integrals by ever higher Gauss rules."""

        def by_rule(more: int, cells: Array) -> Array:
            points, weights = gauss(dimension, 2 * self._degree + more)
            parts = np.array_split(
                cells, len(cells) * len(weights) * self._inside.size // AT_ONCE + 1
            )
            return np.concatenate([integrals(part, points, weights) for part in parts if len(part)])

        found = by_rule(FOR_KAPPA[0], left := np.arange(len(self._corners)))
        for more in FOR_KAPPA[1:]:
            last, found[left] = found[left], (new := by_rule(more, left))
            left = left[abs(new - last).max(axis=(1, 2)) > AGREED * abs(new).max(axis=(1, 2))]
            if not len(left):
                break
        return found

    @cached_property
    def _normals(self) -> Array:
        return -self._heights[..., None] * self._slopes

    def _conductivities(self, kappa: Diffusivity) -> Array:
        """n·κn at each facet's centre, on the side where it is larger."""
        d, sums = self._corners.shape[2], self._corners.sum(axis=1, keepdims=True)
        matrices = from_inside(kappa, (sums - self._corners) / d, sums / (d + 1))
        across = np.einsum("cix,cixy,ciy->ci", self._normals, matrices, self._normals).ravel()
        return np.maximum.reduceat(across[self._signs.indices], self._signs.indptr[:-1])

    def _diameters(self) -> Array:
        if self._facets.shape[1] == 1:
            sides = self._signs.indices
            return np.minimum.reduceat(self._heights.ravel()[sides], self._signs.indptr[:-1])
        edges = self._facets - np.roll(self._facets, 1, axis=1)
        return np.asarray(np.linalg.norm(edges, axis=2).max(axis=1))

    @cached_property
    def _means(self) -> csr_array:
        """From the outward flux on each side to its mean on each facet."""
        return sparse.diags_array(np.where(self._is_dirichlet, 1, 1 / 2)) @ self._signs

    def _mass(self) -> csr_array:
        return self._by_cells(self._volumes[:, None, None] * _gram(self._inside, self._degree))

    def _stiffness(self, cells: Array, fluxes: Array) -> csr_array:
        jump, flux = self._jump, self._on_facets(self._means, fluxes)
        half = jump.T @ (self._integrals(self._penalties / 2) @ jump - self._integrals(1) @ flux)
        return csr_array(self._by_cells(cells) + half + half.T)

    @cached_property
    def _jump(self) -> csr_array:
        """From the coefficients to [U] at the nodes of each facet."""
        traces = np.array([self._inside.values(nodes).round() for nodes in self._side_nodes])
        jump = self._on_facets(self._signs, traces[None].repeat(len(self._corners), axis=0))
        rows = np.flatnonzero(self._is_dirichlet.repeat(self._trace.size))
        return jump - csr_array((np.ones(len(rows)), (rows, np.array(self.boundary))), jump.shape)

    @cached_property
    def _side_nodes(self) -> list[Array]:
        return [np.insert(self._trace.nodes, i, 0, axis=1) for i in range(self._corners.shape[1])]

    def _on_facets(self, combination: csr_array, sides: Array) -> csr_array:
        """A combination of traces, which are given as (cells, sides, nodes, functions)."""
        cells = np.arange(len(sides)).repeat(sides.shape[1] * sides.shape[2])
        each_node = sparse.kron(combination, sparse.eye_array(self._trace.size), format="csr")
        return each_node @ self._rows(cells, sides)

    def _integrals(self, weights: Array | float) -> csr_array:
        """The matrix of Σ_F weight·∫ v·w, for traces."""
        each = sparse.diags_array(weights * self._areas)
        return sparse.kron(each, _gram(self._trace, self._degree), format="csr")

    def _by_cells(self, blocks: Array) -> csr_array:
        matrix = self._rows(np.arange(len(blocks)).repeat(self._inside.size), blocks)
        matrix.resize(self.size, self.size)
        return matrix

    def _rows(self, cells: Array, entries: Array) -> csr_array:
        """Each row has entries for the functions of one cell."""
        k = self._inside.size
        columns = (k * cells[:, None] + np.arange(k)).ravel().astype(np.int32)
        starts = k * np.arange(len(cells) + 1, dtype=np.int32)
        return csr_array((entries.ravel(), columns, starts), (len(cells), self.size))

    def _coordinates(self, cells: Array, points: Array) -> Array:
        coordinates = np.einsum("qix,qx->qi", self._slopes[cells], points - self._corners[cells, 0])
        coordinates[:, 0] += 1
        return np.asarray(coordinates)

    def values(self, cells: Array, points: Array) -> csr_array:
        return self._rows(cells, self._inside.values(self._coordinates(cells, points)))

    def gradients(self, cells: Array, points: Array) -> list[csr_array]:
        gradients = self._inside.slopes(self._coordinates(cells, points)) @ self._slopes[cells]
        return [self._rows(cells, along) for along in gradients.transpose(2, 0, 1)]

    def interpolate(self, u: Callable[[Array], Array]) -> Array:
        """At each cell's nodes. On Γ_D it projects in L², since a(U, V) sees no more of b."""
        points, weights, traces = self._on_dirichlet
        nodes = np.concatenate(self._inside.nodes @ self._corners)
        inside, data = np.split(u(np.vstack([nodes, points])), [len(nodes)])
        projection = np.linalg.solve(_gram(self._trace, self._degree), traces.T * weights)
        outside = projection @ data.reshape(-1, len(weights), data.shape[1])
        return np.vstack([inside, outside.reshape(-1, data.shape[1])])

    @cached_property
    def _on_dirichlet(self) -> tuple[Array, Array, Array]:
        """A rule's points on all of Γ_D; its weights, and the traces at its points, on a facet."""
        d = self._corners.shape[2]
        points, weights = gauss(d - 1, 2 * self._degree + FOR_DATA)
        placed = points @ self._facets[self._is_dirichlet]
        return placed.reshape(-1, d), weights, self._trace.values(points)

    def jumps(self, U: Field, u: Field) -> float:
        """(Σ_F σ∫[U − u]²)^½. A u that is not in this space is taken to be continuous."""
        assert U.coefficients is not None
        points, weights, traces = self._on_dirichlet
        own = U.coefficients - (0 if u.coefficients is None else u.coefficients)
        own[self._interior :] = 0  # on Γ_D, U is compared with u and not with the projection of b
        values = (self._jump @ own).reshape(-1, self._trace.size) @ traces.T
        if u.coefficients is None and len(points):
            values[self._is_dirichlet] -= u.at(points).reshape(-1, len(weights))
        return float(np.sqrt((self._penalties * self._areas) @ values**2 @ weights))


def _facets(vertices: Array, dirichlet: Array) -> tuple[csr_array, Array]:
    """For those not in Γ_N: (facets, sides), with 1 for the first side and −1 for any second; and
    the first sides."""
    order = np.lexsort(vertices.T)
    shared = np.flatnonzero((vertices[order[1:]] == vertices[order[:-1]]).all(axis=1))
    first, second = np.append(order[shared], np.flatnonzero(dirichlet)), order[shared + 1]
    rows = np.append(np.arange(len(first)), np.arange(len(second)))
    signs = np.append(np.ones(len(first)), -np.ones(len(second)))
    return csr_array((signs, (rows, np.append(first, second))), (len(first), len(vertices))), first


def _gram(polynomials: Polynomials, degree: int) -> Array:
    """The means of their products."""
    points, weights = gauss(polynomials.nodes.shape[1] - 1, 2 * degree)
    values = polynomials.values(points)
    return np.asarray(values.T * weights @ values)
