"""Whether a formula can be an exact solution: zero on the boundary, with two derivatives."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure, InputError
from ..formulas.calculus import derivative, flux, gradient, laplacian, switches
from ..formulas.evaluate import Sampler
from ..formulas.rounding import noise_in
from ..formulas.tree import AXES, ONE, Node, holding
from ..geometry.integrals import gram, spread
from ..geometry.triangulation import Triangulation

TIMES = (0.0, 0.0731, 0.2137, 0.3719, 0.5, 0.6473, 0.8291, 1.0)  # as parts of the end time
_SMOOTH_FUNCTIONS = ("sin", "cos", "exp", "sinh", "cosh", "tanh", "sech", "atan", "erf", "erfc")
FAR_FROM_ZERO = 0.1  # of u's size; a polygon in a curved domain stays well below
LINES = 300  # searched for a jump
ZOOMS = (64, *[8] * 10)  # the parts that a line is cut into, in turn
LEAST_JUMP = 1e-4  # of the values' size
MATCHED = 1e-6  # the same, for the flux through an interface
_ENTIRE = ("number", "variable", "list", "+", "*", *_SMOOTH_FUNCTIONS)


def place(point: Array, t: float | None = None) -> str:
    coordinates = [f"{axis} = {round(x, 9) + 0:.6g}" for axis, x in zip(AXES, point, strict=False)]
    return ", ".join(coordinates if t is None else [*coordinates, f"t = {t:.6g}"])


def off_zero(exact: Node, end: float, boundary: Array, inside: Array, part: float) -> str | None:
    """Where on these boundary points u exceeds a part of its size inside, if anywhere."""
    on, within = Sampler(boundary), Sampler(inside)
    times = [end * fraction for fraction in TIMES]
    sizes = [np.abs(np.nan_to_num(within(exact, t))).max() for t in times]
    for t, size in zip(times, sizes, strict=True):
        values = np.nan_to_num(on(exact, t))  # x·log x has a limit, if no value
        if len(values) and abs(values[i := np.abs(values).argmax()]) > part * size + 1e-15 * max(
            sizes
        ):
            return f"u = {values[i]:.3g} at {place(boundary[:, i], t)}"
    return None


def require_zero(exact: Node, end: float, nodes: Array, inside: Array) -> None:
    # Mesh files round their coordinates, often to seven digits.
    if where := off_zero(exact, end, nodes, inside, 1e-6):
        raise InputError(
            f"the exact solution must be zero at the boundary nodes, but {where}. "
            'To take the boundary values from it, add boundary = "exact"'
        )


def between_nodes_warning(exact: Node, end: float, corners: Array, inside: Array) -> str:
    """Empty unless u is far from zero on the facets with these corners, though not at the nodes."""
    weights = np.array([0.39, 0.61, 0.27, 0.45][: corners.shape[1]])  # at no element's node
    between = weights @ corners / weights.sum()
    where = off_zero(exact, end, between.T, inside, FAR_FROM_ZERO)
    return f"the exact solution is far from zero between boundary nodes: {where}" if where else ""


def require_smooth(exact: Node, end: float, domain: Triangulation, kappa: Node = ONE) -> None:
    points, au, fluxes = (
        spread(domain),
        laplacian(exact, kappa),
        flux(kappa, exact, domain.dimension),
    )
    sample = Sampler(points)
    for t in (end * fraction for fraction in TIMES):
        for name, tree in {"is": exact, "has a Laplacian that is": au}.items():
            if not (finite := np.isfinite(sample(tree, t))).all():
                point = place(points[:, finite.argmin()], t)
                raise InputError(f"the exact solution {name} infinite or undefined at {point}")
    if all(map(_is_entire, holding("list", exact, kappa).walk())):
        return
    if where := _jump(exact, end, domain, points):
        raise InputError(f"the exact solution must be continuous, but it jumps at {where}")
    lacking = "the exact solution lacks two derivatives in space, so no f can be derived from it"
    for part in fluxes:
        if where := _jump(part, end, domain, points, unless_tangential=fluxes):
            if switches(kappa):
                raise InputError(
                    f"the exact solution's flux κ∇u·n jumps at {where}, so it solves the equation "
                    "for no f; where κ jumps, ∇u must make up for it"
                )
            raise InputError(f"{lacking}: it has a kink at {where}")
    t = end * TIMES[3]
    floor = 1e5 * np.median(noise_in(au, sample, t))  # that of a harmonic u is noise
    try:
        gram(
            lambda x: np.hypot(Sampler(x)(au, t), floor)[None, None],
            domain,
            3e-3,
            5e6,
        )
    except CellFailure:
        raise InputError(
            f"{lacking}: the integral of its Laplacian squared diverges. Or else the formula has "
            "no value just beyond a curved boundary, as a root may: take it of max(0, …)"
        ) from None


def _is_entire(node: Node) -> bool:
    if node.op == "^":
        exponent = node.args[1]
        return exponent.op == "number" and exponent.value > 0 and exponent.value.is_integer()
    return node.op in _ENTIRE


def _jump(
    tree: Node,
    end: float,
    domain: Triangulation,
    points: Array,
    unless_tangential: Sequence[Node] = (),
) -> str | None:
    """A place where the tree jumps, if one is found on random lines in space and time."""
    random, d = np.random.default_rng(0), domain.dimension

    def events() -> Array:
        places = points[:, random.integers(points.shape[1], size=LINES)]
        return np.vstack([places, end * random.random(LINES)])

    first, second = events(), events()
    jumps, places = jumps_between(tree, first, second)
    if not jumps.any():
        return None
    for side in (-1e-6, 1e-6):  # a branch cut may run along the boundary
        jumps &= domain.locate((places + side * (second - first))[:d].T)[0] >= 0
    if unless_tangential:
        jumps &= ~_is_tangential(unless_tangential, places, 1e-9 * (second - first))
    found = places[:, jumps.argmax()]
    return place(found[:d], found[d]) if jumps.any() else None


def _is_tangential(vector: Sequence[Node], events: Array, aside: Array) -> Array:
    """Whether the vector jumps only along a steady interface, near each of these (x, …, t)."""
    sides = [(Sampler(x[:-1]), x[-1]) for x in (events - aside, events + aside)]
    before, after = (np.array([sample(part, t) for part in vector]) for sample, t in sides)
    size = np.linalg.norm(before, axis=0) + np.linalg.norm(after, axis=0)
    found = np.zeros(events.shape[1], dtype=bool)
    for level in (
        level for level in switches(holding("list", *vector)) if "t" not in level.variables
    ):
        normal = np.array([sides[0][0](slope) for slope in gradient(level, len(vector))])
        across = np.abs(((after - before) * normal).sum(axis=0))
        crosses = sides[0][0](level) * sides[1][0](level) <= 0
        found |= crosses & (across < MATCHED * size * np.linalg.norm(normal, axis=0))
    return found


def jumps_between(tree: Node, first: Array, second: Array) -> tuple[Array, Array]:
    """On which lines between these (x, …, t) the tree jumps, and where.

    On each it homes in on the part whose change the derivative explains least. A change that is
    still there when that part is 1e-11 of the line is a jump.
    """
    direction, lines = second - first, np.arange(first.shape[1])
    low, width, size = np.zeros(len(lines)), 1.0, 0.0  # the part of each line that is left
    for parts in ZOOMS:
        width /= parts
        along = low[:, None] + width * np.arange(parts + 1)
        values, slopes = _along(tree, first[..., None] + direction[..., None] * along, direction)
        changes = np.diff(values)
        by_trapezoid = width * slopes[:, 1:] - width * np.diff(slopes) / 2
        worst = np.nan_to_num(np.abs(changes - by_trapezoid)).argmax(axis=1)
        low, size = low + width * worst, size or float(np.quantile(np.abs(values), 0.99))
    return np.abs(changes[lines, worst]) > LEAST_JUMP * size, first + direction * low


def _along(tree: Node, events: Array, direction: Array) -> tuple[Array, Array]:
    """Values and directional derivatives at (x, …, t) given as (d + 1, lines, points)."""
    sample, t, names = Sampler(events[:-1]), events[-1], [*AXES[: len(events) - 1], "t"]
    partials = zip(names, direction, strict=True)
    slopes = sum(
        sample(derivative(tree, name), t) * step[:, None] for name, step in partials if step.any()
    )
    return np.nan_to_num(sample(tree, t)), np.asarray(slopes)
