"""Exodus II, which is stored as netCDF."""

import io
import re
from math import prod
from typing import Any

import numpy as np

from kframework import Array

from .contents import Contents, Damaged, Refused, check_count, package
from .source import NUMBER, Source

NAME = "Exodus"
_CLASSIC = (b"CDF\1", b"CDF\2")
# By the first letters of a block's type.
_SHAPES = {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "HEX": "hexahedron"}
_SHAPES |= {"WED": "wedge", "PYR": "pyramid", "BAR": "line", "BEA": "line", "TRU": "line"}
_SHAPES |= {"EDG": "line", "SPH": "vertex", "CIR": "vertex"}


def recognises(head: bytes, suffix: str) -> bool:
    # A partition's name ends in its number, as in mesh.e.4.0.
    named = re.fullmatch(r"\.(e|exo|ex2|exii|g|gen|\d+)", suffix)
    return head.startswith((*_CLASSIC, b"CDF\5")) or (head.startswith(b"\x89HDF") and bool(named))


def read(data: bytes, source: Source) -> Contents:
    if data.startswith(_CLASSIC):
        from scipy.io import netcdf_file

        with netcdf_file(io.BytesIO(data)) as file:
            return _contents(file.dimensions, file.variables, source)
    # From memory: from a file on disk, netCDF reads zeros beyond a cut.
    with package("netCDF4", "this Exodus file").Dataset("mesh", memory=data) as file:
        file.set_auto_mask(False)
        sizes = {name: len(dimension) for name, dimension in file.dimensions.items()}
        return _contents(sizes, file.variables, source)


def _contents(sizes: dict[str, int], variables: dict[str, Any], source: Source) -> Contents:
    def array(name: str) -> Array:
        source.claim(NUMBER * prod(variables[name].shape), f"its array {name}")
        return np.asarray(variables[name][:])

    if "num_nodes" not in sizes:
        raise Refused("it is a netCDF file without an Exodus mesh in it; export it as Exodus II")
    if sizes.get("num_elems_global", 0) > sizes.get("num_elem", 0):
        raise Refused("it holds only one partition of a mesh; join the files with SEACAS's epu")
    if "coord" in variables:
        coordinates = list(array("coord"))
    else:
        coordinates = [array(f"coord{axis}") for axis in "xyz"[: sizes["num_dim"]]]
    blocks = []
    for name, variable in variables.items():
        if re.fullmatch(r"connect\d+", name):
            kind = variable.elem_type
            kind = (kind.decode() if isinstance(kind, bytes) else kind).upper()
            cells = array(name).astype(np.int64) - 1
            if cells.ndim != 2:
                raise Refused(f"it has {kind} cells; mesh with triangles or tetrahedra")
            shape = _SHAPES.get(kind[:3], kind)
            if kind.startswith("SHELL"):
                shape = {2: "line", 3: "triangle", 6: "triangle"}.get(cells.shape[1], shape)
            blocks.append((shape, cells))
    if "num_elem" not in sizes:
        raise Damaged("it declares no elements")
    check_count("elements", sizes["num_elem"], sum(len(cells) for _, cells in blocks))
    return Contents(np.array(coordinates, dtype=float).T, blocks)
