"""‖u − U‖ and ‖∇(u − U)‖ at many times for the price of one quadrature.

With u = Σ wᵢφᵢ, split each φᵢ into its interpolant Wᵢ and a remainder ρᵢ. Then u − U = Σ wᵢρᵢ + θ
with θ = Σ wᵢWᵢ − U in the space. Both parts are as small as the error, so nothing cancels.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..common.arrays import TINY, Array, Sparse
from ..common.cache import Cached
from ..discrete.error_rule import ErrorRule, Remainders
from ..discrete.lift import Lift
from ..discrete.patches import Patch
from ..discrete.samples import Sampled, SampledPatches, with_samplers
from ..discrete.unknowns import Unknowns
from ..equation.expansion import Expansion
from ..equation.profiles import Profiles
from ..formulas.calculus import gradient
from ..formulas.tree import Node
from ..linalg.blocks import combined, inner
from .states import States, Subspace

CANCELLED = 1e-6  # a square this far below its terms has lost too many digits


@dataclass(frozen=True)
class SquaredError:
    """One norm of the error, squared, as a quadratic form in w and θ."""

    patches: Callable[[], Iterator[Patch]]  # the quadrature that it was made with
    doubts: Array  # for each ρᵢ, the root of the quadrature error left in ‖ρᵢ‖²
    interpolants: Array  # Wᵢ
    remainders: Array  # (ρᵢ, ρⱼ)
    cross: Array  # (ρᵢ, v)
    gram: Sparse  # (v, v′)

    def norms(self, w: Array, states: Array) -> tuple[Array, Array]:
        """For rows of weights and states: the errors, and where cancellation has spoiled them."""
        theta = w @ self.interpolants - states
        # Squares of a decayed solution would underflow.
        scale = np.maximum(np.abs(w).max(axis=1), np.abs(theta).max(axis=1))[:, None] + TINY
        w, theta = w / scale, theta / scale
        inside = np.einsum("rn,nr->r", theta, self.gram @ theta.T)
        total = ((w @ self.remainders + 2 * theta @ self.cross.T) * w).sum(axis=1) + inside
        size = (np.abs(w) @ np.sqrt(np.abs(np.diag(self.remainders)))) ** 2 + inside
        return scale[:, 0] * np.sqrt(np.maximum(total, 0)), total < CANCELLED * size

    def without(self, lifts: Array, unknowns: Unknowns) -> SquaredError:
        """The same form for W. The boundary values are u's, so L = Σ wᵢLᵢ with u's own weights."""
        free, gram = unknowns.free, unknowns.restrict(self.gram)
        interpolants = (self.interpolants - lifts)[:, free]
        return replace(self, interpolants=interpolants, cross=self.cross[:, free], gram=gram)

    def within(self, subspace: Subspace) -> SquaredError:
        """The same form for states given by coordinates: what the subspace misses of W joins ρ."""
        inside = subspace.coordinates(self.interpolants)
        missed = self.interpolants - combined(inside, subspace.vectors)
        cross = self.cross + [self.gram @ row for row in missed]
        remainders = self.remainders + self.cross @ missed.T + missed @ cross.T
        gram = subspace.restrict(self.gram)
        cross = inner(cross, subspace.vectors)
        return replace(self, interpolants=inside, remainders=remainders, cross=cross, gram=gram)


class ErrorNorms:
    def __init__(self, unknowns: Unknowns, exact: Node, end: float, lift: Lift | None) -> None:
        self._unknowns, self._lift, space = unknowns, lift, unknowns.space
        self._space, self._patches = space, SampledPatches(space)
        self._rule = ErrorRule(space)
        least = self._rule.least_degree
        proven = {least if named is None else named for named in space.error_rules}
        self._expansion = Expansion(
            [exact],
            end,
            lambda features: space.sample_points(
                proven, features if None in space.error_rules else None
            ),
            also=gradient(exact, space.dimension),
        )
        self._forms = Cached(
            self._assemble, lambda profiles: 24 * space.size * len(profiles.fields)
        )
        self._reduced: Cached[tuple[Profiles, Subspace], list[SquaredError]] = Cached(
            lambda key: self._reduce(*key),
            lambda key: 32 * len(key[1].vectors) * len(key[0].fields),
        )

    def is_a_short_sum(self, spacing: float) -> bool:
        """Whether times this far apart need so few quadratures that any others come free."""
        return self._expansion.separable or all(self._expansion.cover(spacing))

    def errors(self, states: States, spacing: float) -> Array:
        """(3, states): the L² and H¹ errors, and the larger part of either that quadrature leaves
        in doubt. The caller's times are about `spacing` apart."""
        errors, done = np.zeros((3, len(states))), 0
        for profiles, w in self._expansion.at(states.times, spacing):
            some = slice(done, done := done + len(w))
            errors[:, some] = self._errors(profiles, w, states[some])
        return errors

    def _errors(self, profiles: Profiles, w: Array, states: States) -> Array:
        errors, subspace = np.zeros((3, len(w))), states.frame.subspace
        if subspace and not profiles.snapshot:
            forms, rows = self._reduced((profiles, subspace)), states.rows
        else:
            forms, rows = self._forms(profiles), states.nodal()
        for order, form in enumerate(forms):
            errors[order], spoiled = form.norms(w, rows)
            for i in np.flatnonzero(spoiled):
                errors[order, i] = self._afresh(profiles, w[i], states[i : i + 1].nodal()[0], order)
            if form.doubts.any():
                doubt = np.where(w != 0, np.abs(w) * form.doubts, 0).sum(axis=1) / errors[order]
                errors[2] = np.fmax(errors[2], doubt**2 / 2)
        return errors

    def _reduce(self, profiles: Profiles, subspace: Subspace) -> list[SquaredError]:
        forms = self._forms(profiles)
        if self._lift:
            forms = [
                form.without(self._lift.extensions(profiles), self._unknowns) for form in forms
            ]
        return [form.within(subspace) for form in forms]

    def _afresh(self, profiles: Profiles, w: Array, state: Array, order: int) -> float:
        """One error where the terms of a form cancel: in the full space, else by quadrature."""
        form = self._forms(profiles)[order]
        found, spoiled = form.norms(w[None], state[None])
        if not spoiled[0]:
            return float(found[0])
        total, padded = 0.0, np.append(state, 0)[None]
        for patch in form.patches():
            u = np.tensordot(w, profiles.sample(patch.sampler(), order), 1)
            total += patch.gram(u - patch.expand(padded, order)).item()
        return total**0.5

    def _assemble(self, profiles: Profiles) -> list[SquaredError]:
        """The forms of the L² and the H¹ error."""
        space, remainders = self._space, Remainders.of(profiles, self._space)
        degrees = self._rule.degrees(remainders) if None in space.error_rules else [0, 0]
        rules = [
            self._rule.plain[degree] if named is None else space.grid.shape.rule(named)
            for degree, named in zip(degrees, space.error_rules, strict=True)
        ]
        integrals: dict[int, tuple[Array, Array]] = {}
        for orders in [[0, 1]] if rules[0] is rules[1] else [[0], [1]]:  # one pass, if possible
            sampled = self._patches(rules[orders[0]], profiles, orders)
            integrals |= _integrate(remainders, orders, sampled)
        forms = []
        for order, (degree, named) in enumerate(zip(degrees, space.error_rules, strict=True)):
            patches, doubts = partial(space.patches, rules[order]), np.zeros(len(profiles.fields))
            squares = np.diag(integrals[order][0])
            default = named is None
            if default and (composite := self._rule.composite(remainders, order, degree, squares)):
                doubts = np.sqrt(composite.errors)
                if composite.differs_from(degree):
                    patches = partial(composite.patches, space, degree)
                    integrals |= _integrate(remainders, [order], with_samplers(patches()))
            interpolants, gram = remainders.interpolants[:, :-1], space.gram(order, named)
            products, cross = integrals[order]
            forms.append(SquaredError(patches, doubts, interpolants, products, cross[:, :-1], gram))
        return forms


def _integrate(
    remainders: Remainders, orders: list[int], patches: Sampled
) -> dict[int, tuple[Array, Array]]:
    """For each order, (ρᵢ, ρⱼ) and (ρᵢ, v)."""
    count, length = remainders.interpolants.shape
    integrals = {order: (np.zeros((count, count)), np.zeros((count, length))) for order in orders}
    for patch, sample in patches:
        for order, (products, cross) in integrals.items():
            rho = remainders.on(patch, order, sample)
            products += patch.gram(rho)
            patch.add_moments(cross, rho, order)
    return integrals
