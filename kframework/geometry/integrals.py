"""Integrals over a whole domain, whatever mesh a cell has."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import CellFailure
from .quadrature import Rule, rule
from .simplices import split, volumes
from .triangulation import Triangulation

RISING = (13, 17, 21, 25)  # degrees


class Unsettled(CellFailure):
    """With the best that was found, and its relative error."""

    def __init__(self, message: str, found: Array, doubt: float) -> None:
        super().__init__(message)
        self.found, self.doubt = found, doubt


def covering(domain: Triangulation, least: int = 300) -> Array:
    """The domain as enough simplices for quadrature to notice narrow features."""
    corners = domain.points[domain.cells]
    while len(corners) < least:
        corners = split(corners)
    return corners


def spread(domain: Triangulation) -> Array:
    """Some thousand points throughout the domain, as (d, points)."""
    corners = covering(domain)
    corners = corners[:: len(corners) // 3000 + 1]
    return rule(domain.dimension, 3).points(corners).reshape(domain.dimension, -1)


def gram(
    functions: Callable[[Array], Array],
    domain: Triangulation,
    tolerance: float,
    most_points: float = 4e7,
    corners: Array | None = None,
    products: float | None = None,
) -> Array:
    """∫ fᵢ·fⱼ over the domain, splitting cells until each ∫ |fᵢ|² meets the relative tolerance.

    `functions` maps points (d, cells, q) to values (functions, components, cells, q). `corners`
    are the simplices to start from. `products` is a tolerance for the other entries too,
    relative to the product of the norms.
    """
    # Splitting a tetrahedron makes eight, so a higher degree is the cheaper way to accuracy.
    degree = 13 if len(domain.cells) < 2000 else 9 if len(domain.cells) < 20_000 else 5
    low, high = rule(domain.dimension, degree), rule(domain.dimension, degree + 4)

    corners = covering(domain) if corners is None else corners
    settled, spent, work = np.zeros(()), np.zeros(()), 0
    most = len(corners) + most_points / len(high.weights)
    total, doubt = settled, np.inf
    for _ in range(80):
        if (work := work + len(corners)) > most:
            break
        rough, parts = (_on_each(functions, corners, using) for using in (low, high))
        total = settled + parts.sum(axis=0)
        if not np.isfinite(total).all():
            doubt = np.inf
            break
        differences, squares = np.abs(parts - rough), np.diag(total)
        errors, allowed = np.einsum("cii->ci", differences), tolerance * squares
        if products:
            errors = np.hstack([errors, differences.reshape(len(corners), -1)])
            allowed = np.append(allowed, products * np.sqrt(np.outer(squares, squares)))
        budget = allowed - spent
        if (errors.sum(axis=0) <= budget).all():
            return total
        norms = np.sqrt(squares + TINY)
        doubt = float((differences.sum(axis=0) / np.outer(norms, norms)).max())
        done = (errors <= budget / (4 * len(corners))).all(axis=1)
        settled, spent = settled + parts[done].sum(axis=0), spent + errors[done].sum(axis=0)
        corners = split(corners[~done])
    hint = ": has the integrand a curved jump, or a pole?" if products else ""
    message = f"its integral over the domain does not converge to {tolerance:g}{hint}"
    raise Unsettled(message, total, doubt)


def gram_of_analytic(
    functions: Callable[[Array], Array], corners: Array, tolerance: float
) -> Array | None:
    """The same by ever higher degrees on these few simplices; None if that does not converge."""
    last = None
    for degree in RISING:
        parts = _on_each(functions, corners, rule(corners.shape[2], degree))
        squares = np.einsum("cii->ci", parts)
        if not np.isfinite(parts).all():
            break
        if last is not None and (abs(squares - last).sum(0) <= tolerance * squares.sum(0)).all():
            return parts.sum(axis=0)
        last = squares
    return None


def _on_each(functions: Callable[[Array], Array], corners: Array, using: Rule) -> Array:
    """(simplices, functions, functions)."""
    parts = []
    for chunk in using.chunks(len(corners)):
        weights = volumes(corners[chunk])[:, None] * using.weights
        values = (functions(using.points(corners[chunk])) * np.sqrt(weights)).swapaxes(0, 2)
        values = values.swapaxes(1, 2).reshape(len(weights), values.shape[2], -1)
        parts.append(values @ values.swapaxes(1, 2))
    return np.vstack(parts)
