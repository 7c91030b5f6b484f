"""Built-in meshes."""

from kframework import Mesh, hookimpl

from .boxes import Box, Interval, Rectangle, UnitCube, UnitInterval, UnitSquare
from .disk import Disk
from .file import MeshFile
from .l_shape import LShape


@hookimpl
def kframework_meshes() -> list[type[Mesh]]:
    return [UnitInterval, UnitSquare, UnitCube, Interval, Rectangle, Box, LShape, Disk, MeshFile]
