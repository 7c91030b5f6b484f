"""Central differences, as multilinear elements whose integrals are all taken at the nodes."""

from itertools import combinations

import numpy as np
from scipy import sparse

from kframework import Array, Elements, Quadrangulation, Space, Triangulation

from .diffusivity import Diffusivity, at, from_inside
from .lagrange import P2, Q2
from .sine import unless_a_box

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])


class FiniteDifferences(Space):
    """The three-, five- or seven-point Laplacian on a box. Order 2 at the nodes.

    f, g and the flux are taken at the nodes, and Γ_N has the usual ghost points. Each equation is
    weighted by the volume around its node, so s = UᵀKU is a sum of squared difference quotients.
    Between the nodes, U is multilinear. κ is taken at the midpoints of edges; its mixed entries are
    taken at the centres of cells, and widen the stencil.
    """

    name = "finite-differences"
    tensor_cells = True
    mass_rule = load_rule = reaction_rule = "vertex"

    def misfit(self, grid: Triangulation | Quadrangulation) -> str:
        return unless_a_box(grid)

    def elements(
        self, grid: Triangulation | Quadrangulation, diffusivity: Diffusivity | None
    ) -> Elements:
        if misfit := self.misfit(grid):
            raise ValueError(f"it {misfit}")
        corners = CUBE[: 2**grid.dimension, : grid.dimension]
        stiffness = _stiffness(grid, corners, diffusivity)
        return Elements(grid.cells, corners, lambda x: _multilinear(corners, x), None, stiffness)

    def richer(self, dimension: int) -> Space:
        return P2() if dimension == 1 else Q2()


def _stiffness(
    grid: Triangulation | Quadrangulation, corners: Array, kappa: Diffusivity | None
) -> sparse.csr_array:
    """DᵀWD, where D takes the quotient along each edge of each cell, and W is its share of that."""
    d, lows = grid.dimension, [np.flatnonzero(along == 0) for along in corners.T]
    points, identity = grid.points[grid.cells], sparse.eye_array(len(grid.points), format="csr")
    centres, edges = points.mean(axis=1), 2 ** (d - 1)  # along each axis
    quotients = []
    for axis, low in enumerate(lows):
        high = [corners.tolist().index(c) for c in (corners[low] + np.eye(d)[axis]).tolist()]
        differences = identity[grid.cells[:, high].ravel()] - identity[grid.cells[:, low].ravel()]
        factors = 1 / (differences @ grid.points[:, axis])
        if kappa:
            middles = (points[:, low] + points[:, high]) / 2
            factors *= from_inside(kappa, middles, centres[:, None])[..., axis, axis].ravel() ** 0.5
        quotients.append(sparse.diags_array(factors) @ differences)
    shares = sparse.diags_array(grid.volumes.repeat(edges) / edges)
    matrix = sum(along.T @ shares @ along for along in quotients)
    if kappa:
        # As correlations between the cell's mean quotients, mixed terms cannot make K indefinite.
        central = at(kappa, centres)
        mean = sparse.kron(sparse.eye_array(len(centres)), np.full((1, edges), 1 / edges), "csr")
        for i, j in combinations(range(d), 2):
            correlation = central[:, i, j] / np.sqrt(central[:, i, i] * central[:, j, j])
            weights = sparse.diags_array(grid.volumes * correlation)
            mixed = (mean @ quotients[i]).T @ weights @ (mean @ quotients[j])
            matrix += mixed + mixed.T
    return sparse.csr_array(matrix)


def _multilinear(corners: Array, points: Array) -> tuple[Array, Array]:
    factors = np.where(corners[:, :, None], points.T, 1 - points.T)  # (k, d, q)
    others = [np.delete(factors, axis, 1).prod(axis=1) for axis in range(points.shape[1])]
    return factors.prod(axis=1), np.stack(others, axis=1) * (2 * corners[:, :, None] - 1)
