"""Central differences, as multilinear elements whose integrals are all taken at the nodes."""

from itertools import combinations

import numpy as np
from scipy import sparse

from kframework import Array, Elements, Quadrangulation, Space, Triangulation

from .lagrange import P2, Q2
from .sine import unless_a_box

CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])


class FiniteDifferences(Space):
    """The three-, five- or seven-point Laplacian on a box. Order 2 at the nodes.

    f, g and the flux are taken at the nodes, and Γ_N has the usual ghost points. Each equation is
    weighted by the volume around its node, so s = UᵀKU is a sum of squared difference quotients.
    Between the nodes, U is multilinear.
    """

    name = "finite-differences"
    tensor_cells = True
    mass_rule = load_rule = reaction_rule = "vertex"

    def misfit(self, grid: Triangulation | Quadrangulation) -> str:
        return unless_a_box(grid)

    def elements(self, grid: Triangulation | Quadrangulation) -> Elements:
        if misfit := self.misfit(grid):
            raise ValueError(f"it {misfit}")
        corners = CUBE[: 2**grid.dimension, : grid.dimension]
        stiffness = _stiffness(grid, corners)
        return Elements(grid.cells, corners, lambda x: _multilinear(corners, x), None, stiffness)

    def richer(self, dimension: int) -> Space:
        return P2() if dimension == 1 else Q2()


def _stiffness(grid: Triangulation | Quadrangulation, corners: Array) -> sparse.csr_array:
    """DᵀWD, where D takes the quotient along each edge of each cell, and W is its share of that."""
    pairs = combinations(range(len(corners)), 2)
    edges = [(i, j) for i, j in pairs if np.abs(corners[i] - corners[j]).sum() == 1]
    start, end = grid.cells[:, edges].reshape(-1, 2).T
    identity = sparse.eye_array(len(grid.points), format="csr")
    differences = identity[end] - identity[start]
    shares = grid.volumes.repeat(len(edges)) / 2 ** (grid.dimension - 1)
    weights = shares / ((differences @ grid.points) ** 2).sum(axis=1)
    return sparse.csr_array(differences.T @ sparse.diags_array(weights) @ differences)


def _multilinear(corners: Array, points: Array) -> tuple[Array, Array]:
    factors = np.where(corners[:, :, None], points.T, 1 - points.T)  # (k, d, q)
    others = [np.delete(factors, axis, 1).prod(axis=1) for axis in range(points.shape[1])]
    return factors.prod(axis=1), np.stack(others, axis=1) * (2 * corners[:, :, None] - 1)
