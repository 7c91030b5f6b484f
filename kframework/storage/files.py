"""The files of a results folder: CSV, JSON and plain arrays. Reading them never runs anything.

The record lists each table's columns, so one reader serves every version of the format.
"""

import logging
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from .data import Data, Picture, Solution
from .folder import RECORD, fingerprint, locate, read_record
from .spreadsheet import read_csv, write_csv

log = logging.getLogger("kframework")
TABLES = {
    "frame": "results.csv",
    "history": "history.csv",
    "equilibria": "equilibria.csv",
    "curves": "curves.csv",
}
# By dimension and vertices: the name, the first vertex's neighbours, and the mirror image's order.
_VTK_CELLS = {
    (1, 2): ("line", [1], [0, 1]),
    (2, 3): ("triangle", [1, 2], [1, 0, 2]),
    (2, 4): ("quad", [1, 3], [0, 3, 2, 1]),
    (3, 4): ("tetra", [1, 2, 3], [1, 0, 2, 3]),
    (3, 8): ("hexahedron", [1, 3, 4], [4, 5, 6, 7, 0, 1, 2, 3]),
}
_LAYOUT = ("format_version", "columns", "rows", "pictures", "solutions", "files")


def write_data(data: Data, folder: Path) -> dict[str, Any]:
    columns = {name: write_csv(getattr(data, key), folder / name) for key, name in TABLES.items()}
    pictures = {
        f"{field}-{cell}": array
        for cell, picture in data.pictures.items()
        for field, array in picture._asdict().items()
    }
    np.savez(folder / "pictures.npz", **pictures)
    for cell, solution in data.solutions.items():
        (folder / "solutions").mkdir(exist_ok=True)
        np.savez(folder / f"solutions/cell-{cell}.npz", **solution._asdict())
        _write_paraview(solution, folder / f"solutions/cell-{cell}.pvd")
    layout = {
        "columns": columns,
        "rows": {name: len(getattr(data, key)) for key, name in TABLES.items()},
        "pictures": list(data.pictures),
        "solutions": list(data.solutions),
    }
    return {"format_version": data.format_version} | data.provenance | layout


def read_data(root: Path) -> Data:
    record = read_record(locate(root, name := RECORD))
    try:
        provenance = {key: value for key, value in record.items() if key not in _LAYOUT}
        columns, drawn, kept = record["columns"], record["pictures"], record["solutions"]
        if missing := {"title", "parameters", "plugins", "versions"} - provenance.keys():
            raise KeyError(*missing)
        tables, solutions = {}, {}
        for key, name in TABLES.items():
            tables[key] = read_csv(path := locate(root, name), columns[name])
            if len(tables[key]) != record["rows"][name]:
                raise ValueError(f"it has {len(tables[key])} of {record['rows'][name]} rows")
            if fingerprint(path) != record["files"][name]:
                log.warning("Note: %s has been changed since it was written", path)
        arrays = _arrays(locate(root, name := "pictures.npz"))
        pictures = {int(cell): _picture(arrays, cell) for cell in drawn}
        for cell in map(int, kept):
            solutions[cell] = Solution(
                **_arrays(locate(root, name := f"solutions/cell-{cell}.npz"))
            )
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        EOFError,
        BadZipFile,
    ) as error:
        cause = error.strerror if isinstance(error, OSError) else f"it is damaged ({error})"
        raise InputError(f"cannot read {root / name}: {cause}") from None
    version = record["format_version"]
    return Data(
        provenance, pictures=pictures, solutions=solutions, format_version=version, **tables
    )


def _picture(arrays: dict[str, Array], cell: int) -> Picture:
    """Older folders have no outlines."""
    return Picture(**{f: arrays[f"{f}-{cell}"] for f in Picture._fields if f"{f}-{cell}" in arrays})


def _arrays(path: Path) -> dict[str, Array]:
    with np.load(path, allow_pickle=False) as file:
        return dict(file)


def _write_paraview(solution: Solution, index: Path) -> None:
    import meshio

    d = solution.points.shape[1]
    points = np.pad(solution.points, ((0, 0), (0, 3 - d)))
    kind, axes, mirrored = _VTK_CELLS[d, solution.cells.shape[1]]
    cells, corners = solution.cells.copy(), solution.points[solution.cells]
    inverted = np.linalg.det(corners[:, axes] - corners[:, :1]) < 0  # which VTK does not expect
    cells[inverted] = cells[inverted][:, mirrored]
    lines = []
    for i, (t, u) in enumerate(zip(solution.times.tolist(), solution.values, strict=True)):
        file = index.with_name(f"{index.stem}-{i}.vtu")
        meshio.Mesh(points, [(kind, cells)], {"u": u}).write(file)
        lines.append(f'<DataSet timestep="{t!r}" file="{file.name}"/>')
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>'
    index.write_text("\n".join([head, *lines, "</Collection>\n</VTKFile>\n"]))
