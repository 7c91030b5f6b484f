"""The lowest-order virtual element method, and Voronoi meshes for it.

kframework check virtual-elements --plugin virtual_elements.py --mesh voronoi

A function is known by its values at the vertices, and is linear along each edge. Inside a polygon
only its projection ΠU on the linear functions can be computed. So that is what the basis gives, and
the load and the errors are those of ΠU.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse
from scipy.spatial import Voronoi

from kframework import Array, Basis, Mesh, Space, Triangulation, hookimpl


class Polygons(Triangulation):
    """Each is a fan of triangles. Their centres are the first points, so that a triangle's sorted
    row is (its polygon, the two ends of its edge)."""

    def __init__(self, centres: Array, vertices: Array, polygons: Array, edges: Array) -> None:
        self.count, self.vertices = len(centres), vertices
        points = np.vstack([centres, vertices])
        super().__init__(points, np.column_stack([polygons, self.count + edges]))
        self.polygons, self.edges = self.cells[:, 0], self.cells[:, 1:] - self.count
        self.areas = np.bincount(self.polygons, self.volumes)

    def mean(self, values: Array) -> Array:
        """Over each polygon, of what has these values (triangles, m)."""
        sums = [np.bincount(self.polygons, self.volumes * column) for column in values.T]
        return np.column_stack(sums) / self.areas[:, None]


def voronoi(seeds: Array) -> Polygons:
    """In the unit square. Mirror images of the seeds make its sides edges of the diagram."""
    images = [np.where(np.arange(2) == i, 2 * x - seeds, seeds) for i in (0, 1) for x in (0, 1)]
    diagram = Voronoi(np.vstack([seeds, *images]))
    ridges, sides = np.nonzero(diagram.ridge_points < len(seeds))
    used, edges = np.unique(np.array(diagram.ridge_vertices)[ridges], return_inverse=True)
    vertices = diagram.vertices[used].round(12)
    return Polygons(seeds, vertices, diagram.ridge_points[ridges, sides], edges.reshape(-1, 2))


@cache
def evened(n: int, iterations: int) -> Polygons:
    """Lloyd's iteration moves each seed to the centroid of its polygon."""
    squares = np.indices((n, n)).reshape(2, -1).T
    grid = voronoi((squares + np.random.default_rng(n).uniform(0.1, 0.9, squares.shape)) / n)
    for _ in range(iterations):
        grid = voronoi(grid.mean(grid.points[grid.cells].mean(axis=1)))
    return grid


class VoronoiMesh(Mesh):
    """n² polygons in the unit square, from random seeds that Lloyd's iteration has evened out."""

    name = "voronoi"

    def __init__(self, iterations: int = 5) -> None:
        self.iterations = iterations

    def build(self, n: int) -> Polygons:
        return evened(n, self.iterations)

    def domain(self, n: int) -> Triangulation:
        return Triangulation([(0, 0), (1, 0), (0, 1), (1, 1)], [(0, 1, 3), (0, 2, 3)])


class Projections(Basis):
    def __init__(self, grid: Polygons, dirichlet: Array) -> None:
        self.grid, self.size = grid, len(grid.vertices)
        self.boundary = np.unique(grid.edges[dirichlet[:, 0]]).tolist()  # opposite the centre

        def by_edges(weights: Array) -> sparse.csr_array:
            """(polygons, vertices): Σ weight·U(the middle of the edge)."""
            places = grid.polygons.repeat(2), grid.edges.ravel()
            return sparse.csr_array((weights.repeat(2) / 2, places), (grid.count, self.size))

        # ∇ΠU = ∮ U n / area, and ΠU has U's mean over the vertices.
        centre, start, end = grid.points[grid.cells].swapaxes(0, 1)
        normals = (end - start) @ np.array([[0, -1], [1, 0]])
        normals *= np.sign((normals * (start - centre)).sum(axis=1, keepdims=True))
        self.slopes = [by_edges(n / grid.areas[grid.polygons]) for n in normals.T]
        self.means = by_edges(1 / np.bincount(grid.polygons)[grid.polygons])
        self.middles = self.means @ grid.vertices

        # Both forms are exact for ΠU, and are stabilised by U − ΠU at each polygon's vertices.
        polygons, vertices = self.means.nonzero()
        rest = sparse.eye_array(self.size, format="csr")[vertices]
        rest -= self.projected(polygons, grid.vertices[vertices])
        self.stiffness = sum(squares(s, grid.areas) for s in self.slopes) + rest.T @ rest
        midpoints = (centre + start) / 2, (start + end) / 2, (end + centre) / 2
        exact = sum(squares(self.projected(grid.polygons, x), grid.volumes / 3) for x in midpoints)
        self.mass = exact + squares(rest, grid.areas[polygons])

    def projected(self, polygons: Array, points: Array) -> sparse.csr_array:
        offsets = zip((points - self.middles[polygons]).T, self.slopes, strict=True)
        return self.means[polygons] + sum(sparse.diags_array(x) @ s[polygons] for x, s in offsets)

    def values(self, cells: Array, points: Array) -> sparse.csr_array:
        return self.projected(self.grid.polygons[cells], points)

    def gradients(self, cells: Array, points: Array) -> list[sparse.csr_array]:
        return [slope[self.grid.polygons[cells]] for slope in self.slopes]

    def interpolate(self, u: Callable[[Array], Array]) -> Array:
        return u(self.grid.vertices)


def squares(rows: sparse.csr_array, weights: Array) -> sparse.csr_array:
    """The matrix of Σ weight·(row·U)²."""
    return rows.T @ sparse.diags_array(weights) @ rows


class VirtualElements(Space):
    """Lowest-order virtual elements on polygons. Order 2 in L² and 1 in H¹."""

    name = "virtual-elements"
    dimensions = (2,)

    def misfit(self, grid: Triangulation) -> str:
        return "" if isinstance(grid, Polygons) else "needs a mesh of polygons, such as 'voronoi'"

    def elements(self, grid: Polygons, dirichlet: Array, neumann: Array) -> Basis:
        if neumann.any():
            raise ValueError("it takes no Neumann boundary, where a flux would meet ΠU and not U")
        return Projections(grid, dirichlet)


@hookimpl
def kframework_meshes() -> list[type[Mesh]]:
    return [VoronoiMesh]


@hookimpl
def kframework_spaces() -> list[type[Space]]:
    return [VirtualElements]
