"""‖u − U‖ and ‖∇(u − U)‖ at many times for the price of one quadrature.

With u = Σ wᵢφᵢ, split each φᵢ into its interpolant Wᵢ and a remainder ρᵢ. Then u − U = Σ wᵢρᵢ + θ
with θ = Σ wᵢWᵢ − U in the space. Both parts are as small as the error, so nothing cancels.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

import numpy as np

from ..arrays import Array, Sparse
from ..formulas.calculus import gradient
from ..formulas.evaluate import Sampler
from ..formulas.tree import Node
from .caching import Recent
from .discretization import Choice, Discretization
from .expansion import Block, Expansion


class Subspace(Protocol):
    vectors: Array  # a basis, in rows

    def coordinates(self, functions: Array) -> Array:
        """The coordinates of the projections of these rows."""

    def restrict(self, matrix: Sparse) -> Array:
        """V A Vᵀ."""


@dataclass(frozen=True)
class Form:
    """One norm of the error, squared, as a quadratic form in w and θ."""

    rule: Choice
    interpolants: Array  # Wᵢ
    remainders: Array  # (ρᵢ, ρⱼ)
    cross: Array  # (ρᵢ, v)
    gram: Sparse  # (v, v′)

    def norms(self, w: Array, states: Array) -> tuple[Array, Array]:
        """For rows of weights and states: the errors, and where cancellation has spoiled them."""
        theta = w @ self.interpolants - states
        # Squares of a decayed solution would underflow.
        scale = np.maximum(np.abs(w).max(axis=1), np.abs(theta).max(axis=1))[:, None] + 1e-300
        w, theta = w / scale, theta / scale
        inside = np.einsum("rn,nr->r", theta, self.gram @ theta.T)
        total = ((w @ self.remainders + 2 * theta @ self.cross.T) * w).sum(axis=1) + inside
        size = (np.abs(w) @ np.sqrt(np.abs(np.diag(self.remainders)))) ** 2 + inside
        return scale[:, 0] * np.sqrt(np.maximum(total, 0)), total < 1e-6 * size

    def within(self, subspace: Subspace) -> Form:
        """The same form for states given by coordinates: what the subspace misses of W joins ρ."""
        inside = subspace.coordinates(self.interpolants)
        missed = self.interpolants - inside @ subspace.vectors
        cross = self.cross + (self.gram @ missed.T).T
        remainders = self.remainders + self.cross @ missed.T + missed @ cross.T
        gram = subspace.restrict(self.gram)
        return Form(self.rule, inside, remainders, cross @ subspace.vectors.T, gram)


class Meter:
    def __init__(self, space: Discretization, exact: Node, end: float) -> None:
        self._space = space
        self._least_degree = 2 * space.degree + 3  # the squared error has 2p + 2 at leading order
        proven = {self._least_degree if rule is None else rule for rule in space.error_rules}
        self._expansion = Expansion(
            [exact],
            end,
            lambda: (patch.points for choice in proven for patch in space.patches(choice)),
            also=gradient(exact, space.dimension),
        )
        self._forms = Recent(self._assemble, lambda block: 24 * space.size * len(block.shapes))
        self._reduced: Recent[tuple[Block, Subspace], list[Form]] = Recent(
            lambda key: [form.within(key[1]) for form in self._forms(key[0])],
            lambda key: 32 * len(key[1].vectors) * len(key[0].shapes),
        )

    def errors(
        self, times: Array, states: Array, spacing: float, subspace: Subspace | None
    ) -> Array:
        """(2, times): the L² and H¹ errors of states given in rows."""
        read = self._expansion.reader(spacing)
        errors, done = np.empty((2, len(times))), 0
        for block, group in groupby(map(read, times.tolist()), key=lambda terms: terms[0]):
            w = np.array([weights[0] for _, weights in group])
            forms = self._reduced((block, subspace)) if subspace else self._forms(block)
            for order, form in enumerate(forms):
                found, spoiled = form.norms(w, states[done : done + len(w)])
                for i in np.flatnonzero(spoiled):
                    state = states[done + i] @ subspace.vectors if subspace else states[done + i]
                    found[i] = self._afresh(block, w[i], state, order)
                errors[order, done : done + len(w)] = found
            done += len(w)
        return errors

    def _afresh(self, block: Block, w: Array, state: Array, order: int) -> float:
        """One error where the terms of a form cancel: in the full space, else by quadrature."""
        form = self._forms(block)[order]
        found, spoiled = form.norms(w[None], state[None])
        if not spoiled[0]:
            return float(found[0])
        total, padded = 0.0, np.append(state, 0)[None]
        for patch in self._space.patches(form.rule):
            u = np.tensordot(w, block.sample(Sampler(patch.points), order), 1)
            total += patch.gram(u - patch.expand(padded, order)).item()
        return total**0.5

    def _assemble(self, block: Block) -> list[Form]:
        space, count = self._space, len(block.shapes)
        padded = np.zeros((count, space.size + 1))
        # Any approximation serves as W, so a removable singularity at a node does no harm.
        at_nodes = block.sample(Sampler(space.nodes))[:, 0]
        padded[:, :-1] = np.where(np.isfinite(at_nodes), at_nodes, 0)
        default = self._sufficient_degree(block, padded) if None in space.error_rules else 0
        rules = [default if rule is None else rule for rule in space.error_rules]
        remainders, cross = np.zeros((2, count, count)), np.zeros((2, *padded.shape))
        for choice in set(rules):
            for patch in space.patches(choice):
                sample = Sampler(patch.points)
                for order in (order for order in (0, 1) if rules[order] == choice):
                    rho = block.sample(sample, order) - patch.expand(padded, order)
                    remainders[order] += patch.gram(rho)
                    patch.add_moments(cross[order], rho, order)
        return [
            Form(
                rule,
                padded[:, :-1],
                remainders[order],
                cross[order, :, :-1],
                space.gram(order, rule),
            )
            for order, rule in enumerate(rules)
        ]

    def _sufficient_degree(self, block: Block, padded: Array) -> int:
        """One that gives five digits of the errors; on a large mesh, as measured on a sample."""
        space, least = self._space, self._least_degree
        if len(space.dofs) < 20_000:
            return least + (8 if len(space.dofs) < 500 else 4)
        some = slice(None, None, max(1, len(padded) // 3))
        block, padded = Block(block.shapes[some]), padded[some]

        def squares(degree: int) -> Array:
            total = np.zeros((2, len(padded)))
            for patch in space.patches(degree, every=101):
                sample = Sampler(patch.points)
                for order in (0, 1):
                    total[order] += np.diag(
                        patch.gram(block.sample(sample, order) - patch.expand(padded, order))
                    )
            return total

        best = squares(least + 4)
        enough = (d for d in (least, least + 2) if np.allclose(squares(d), best, rtol=5e-6, atol=0))
        return next(enough, least + 4)
