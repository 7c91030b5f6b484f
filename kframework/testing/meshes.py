"""Checks of a mesh."""

from collections.abc import Iterator

from ..plugin.guarded import quadrangulate, triangulate
from ..plugin.interfaces import Mesh
from .findings import Finding, Verdict, gather


def examine(mesh: Mesh) -> Iterator[Finding]:
    def cells() -> Verdict:
        for n in (2, 4):
            (simplices := triangulate(mesh, n)).check()
            if tensor_cells := quadrangulate(mesh, n):
                tensor_cells.check()
                if abs(tensor_cells.volumes.sum() / simplices.volumes.sum() - 1) > 0.1:
                    return False, "build and quadrangulate cover different domains"
        return True, "they meet facet to facet for n = 2 and 4"

    def size() -> Verdict:
        ratios = [triangulate(mesh, n).diameter / mesh.h(n) for n in (4, 8)]
        steady = abs(ratios[1] / ratios[0] - 1) < 0.2 and mesh.h(8) < mesh.h(4)
        return (
            steady,
            f"the longest edge is {ratios[0]:.3g} h for n = 4, and {ratios[1]:.3g} h for 8",
        )

    def domain() -> Verdict:
        built, whole = (triangulate(mesh, 4, flag).volumes.sum() for flag in (False, True))
        return bool(
            abs(built / whole - 1) < 0.1
        ), f"it measures {whole:.6g}, and the mesh {built:.6g}"

    return gather({"cells": cells, "h": size, "domain": domain})
