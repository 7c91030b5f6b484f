"""A reader for each format. A new one is a module like these, listed in `READERS`.

It has a `NAME`, `recognises(head, suffix)` for the first bytes of a file, and `read(data, path)`,
which returns `Contents` once it has checked every count that the file declares.

Only legacy VTK goes through meshio. Its other readers fail on sections that we do not need, and
some lose cells in silence.
"""

from . import abaqus, dolfin, exodus, freefem, gmsh, medit, netgen, vtk, vtu, xdmf

READERS = (gmsh, vtk, vtu, medit, freefem, xdmf, abaqus, netgen, exodus, dolfin)
