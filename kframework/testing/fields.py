"""Checks of a functional or a measure, on the interpolants of a smooth function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, partial
from math import isclose, log2

import numpy as np

from ..common.arrays import TINY, Array
from ..common.errors import CellFailure
from ..discrete.discretization import Discretization, Quadrature
from ..discrete.unknowns import Unknowns
from ..formulas.parser import parse
from ..formulas.tree import AXES
from ..measuring.error_norms import ErrorNorms
from ..measuring.exact_target import ExactTarget, finite_values
from ..measuring.fields import DiscreteField, Sites, number_from, settle
from ..measuring.forms import Forms
from ..measuring.gauge import Wanted
from ..measuring.ladder import ONCE, Points, Settled
from ..measuring.states import Frame, States
from ..measuring.tally import Tally
from ..measuring.true_functional import true_functional
from ..plugin.fields import Functional, Measure, form_of, is_error
from ..plugin.formula import formulas_of
from ..plugin.registry import Registry
from .findings import Finding, Verdict, gather

MESHES = {2: ("unit-square", 8), 1: ("unit-interval", 16), 3: ("unit-cube", 3)}  # tried in turn
TIME = 0.5


class _Sample:
    """A positive function of no symmetry, and its interpolant in P2 on a mesh so much `finer`."""

    def __init__(self, plugin: Functional | Measure, dimension: int, finer: int = 1) -> None:
        registry, (mesh, n) = Registry(), MESHES[dimension]
        self.plugin, self.mesh = plugin, registry.require("mesh", mesh).cls()
        p2 = registry.require("space", "p2").cls()
        space = Discretization(self.mesh.build(n * finer), p2, Quadrature())
        self.u = parse("*".join(f"sin(pi*{x})*exp({x}/2)" for x in AXES[:dimension]), AXES)
        self.state = space.functions.interpolate(partial(finite_values, self.u, TIME, "u"))[:, 0]
        self.forms = Forms(unknowns := Unknowns(space), sites := Sites(space))
        self.target = ExactTarget(self.u, ErrorNorms(unknowns, self.u, 1, None), sites, 1)

    def called(self, scale: float = 1) -> Settled:
        """The plugin's own value for a multiple of the interpolant."""
        plugin, sites = self.plugin, self.forms.sites

        def number(on: Points, state: Array) -> float:
            u = (self.target.field(on, TIME), TIME) if isinstance(plugin, Measure) else ()
            return number_from("it", TIME, plugin, DiscreteField(on, sites, state), *u)

        return settle(sites.ladder(formulas_of(plugin)), number, scale * self.state, ONCE)

    def by_form(self) -> float:
        states, form = (
            States.given(Frame(), self.state[None], np.array([TIME])),
            form_of(self.plugin),
        )
        if form and isinstance(self.plugin, Functional):
            return float(self.forms(form).values(states)[0])
        assert isinstance(self.plugin, Measure)
        tally = Tally([Wanted("value", self.plugin)], self.forms, self.target)
        return float(tally.add(states)["value"][0])


def examine(plugin: Functional | Measure) -> Iterator[Finding]:
    @cache
    def dimension() -> int:
        """The first in which it works."""
        failures = []
        used = {axis for tree in formulas_of(plugin) for axis in tree.variables}
        for d in (d for d in MESHES if used.isdisjoint(AXES[d:])):
            try:
                _Sample(plugin, d).called()
                return d
            except CellFailure as failure:
                failures.append(failure)
        raise failures[0]

    def value() -> Verdict:
        sample = _Sample(plugin, dimension())
        first, _, again = sample.called(), sample.called(scale=0.5), sample.called()
        if first.value != again.value:
            return False, "it changes between calls; it must depend on its arguments alone"
        u = " · ".join(f"exp({x}/2) sin(π{x})" for x in AXES[: dimension()])
        return True, f"{first.value:.6g} for the interpolant in P2 of u = {u}"

    def quadrature() -> Verdict:
        doubt = _Sample(plugin, dimension()).called().doubt
        return None, f"two rules agree to {max(doubt, 1e-15):.0e}"

    def form() -> Verdict:
        sample = _Sample(plugin, dimension())
        declared, called = sample.by_form(), sample.called().value
        if not isclose(declared, called, rel_tol=1e-5, abs_tol=1e-12):
            return False, f"it gives {declared:.6g}, and a call gives {called:.6g}"
        return True, "it agrees with a call"

    def limit() -> Verdict:
        coarse, fine = (_Sample(plugin, dimension(), finer) for finer in (1, 4))
        true = 0.0
        if isinstance(plugin, Functional):
            true = true_functional(plugin, fine.u, 1, fine.mesh.domain(1))(1, lambda _: None)(TIME)
        before, after = (abs(sample.called().value - true) for sample in (coarse, fine))
        if after <= 1e-9 * (1 + abs(true)):
            return True, f"the values for P2 interpolants meet {true:.6g}"
        order = log2((before + TINY) / after) / 2
        tends = "tend" if order > 0.4 else "do not tend"
        return (
            order > 0.4,
            f"the values for P2 interpolants {tends} to {true:.6g} (order {order:.1f})",
        )

    checks: dict[str, Callable[[], Verdict]] = {"quadrature": quadrature}
    checks |= {"form": form} if form_of(plugin) else {}
    if isinstance(plugin, Functional) or is_error(plugin.name):
        checks["exact solution"] = limit
    yield (first := next(gather({"value": value})))
    if first.passed:
        yield from gather(checks)
