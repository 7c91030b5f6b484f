"""Quadratic B-splines on an interval: a space with no nodes and no reference cell.

kframework check b-splines --plugin splines.py
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, make_interp_spline

from kframework import Array, Basis, Space, Triangulation, hookimpl


class Splines(Basis):
    def __init__(self, breaks: Array) -> None:
        self.knots = np.pad(breaks, 2, mode="edge")
        self.size = len(breaks) + 1
        self.boundary = [0, self.size - 1]  # only these two are not zero at the ends

    def values(self, cells: Array, points: Array) -> sparse.csr_array:
        return BSpline.design_matrix(points[:, 0], self.knots, 2, extrapolate=True)

    def gradients(self, cells: Array, points: Array) -> list[sparse.csr_array]:
        """The derivative is a linear spline, whose coefficients are difference quotients."""
        rates = 2 / (self.knots[3:-1] - self.knots[1:-3])
        quotients = sparse.diags_array(
            [-rates, rates], offsets=[0, 1], shape=(len(rates), self.size)
        )
        linear = BSpline.design_matrix(points[:, 0], self.knots[1:-1], 1, extrapolate=True)
        return [linear @ quotients]

    def interpolate(self, u: Callable[[Array], Array]) -> Array:
        greville = (self.knots[1:-2] + self.knots[2:-1]) / 2
        return np.asarray(make_interp_spline(greville, u(greville[:, None]), 2, self.knots).c)


class BSplines(Space):
    name = "b-splines"
    degree = 2
    dimensions = (1,)

    def elements(self, grid: Triangulation) -> Basis:
        return Splines(np.sort(grid.points[:, 0]))


@hookimpl
def kframework_spaces() -> list[type[Space]]:
    return [BSplines]
