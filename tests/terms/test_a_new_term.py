"""A term that the core does not have needs nothing but its own class. Here it is an absorption."""

from dataclasses import replace
from math import pi

import pytest
from pytest import approx
from scipy.optimize import brentq
from support import run

from kframework.formulas.parser import parse
from kframework.formulas.tree import add, multiply
from kframework.study import plan
from kframework.terms.term import Term


class Absorption(Term):
    """A = −Δ + c."""

    key, symbol, variables = "absorption", "c", ()

    def operator(self, u, without):
        return without._replace(inside=add(without.inside, multiply(self.formula, u)))

    def stiffness(self, space, without):
        return without + self.formula.value * space.gram(0)


@pytest.fixture
def absorbing(monkeypatch):
    """Each problem's name is its c."""

    def build(study, index, constants, build=plan.build_problem):
        problem, c = build(study, index, constants), study._tables.problem[index].name
        return replace(problem, terms=(*problem.terms, Absorption(parse(c, ()))))

    monkeypatch.setattr(plan, "build_problem", build)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize("keys", [{"neumann": "x = 1", "boundary": "exact"}, {"neumann": "all"}])
def test_it_keeps_the_order(absorbing, keys, engine):
    problem = {"name": "5", "exact": "exp(x - y/2)*cos(t)", "end_time": 0.2}
    frame = run(**problem, **keys, n=[8, 16], dt=0.01, integrator="sdirk2", engine=engine).frame
    assert frame["l2_rate"][1] == approx(2, abs=0.1)


def test_problems_that_differ_in_it_share_nothing(absorbing):
    """The steady state is b·sin πx, with (1 + s)(π² + c)·b = 20 and s = π²b²/2."""
    problem = {"initial": "0", "forcing": "20*sin(pi*x)", "end_time": 20}
    problems = [problem | {"name": c} for c in ("1", "3")]
    found = run(problem=problems, mesh="unit-interval", space="p3", n=16, dt=1, reference="none")

    def s(c):
        return brentq(lambda s: (1 + s) * (pi**2 + c) * (2 * s) ** 0.5 / pi - 20, 0, 9)

    for column in ("s", "energy"):
        assert list(found.frame[column]) == approx([s(1), s(3)], rel=1e-6)
