"""Which of a study's mesh files are ever finer meshes of one domain, and so have rates."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from math import log
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure
from ..geometry.triangulation import Triangulation
from ..plugin.guarded import triangulate
from ..study.cell import Cell

FINER = 1.1  # the least ratio of two values of h; below it, a mesher's whims would decide the rate
UNEVEN = 2  # how far the growth of the cell count may be from h⁻ᵈ, as a factor in the exponent
# Chords of length ℓ cut about 0.5·(ℓ/L)² off a disk of area L², and twice that off a ball.
CUT_OFF = 2


class _File(NamedTuple):
    label: str
    h: float
    simplices: float
    domain: Triangulation


def find_series(cells: Sequence[Cell]) -> tuple[dict[str, str], list[str]]:
    """The name of the series for each mesh that is in one, and why other files are not.

    Where the study has several n, each file is a series by itself.
    """
    names: dict[str, str] = {}
    notices: list[str] = []
    if len({cell.spec.n for cell in cells}) > 1:
        return names, notices
    for files in _lists(cells):
        for series in _by_domain(files):
            if len(series) == 1:
                notices.append(
                    f"{series[0].label} gets no rates in h: no other file has its domain"
                )
            elif obstacle := next(_obstacles(series), ""):
                notices.append(f"the mesh files get no rates in h, since {obstacle}")
            else:
                name = f"{series[0].label} to {series[-1].label}"
                names |= {file.label: name for file in series}
    return names, notices


def _lists(cells: Sequence[Cell]) -> Iterator[list[_File]]:
    """Meshes of one plugin that differ only in their `path`."""
    lists = defaultdict(list)
    for cell in {cell.spec.mesh.label: cell for cell in cells}.values():
        mesh = cell.spec.mesh
        if "path" in mesh.parameters:
            lists[type(mesh.plugin), repr(mesh.parameters | {"path": None})].append(cell)
    for listed in lists.values():
        if len(listed) > 1:
            with suppress(CellFailure):  # the cells of such a mesh have failed, and say why
                yield [_file(cell) for cell in listed]


def _file(cell: Cell) -> _File:
    spec = cell.spec
    domain = triangulate(spec.mesh.plugin, spec.n, domain=True)
    return _File(spec.mesh.label, cell.columns["h"], spec.simplices, domain)


def _by_domain(files: list[_File]) -> list[list[_File]]:
    """Each from coarse to fine. A domain is known by its finest file."""
    found: list[list[_File]] = []
    for file in sorted(files, key=lambda file: file.h):
        for series in found:
            if _same_domain(file.domain, series[-1].domain):
                series.insert(0, file)
                break
        else:
            found.append([file])
    return found


def _obstacles(series: list[_File]) -> Iterator[str]:
    for coarse, fine in pairwise(series):
        pair = f"{coarse.label} and {fine.label}"
        if coarse.h < FINER * fine.h:
            yield f"{pair} have nearly the same h"
            continue
        more = fine.simplices / coarse.simplices
        even = (coarse.h / fine.h) ** fine.domain.dimension
        if not 1 / UNEVEN <= log(more) / log(even) <= UNEVEN:
            yield (
                f"{pair} are not refined evenly: the cells multiply by {more:.3g}, "
                f"where h suggests {even:.3g}"
            )


def _same_domain(one: Triangulation, other: Triangulation) -> bool:
    """In volume and boundary, as far as straight facets can follow one curved boundary."""
    if one.dimension != other.dimension:
        return False
    volume = float(other.volumes.sum())
    chord = max(_longest_chord(one), _longest_chord(other)) / volume ** (1 / one.dimension)
    if abs(one.volumes.sum() / volume - 1) > CUT_OFF * chord**2 + 1e-6:
        return False
    return _borders(one, other) and _borders(other, one)


def _borders(one: Triangulation, other: Triangulation) -> bool:
    """Whether each boundary vertex of one is near a boundary facet of the other."""
    from scipy.spatial import KDTree

    vertices = _facets(one).reshape(-1, one.dimension)
    distances = KDTree(_facets(other).mean(axis=1)).query(vertices)[0]
    return bool(distances.max() <= _longest_chord(other) + 1e-6 * other.diameter)


def _facets(grid: Triangulation) -> Array:
    """(facets, d, d): the corners of each facet on the boundary."""
    return grid.points[grid.boundary_facets]


def _longest_chord(grid: Triangulation) -> float:
    corners = _facets(grid)
    return float(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max())
