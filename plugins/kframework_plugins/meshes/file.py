"""A mesh from a file."""

from pathlib import Path

from kframework import Mesh, Triangulation


class MeshFile(Mesh):
    """A Gmsh, VTK, VTU or Medit file, each edge split into n; h = its longest edge / n.

    The boundary is found from the cells, whatever is tagged. n must be a power of two.
    """

    name = "file"
    powers_of_two = True

    def __init__(self, path: Path) -> None:
        from .cleaning import triangulate
        from .reading import read

        self.path = Path(path)
        self._grid, notices = triangulate(*read(self.path))
        self.notices = [f"{self.path.name}: {notice}" for notice in notices]

    def build(self, n: int) -> Triangulation:
        return self._grid.refined(n)

    def h(self, n: int) -> float:
        return self._grid.diameter / n

    def domain(self, n: int) -> Triangulation:
        return self._grid
