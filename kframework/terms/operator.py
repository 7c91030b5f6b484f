"""The diffusivity κ and Robin's β, which make the operator A; and the pseudo-parabolic εAu_t."""

from collections.abc import Iterable, Mapping, Sequence
from math import isqrt
from typing import Any

import numpy as np

from ..common.arrays import Array, Sparse, noise
from ..common.errors import CellFailure, InputError
from ..discrete.assembly import weighted_gram
from ..discrete.discretization import Discretization
from ..discrete.facets import Facets
from ..discrete.patches import Patch, weighted_stiffness
from ..equation.exact_solution import place
from ..equation.features import Pieces
from ..formulas.calculus import derivative, laplacian, tensor
from ..formulas.conditions import Condition
from ..formulas.evaluate import VARIABLES, Sampler
from ..formulas.tokens import names_in
from ..formulas.tree import AXES, ONE, ZERO, Node, add, holding, multiply, negate, number, power
from ..linalg.definite import flaw_of
from ..measuring.fields import Sites
from ..stepping.remedies import BY_S
from ..stepping.trial_problem import Feature, M
from .term import Number, Parts, Term

SYMMETRIC = 1e-12  # of κ's size
HIGH = 20  # degrees more than 2p: the most that a space's own rule for κ is taken to have
OTHER_ENERGY = Feature(
    "κ or β, with which system.energy is not s", {"s": lambda u: (u @ M @ u, 2 * M @ u)}, (BY_S,)
)


class _InStiffness(Term):
    variables, trials = AXES, (OTHER_ENERGY,)

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        if used := sorted((names_in(text) - constants.keys()) & {"t", "u", "s"}):
            remedy = "" if "u" in used else f"; the coefficient a may depend on {used[0]}"
            raise InputError(f"{cls.symbol} cannot depend on {used[0]}, only on x, y, z{remedy}")
        return super().read(text, constants, exact)

    def _require_known_to(self, space: Discretization) -> None:
        if space.has_own_stiffness and not space.takes_diffusivity:
            raise CellFailure(
                f"the space brings its own stiffness matrix, which knows nothing of {self.symbol}; "
                "to assemble A, its `elements` must take `diffusivity`, with no default"
            )


class Diffusivity(_InStiffness):
    key, symbol, neutral = "diffusivity", "κ", ONE
    writes = ("div", "∇·(κ*∇{})"), ("normal", "κ*∇{}·n")

    @classmethod
    def read_list(cls, rows: Sequence[Any], constants: Mapping[str, float]) -> Node:
        if not (rows and all(isinstance(r, list | tuple) and len(r) == len(rows) for r in rows)):
            raise InputError(
                'a matrix is a list of rows, and square, as in [["2", "x"], ["x", "1"]]. To '
                "compare several κ, use a name that has a list under [parameters]"
            )
        if any(callable(entry) for row in rows for entry in row):
            raise InputError("the entries of a matrix must be formulas")
        return holding("list", *(cls.read(str(e), constants, None) for row in rows for e in row))

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        if exact and self.formula.op == "function":
            raise InputError("with an exact solution it must be a formula, since f is derived")

    def check_on(self, space: Discretization) -> None:
        grid, d = space.grid, space.dimension
        if self.formula.op == "list" and (size := isqrt(len(self.entries))) != d:
            raise InputError(f"κ is a {size} × {size} matrix, but the mesh is {d}D")
        self.values(Sampler(grid.points.T), may_lack_a_value=True)  # as x²/(x² + y²) does
        some = grid.points[grid.cells[:: len(grid.cells) // 3000 + 1]]
        self.values(Sampler(grid.shape.rule(3).points(some)))

    def values(
        self, sample: Sampler, may_lack_a_value: bool = False
    ) -> dict[tuple[int, int], Array]:
        """Those of its entries, if they are sound at these points."""
        found = {at: sample(entry) for at, entry in tensor(self.formula, sample.dimension).items()}
        is_matrix = self.formula.op == "list"
        kappa = _matrices(found, sample) if is_matrix else found[0, 0][..., None, None]
        size = np.abs(kappa).max(axis=(-2, -1))
        with np.errstate(all="ignore"):
            skew = np.abs(kappa - kappa.swapaxes(-2, -1)).max(axis=(-2, -1))
            is_definite = _is_definite(kappa)
        flaws = {
            "is infinite": np.isinf(size),
            "is undefined": np.isnan(size) & (not may_lack_a_value),
            "is not symmetric": skew > SYMMETRIC * size,
            f"is not positive{' definite' * is_matrix}": ~is_definite & ~np.isnan(size),
        }
        for flaw, where in flaws.items():
            if where.any():
                point = np.array([sample(x)[where][0] for x in VARIABLES[: sample.dimension]])
                value = kappa[where][0] if is_matrix else kappa[where][0, 0, 0]
                shown = np.vectorize(lambda v: float(f"{v:.4g}"))(value).tolist()
                raise InputError(f"κ {flaw} at {place(point)}, where it is {shown}")
        return found

    def details(self) -> list[Node]:
        """Also the resistances, which show what κ does where it is small."""
        diagonal = self.entries[:: isqrt(len(self.entries)) + 1]
        return [*self.entries, *(power(entry, -1) for entry in diagonal)]

    def operator(self, u: Node, without: Parts) -> Parts:
        return without._replace(inside=negate(laplacian(u, self.formula)))

    def stiffness(self, space: Discretization, without: Sparse) -> Sparse:
        self._require_known_to(space)
        self.check_on(space)
        sites = Sites(space)
        # Unlike factors, lest the entries cancel.
        weight = add(*(multiply(number(1 + k / 7), e) for k, e in enumerate(self.entries)))
        pieces = sites.pieces([weight])
        if space.has_own_stiffness:
            space.doubts["κ"] = _missed_by_whole_cells(space, weight, pieces) if pieces else 0.0
            return space.stiffness_with(self._at_points)
        using, space.doubts["κ"] = sites.rule_for(weight, order=1, power=2)
        patches = space.patches_on(using, pieces) if pieces else space.patches(using)
        return weighted_stiffness(patches, lambda patch: self.values(patch.sampler()), space.size)

    def _at_points(self, points: Array) -> Array:
        """From (q, d) to (q, d, d)."""
        return _matrices(self.values(sample := Sampler(np.transpose(points))), sample)


def _missed_by_whole_cells(space: Discretization, weight: Node, pieces: Pieces) -> float:
    """Of ∫ weight·|∇U|² for a random U, in the cells that are cut into pieces, by a high rule."""
    u, cut = np.append(noise(space.size), 0)[None], pieces.select(pieces.depths > 0)

    def energy(patches: Iterable[Patch]) -> float:
        fields = ((p, p.expand(u, 1) * np.abs(p.sampler()(weight)) ** 0.5) for p in patches)
        return float(sum(patch.squares(field).sum() for patch, field in fields))

    whole = space.patches(2 * space.degree + HIGH, np.unique(cut.cells))
    in_pieces = space.patches_on(space.grid.shape.rule(space.load_rule), cut)
    return abs(energy(whole) / energy(in_pieces) - 1)


def _matrices(entries: dict[tuple[int, int], Array], sample: Sampler) -> Array:
    kappa = np.zeros((*sample.shape, sample.dimension, sample.dimension))
    for (i, j), values in entries.items():
        kappa[..., i, j] = values
    return kappa


def _is_definite(kappa: Array) -> Array:
    """By the pivots of Gauss's elimination."""
    definite = np.asarray(kappa[..., 0, 0] > 0)
    if kappa.shape[-1] == 1:
        return definite
    rest = kappa[..., 1:, 1:] - kappa[..., 1:, :1] * (kappa[..., :1, 1:] / kappa[..., :1, :1])
    return definite & _is_definite(rest)


class Robin(_InStiffness):
    key, symbol, place = "robin", "β", "neumann"
    writes = (("robin", "({normal} + β*{})"),)

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        if self.formula is not ZERO and not neumann:
            raise InputError('it needs a Neumann boundary, such as neumann = "x = 1" or "all"')

    def operator(self, u: Node, without: Parts) -> Parts:
        return without._replace(neumann=multiply(self.formula, u))

    def stiffness(self, space: Discretization, without: Sparse) -> Sparse:
        self._require_known_to(space)
        least = [(np.inf, "")]

        def beta(patch: Patch) -> Array:
            values, points = Sampler(patch.points)(self.formula), patch.points
            if not (finite := np.isfinite(values)).all():
                raise InputError(f"β is infinite or undefined at {place(points[:, ~finite][:, 0])}")
            least.append((values.min(), place(points[:, values == values.min()][:, 0])))
            return values

        patches, space.doubts["β"] = Facets(space, space.neumann).weighted_by(self.formula)
        with_robin = without + weighted_gram(space, 0, patches, beta)
        value, where = min(least)
        free = np.flatnonzero(~space.functions.fixed)
        if value < 0 and flaw_of((with_robin + with_robin.T)[free][:, free], space.dimension):
            raise InputError(
                f"β makes K indefinite, so that some mode would grow by diffusion; it is "
                f"{value:.4g} at {where}"
            )
        return with_robin


class PseudoParabolic(Number):
    key, symbol, role = "pseudo_parabolic", "ε", "inertial"
    writes = ("inertia", "− ε*{div}"), ("inertia_on_boundary", "ε*{robin} +")

    def check(self, end: float, exact: Node | None, neumann: Sequence[Condition]) -> None:
        if self.epsilon < 0:
            raise InputError(f"ε must not be negative, but is {self.epsilon:g}")

    @property
    def epsilon(self) -> float:
        return float(self.formula.value)

    def applied_to(self, u: Node, au: Parts) -> Parts:
        return au.map(lambda part: multiply(self.formula, derivative(part, "t")))
