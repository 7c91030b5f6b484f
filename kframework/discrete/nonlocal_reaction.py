"""A reaction g(u, x, t, s, I₁, I₂, …) that depends on s, or on integrals Iₖ = ∫ hₖ(u, x, t).

The integrals take the rule of G itself, so that g = h − I/|Ω| conserves ∫U exactly. Each number N
adds (∫ ∂g/∂N v)·N′ to ∂G/∂U, which has rank one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from math import isfinite, nan
from typing import Protocol

import numpy as np

from ..common.arrays import TINY, Array
from ..common.copies import shallow_copy
from ..common.errors import CellFailure
from ..formulas.calculus import derivative
from ..formulas.evaluate import Sampler
from ..formulas.of_solution import integral_name
from ..formulas.substitution import SOME_VALUE, substitute, with_solution
from ..formulas.tree import Node, add, variable
from ..plugin.differences import slopes_by_differences
from .discretization import Discretization
from .reaction import Derivative, DiscreteReaction, Rule, moments
from .singularities import Poles, denominators
from .unknowns import Unknowns

S = variable("s")

Gradient = Callable[[Array], complex]  # v ↦ N′(U)·v


class OfWhole(Protocol):
    """s as a function of all coefficients of U."""

    def __call__(self, u: Array, t: float, /) -> float: ...

    def derivative(self, u: Array, t: float, /) -> Gradient: ...


class NonlocalReaction(DiscreteReaction):
    can_be_compiled = False
    _s: OfWhole

    def __init__(self, space: Discretization, g: Node, integrands: Sequence[Node]) -> None:
        super().__init__(space, g, integrands)
        self._integrals = {variable(integral_name(k)): h for k, h in enumerate(integrands)}
        self._names = [*self._integrals, *[S] * ("s" in g.variables)]

    def with_s(self, s: OfWhole) -> NonlocalReaction:
        """For a run with this functional."""
        _ = self._sampled  # which all runs share
        other = shallow_copy(self)
        other._s = s
        return other

    def _numbers(self, state: Array, t: float, sampled: Rule) -> dict[Node, float]:
        numbers, padded = dict.fromkeys(self._integrals, 0.0), np.append(state, 0)[None]
        for patch, sample in sampled() if numbers else ():
            u = patch.expand(padded, 0)[0, 0]
            for name, h in self._integrals.items():
                numbers[name] += float(patch.integrals(with_solution(h, sample, t, u)).sum())
        if not isfinite(sum(numbers.values())):
            where = f"U lies between {state.min():.6g} and {state.max():.6g}"
            raise CellFailure(
                f"an integral in the reaction is infinite or undefined, where {where}"
            )
        return numbers | ({S: self._s(state, t)} if S in self._names else {})

    def derivative(self, state: Array, t: float, unknowns: Unknowns) -> Derivative:
        numbers, padded = self._numbers(state, t, lambda: self._sampled), np.append(state, 0)[None]

        def vector(values: Callable[..., Array]) -> Array:
            return moments(values, padded, lambda: self._sampled)

        def gradient(name: Node) -> Gradient:
            if name is S:
                return self._s.derivative(state, t)
            return vector(partial(_slope_in_u, self._integrals[name], t=t)).dot

        columns = [vector(partial(self._slope_in, name, numbers, t=t)) for name in self._names]
        local = super().derivative(state, t, unknowns)
        return WithRankOnes(local, unknowns, columns, list(map(gradient, self._names)))

    def _slope_in(
        self, name: Node, numbers: Mapping[Node, float], sample: Sampler, t: float, u: Array
    ) -> Array:
        if self._slope:
            return with_solution(derivative(self._g, name.value), sample, t, u, numbers)

        def g(values: Array) -> Array:  # a Python function, which gets one s at a time
            return with_solution(self._g, sample, t, u, {**numbers, name: float(values.flat[0])})

        return slopes_by_differences(g, np.full(u.shape, numbers[name]))

    def slopes(self, state: Array, t: float, unknowns: Unknowns) -> tuple[float, float]:
        """No least growth follows from ∂g/∂u, which the numbers may cancel."""
        return nan, self.derivative(state, t, unknowns).largest

    def poles(self) -> Poles:
        """Those of the integrands; and of g, unless its numbers move them."""
        names = [name.value for name in self._names]
        stay = all(part.variables.isdisjoint(names) for part in denominators(self._g))
        g = reduce(lambda g, name: substitute(g, name, SOME_VALUE), names, self._g)
        return Poles(add(*[g] * stay, *self._integrands), lambda: self._sampled, self._reach)

    def potential(self, state: Array, t: float, finer: int = 0) -> float:
        return nan


def _slope_in_u(h: Node, sample: Sampler, t: float, u: Array) -> Array:
    """That of |u|^½·u is 0·∞ at u = 0."""
    return np.nan_to_num(
        with_solution(derivative(h, "u"), sample, t, u), posinf=np.inf, neginf=-np.inf
    )


class WithRankOnes(Derivative):
    """The local part of ∂G/∂W, plus Σ column·gradient(v). Both are given over all functions."""

    is_local = False

    def __init__(
        self, local: Derivative, unknowns: Unknowns, columns: list[Array], gradients: list[Gradient]
    ) -> None:
        vars(self).update(vars(local))
        self._pairs, mass = list[tuple[Array, Gradient]](), unknowns.space.gram(0)
        for column, gradient in zip(columns, gradients, strict=True):
            v = self._whole(column[unknowns.free] / mass.diagonal()[unknowns.free])
            growth = (v @ column) * gradient(v).real / (v @ (mass @ v) + TINY)  # along the column
            if isfinite(growth):
                self._pairs.append((column[unknowns.free], gradient))
                self.largest += max(growth, 0.0)
            else:
                self.exists = False

    def _whole(self, v: Array) -> Array:
        whole = np.zeros(self._size)
        whole[self._unknowns.free] = v
        return whole

    def apply(self, v: Array) -> Array:
        if np.iscomplexobj(v):
            return self.apply(v.real) + 1j * self.apply(v.imag)
        whole = self._whole(v)
        return sum((column * gradient(whole) for column, gradient in self._pairs), super().apply(v))
