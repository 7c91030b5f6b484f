"""`check` reports what it measured, and names a cause only when it has tested it."""

import re

import numpy as np
import pytest
from pytest import approx

from kframework import DiagonallyImplicit, Integrator
from kframework.testing import integrators
from kframework.testing.stability import stiff_modes
from kframework_plugins.integrators import Bdf2, CrankNicolson, Theta


def force(system, u, t):
    return system.load(t) - system.a(system.energy(u)) * system.stiffness(u)


def slope(system, u, t):
    return system.solve(0, force(system, u, t))


class Leapfrog(Integrator):
    name, order, memory = "two-step", 2, 2

    def step(self, system, history, t, dt):
        if len(history) == 1:
            return CrankNicolson().step(system, history, t, dt)
        return self.leap(system, *history, t, dt)

    def leap(self, system, old, u, t, dt):
        return old + 2 * dt * slope(system, u, t)


class LeapfrogWithNotes(Leapfrog):
    memory, old = 1, None

    def step(self, system, history, t, dt):
        old, self.old = self.old, history[-1]
        return super().step(system, history if old is None else (old, self.old), t, dt)


class Milne(Leapfrog):
    """Simpson's rule over two steps: a spurious root of size 1 + z/3."""

    def leap(self, system, old, u, t, dt):
        known = force(system, old, t - dt) + 4 * force(system, u, t) + system.load(t + dt)
        return system.solve_nonlocal(dt / 3, system.mass(old) + dt / 3 * known)


class NotZeroStable(Leapfrog):
    order = 3

    def leap(self, system, old, u, t, dt):
        return 5 * old - 4 * u + dt * (4 * slope(system, u, t) + 2 * slope(system, old, t - dt))


class AdamsBashforth(Leapfrog):
    def leap(self, system, old, u, t, dt):
        return u + dt * (3 * slope(system, u, t) - slope(system, old, t - dt)) / 2


class DuFortFrankel(Leapfrog):
    """With the lumped mass matrix and the diagonal of K."""

    def leap(self, system, old, u, t, dt):
        m = system.mass(np.ones_like(u))
        diagonal = np.diag([system.stiffness(e) for e in np.eye(len(u))])
        d = 2 * dt * system.a(system.energy(u)) * diagonal
        return (2 * m * old + 4 * dt * force(system, u, t) + d * (4 * u - 2 * old)) / (2 * (m + d))


class Gauss(DiagonallyImplicit):
    name, order = "gauss", 4
    A = ((1 / 4, 1 / 4 - 3**0.5 / 6), (1 / 4 + 3**0.5 / 6, 1 / 4))
    b = (1 / 2, 1 / 2)


class RefusesStiffModes(Bdf2):
    def step(self, system, history, t, dt):
        if dt * system.energy(history[-1]) > 50:
            raise ValueError("too stiff")
        return super().step(system, history, t, dt)


class Forgetful(Integrator):
    """Implicit Euler without M on the right."""

    order = 1

    def step(self, system, history, t, dt):
        return system.solve_nonlocal(dt, history[-1] + dt * system.load(t + dt))


class WrongNodes(Integrator):
    """The explicit midpoint rule, with a load that no shift by half steps mends."""

    order = 2

    def step(self, system, history, t, dt):
        u = history[-1]
        return u + dt * slope(system, u + dt / 2 * slope(system, u, t), t + dt / 4)


class LaggedCoefficient(Integrator):
    order = 2

    def step(self, system, history, t, dt):
        u = history[-1]
        rhs = system.mass(u) + dt / 2 * system.load(t + dt / 2)
        return 2 * system.solve(dt / 2 * system.a(system.energy(u)), rhs) - u


@pytest.mark.parametrize("scheme", [Leapfrog, LeapfrogWithNotes, Milne, NotZeroStable])
def test_a_scheme_that_is_never_stable_gets_no_limit(scheme):
    assert "no step was stable" in stiff_modes(scheme())[1]


@pytest.mark.parametrize(
    ("scheme", "limit"),
    [(WrongNodes(), 2), (Theta(0.49), 100), (AdamsBashforth(), 1)],
)
def test_limits_are_the_textbooks(scheme, limit):
    found = re.search(r"stable up to about k·a·λ = (\S+)", stiff_modes(scheme)[1])
    assert float(found[1]) == approx(limit, rel=3e-3)


@pytest.mark.parametrize("scheme", [DuFortFrankel, CrankNicolson])
def test_an_undamped_mode_is_not_called_amplified(scheme):
    assert stiff_modes(scheme())[1].startswith("not damped")


@pytest.mark.parametrize(
    ("scheme", "words"), [(RefusesStiffModes, "too stiff"), (Forgetful, "more than k·a·λ")]
)
def test_no_limit_is_given_where_none_was_measured(scheme, words):
    assert re.match(f"not measured.*{words}", stiff_modes(scheme())[1])


def test_a_tableau_that_raises_is_told_that_and_nothing_else():
    findings = list(integrators.examine(Gauss()))
    assert all("A must be lower triangular" in finding.text for finding in findings)
    assert not re.search("stable|amplified|rises|modified", str(findings))


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (DuFortFrankel, "where M is diagonal it has its order"),
        (Leapfrog, "amplifies a decaying mode"),
        (WrongNodes, "not with one that varies"),
        (LaggedCoefficient, "not with an a(s) that varies"),
    ],
)
def test_the_cause_of_a_lost_order_is_the_one_tested(scheme, words):
    with np.errstate(all="ignore"):
        passed, text = integrators._order(scheme())
    assert not passed
    assert words in text
    assert not re.search("mass matrix is missing|wrong time", text)
