"""How much of each datum a space cannot hold. Two references that both miss it share an error."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from ..common.arrays import TINY, UNDERFLOW, Array
from ..common.errors import CellFailure
from ..discrete.discretization import Discretization, Quadrature
from ..discrete.facets import Facets
from ..discrete.load_rule import LoadRule, Moments
from ..equation.boundary import Boundary
from ..equation.expansion import Expansion
from ..equation.neumann_part import NeumannPart
from ..equation.past.convolved import Convolved
from ..equation.profiles import Profiles
from ..formulas.tree import AXES
from ..plugin.spaces import Space
from ..terms.discrete_problem import DiscreteProblem

SAMPLE_TIMES = (0.29, 0.71, 1)  # parts of the run, unlikely all to be zeros of a datum
NOT_MISSED = 1e-10  # a squared part that is only rounding


def missed_data(discrete: DiscreteProblem, plugin: Space) -> dict[str, Array]:
    """By the symbol of each datum, ‖φ − Pφ‖²/‖φ‖² for its profiles φ. P is the L² projection where
    the datum lives, and for b the interpolation."""
    found = defaultdict[str, list[float]](list)
    for symbol, parts in _missed(discrete, plugin):
        found[symbol].extend(parts)
    return {name: np.where(np.array(p) > NOT_MISSED, p, 0) for name, p in found.items()}


def _missed(discrete: DiscreteProblem, plugin: Space) -> Iterator[tuple[str, Array]]:
    space, problem, end = discrete.space, discrete.problem, discrete.problem.end_time

    def some(expansion: Expansion | Convolved) -> list[Profiles]:
        read = expansion.reader(end)
        return list(dict.fromkeys(read(part * end)[0] for part in SAMPLE_TIMES))

    def outside(of: Discretization, moments: Moments) -> Array:
        seen = of.gram(0).diagonal() > 0  # functions that live on Γ_D alone have no mass
        mass = of.gram(0) if seen.all() else of.gram(0)[seen][:, seen]
        kept = [v @ discrete.pencil.solve_like(mass, v, False) for v in moments.vectors[:, seen]]
        whole = np.diag(moments.gram)
        return np.where(whole > UNDERFLOW, 1 - kept / (whole + TINY), 0)

    @cache
    def free() -> Discretization:
        """With the functions on Γ_D, without which a layer along it could hide what is missed."""
        with suppress(CellFailure):
            whole = Discretization(space.grid, plugin, Quadrature(), Boundary(has_values=True))
            return whole.for_projections
        return space

    yield "u₀", outside(space, discrete.initial_moments)
    true = partial(LoadRule(space.for_projections).moments, order=0, what="f")
    for load, source in zip(problem.loads, discrete.sources, strict=True):
        for profiles in some(source.expansion):
            if load.part == "inside":  # a space's own rule may not see all of f
                yield "f", outside(space, (source.moments if space.adapts_load else true)(profiles))
            else:
                on_neumann = Facets(free(), space.neumann)
                yield "q", on_neumann.outside(profiles, int(load.part == "outward"))
    if lift := discrete.lift:
        for profiles in some(lift.expansion):
            yield "b", Facets(space, space.dirichlet).missed(profiles, lift.extensions(profiles))
    for term in problem.terms:
        for detail in (tree for tree in term.details() if not tree.variables.isdisjoint(AXES)):
            times = SAMPLE_TIMES if "t" in detail.variables else (0,)
            profiles = Profiles(tuple((detail, part * end) for part in times))
            parts = np.zeros(len(times))
            with suppress(CellFailure):  # a part of a formula need not be finite by itself
                if term.place == "inside":
                    parts = outside(free(), LoadRule(free()).moments(profiles, 0, term.symbol))
                else:
                    parts = Facets(free(), space.neumann).outside(profiles, 0)
            yield term.symbol, parts
    # An exact solution solves the problem wherever Γ_N ends, since its b and q are derived.
    if problem.neumann and not problem.exact and space.dimension > 1:
        yield "the ends of Γ_N", np.array([NeumannPart(space.grid, problem.neumann).misplaced])
