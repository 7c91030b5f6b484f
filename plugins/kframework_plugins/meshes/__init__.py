"""Built-in meshes."""

from kframework import Mesh, hookimpl

from .boxes import Box, Rectangle, UnitCube, UnitInterval, UnitSquare
from .disk import Disk
from .file import MeshFile
from .l_shape import LShape


@hookimpl
def kframework_meshes() -> list[type[Mesh]]:
    return [UnitInterval, UnitSquare, UnitCube, Rectangle, Box, LShape, Disk, MeshFile]
