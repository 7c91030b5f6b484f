"""A reader for each format. A new one is a module like these, listed in `READERS`.

It has a `NAME`, `recognises(head, suffix)` for the first bytes of a file, and `read(data, source)`,
which returns `Contents`. A reader

- checks every count that the file declares, and makes nothing of that size until the data have been
  seen, or `source.claim` or `Triangulation.check_size` has allowed it;
- skips only what is known to leave nodes and cells alone;
- has no loop over nodes or cells, for which there is `records.py`.

meshio's readers fail on sections that we do not need, and some lose cells in silence.
"""

from . import abaqus, dolfin, exodus, freefem, gmsh, medit, netgen, vtk, vtu, xdmf

READERS = (gmsh, vtk, vtu, medit, freefem, xdmf, abaqus, netgen, exodus, dolfin)
