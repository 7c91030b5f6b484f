"""κ, for the spaces that assemble their own stiffness."""

from collections.abc import Callable

from kframework import Array

Diffusivity = Callable[[Array], Array]  # from points (q, d) to matrices (q, d, d)

INSIDE = 1e-6  # of the way to the cell's centre: more than the rounding of a mesh file


def at(kappa: Diffusivity, points: Array) -> Array:
    """(…, d, d), at points (…, d)."""
    d = points.shape[-1]
    return kappa(points.reshape(-1, d)).reshape(*points.shape, d)


def from_inside(kappa: Diffusivity, points: Array, centres: Array) -> Array:
    """Its limit from within the cells that have these centres: it may jump between cells."""
    step = INSIDE * (centres - points)
    near, further = at(kappa, points + step), at(kappa, points + 2 * step)
    return near + (near - further)
