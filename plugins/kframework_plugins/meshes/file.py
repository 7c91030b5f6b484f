"""A mesh from a file."""

import logging
from pathlib import Path

from kframework import Mesh, Quadrangulation, Triangulation


class MeshFile(Mesh):
    """A mesh file, each edge split into n; h = its longest edge / n.

    The boundary is found from the cells, and `neumann` may name Gmsh's physical groups on it. n
    must be a power of two. Coincident nodes are merged; merge = false keeps them apart, as the two
    sides of a slit.
    """

    name = "file"
    powers_of_two = True

    def __init__(self, path: Path, merge: bool = True) -> None:
        from .cleaning import clean
        from .formats.source import Source
        from .reading import read

        self.path, self.merge = Path(path), merge
        try:
            format_name, contents = read(source := Source(self.path))
            self._grid, self._tensor_cells, notices = clean(
                contents, merge, from_gmsh=format_name == "Gmsh"
            )
        except MemoryError:
            raise ValueError("it is too large to be read in the memory that is available") from None
        self.files = list(source.files)
        self.notices = [f"{self.path.name}: {notice}" for notice in notices]
        if contents.doubt:
            logging.getLogger("kframework").warning(
                "Note: %s: %s, so check that it is whole: the domain that was read has %s %g",
                self.path.name,
                contents.doubt,
                ("length", "area", "volume")[self._grid.dimension - 1],
                self._grid.volumes.sum(),
            )

    def build(self, n: int) -> Triangulation:
        return self._grid.refined(n)

    def quadrangulate(self, n: int) -> Quadrangulation | None:
        return self._tensor_cells.refined(n) if self._tensor_cells else None

    def h(self, n: int) -> float:
        return self._grid.diameter / n

    def domain(self, n: int) -> Triangulation:
        return self._grid
