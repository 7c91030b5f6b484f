"""A trial is about the cell's own kind of problem, and gives only advice that it has tested."""

import numpy as np
import pytest
from pytest import approx
from support import cell, run

from kframework import Integrator
from kframework.stepping.trials import Trial
from kframework.terms import FEATURES

# P2 holds these solutions, so their errors are time errors alone.
LINE = {"mesh": "unit-interval", "space": "p2", "n": 2, "end_time": 0.5}
WAVE = "(2 + 2*sin(3t)) x(1 - x)"
NAMED = {feature.name: feature for feature in FEATURES}


class ScaledForce(Integrator):
    """The force is scaled by r/E, and r follows the energy E only in a gradient flow."""

    name, order, r = "scaled-force", 1, None

    def __init__(self, offset: float = 20):
        self.offset = offset

    def step(self, system, history, t, dt):
        def force(v):
            return system.reaction(v, t) - system.a(system.s(v, t)) * system.stiffness(v)

        u = history[-1]
        energy = self.offset - u @ (force(0 * u) + 4 * force(u / 2) + force(u)) / 6
        self.r = self.r or energy
        push = self.r / energy * force(u)
        change = system.solve(3 * dt, dt * (system.load(t) + push))
        self.r -= push @ change * energy / self.r
        return u + change


@pytest.mark.parametrize(
    "keys",
    [
        {"exact": WAVE, "reaction": "u - u^3"},
        {"exact": f"x/2 + {WAVE}", "boundary": "exact"},  # which is steady on the boundary
        {"exact": WAVE, "functional": "l2", "coefficient": "2"},
        {"exact": WAVE, "functional": "l2", "coefficient": "constant"},
    ],
    ids=str,
)
def test_a_scheme_for_gradient_flows_runs_on_them(keys):
    last = run(**LINE, **keys, integrator=ScaledForce, dt=[0.004, 0.002]).frame.iloc[-1]
    assert (last["message"], last["l2_time_rate"]) == ("", approx(1, abs=0.1))


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({"exact": WAVE, "reaction": "(1 + t)(u - u^3)"}, "reactions that depend on t"),
        ({"exact": f"t x + {WAVE}", "boundary": "exact"}, "boundary values that depend on t"),
        ({"exact": WAVE, "functional": "l2"}, "the functional l2"),
    ],
)
def test_and_on_no_others_though_its_first_order_error_hides_the_stall(keys, kind):
    row = run(**LINE, **keys, integrator=ScaledForce(200)).frame.iloc[0]
    assert row["status"] == "failed"
    assert f"for {kind}: on a small test problem it converges to something else" in row["message"]
    assert "must" not in row["message"]


class Trapezoidal(Integrator):
    """It asks for the load at the middle of the step, and solves for its end."""

    name, order = "trapezoidal", 2

    def __init__(self, at: float | None = None):
        self.at = at

    def step(self, system, history, t, dt):
        u = history[-1]
        pull = system.a(self.s(system, u, t)) * system.stiffness(u)
        rhs = system.mass(u) + dt * (system.load(t + dt / 2) - pull / 2)
        return system.solve_nonlocal(dt / 2, rhs, None if self.at is None else t + self.at * dt)

    def s(self, system, u, t):
        return system.s(u, t)


@pytest.mark.parametrize(("at", "order"), [(None, 1), (0, 1), (1, 2)])
def test_lost_order_gets_a_warning_that_names_t_only_if_it_is_missing(at, order):
    keys = LINE | {"exact": f"3 t x + {WAVE}", "boundary": "exact", "dt": [0.004, 0.002]}
    row = run(**keys, integrator=Trapezoidal(at)).frame.iloc[-1]
    assert (row["status"], row["l2_time_rate"]) == ("ok", approx(order, abs=0.1))
    assert ("its order falls from 2.0 to 1.0" in row["message"]) == (order == 1)
    assert ("missing t" in row["message"]) == (at is None)


def test_t_is_not_needed_for_steady_values():
    assert cell(**LINE, initial="x^2", boundary="x", integrator=Trapezoidal)["message"] == ""


class OwnEnergy(Trapezoidal):
    def s(self, system, u, t):
        return u @ system.stiffness(u)


class HalfReaction(Integrator):
    name, order = "half", 1

    def step(self, system, history, t, dt):
        u = history[-1]
        rhs = system.mass(u) + dt * (system.load(t) + system.reaction(u, t) / 2)
        return system.solve_nonlocal(dt, rhs, t)


def test_a_remedy_is_given_if_it_cures():
    assert (
        "take a of system.s(u, t)" in Trial(OwnEnergy(1)).judge(NAMED["the functional l2"]).refusal
    )
    refusal = Trial(HalfReaction()).judge(NAMED["reactions"]).refusal
    assert "not written for reactions" in refusal
    assert "system.reaction" not in refusal


class EqualForG(Integrator):
    """Crank–Nicolson, with G extrapolated as if steps were equal."""

    name, order, memory = "equal-for-g", 2, 2

    def step(self, system, history, t, dt):
        u, middle = history[-1], t + dt / 2
        forces = system.load(middle) + system.reaction(1.5 * u - 0.5 * history[0], middle)
        return 2 * system.solve_nonlocal(dt / 2, system.mass(u) + dt / 2 * forces, middle) - u


def test_features_are_tried_together():
    found = Trial(EqualForG()).judge(NAMED["unequal steps"], NAMED["reactions"])
    assert "loses order with unequal steps together with reactions" in found.warning
    assert not found.refusal


class Viscous(Integrator):
    """With a diffusion that vanishes with h, and not with dt."""

    name, order = "viscous", 1

    def step(self, system, history, t, dt):
        u = history[-1]
        return u + system.solve(dt, dt * (system.slope(u, t) - system.h * system.stiffness(u)))


def test_what_a_scheme_is_always_off_by_is_not_blamed_on_a_feature():
    assert not any(Trial(Viscous()).judge(NAMED["reactions"], NAMED["boundary values"]))


class Unforced(Integrator):
    name, order = "unforced", 1

    def step(self, system, history, t, dt):
        u = history[-1]
        return system.solve_nonlocal(dt, system.mass(u) + dt * system.reaction(u, t), t)


class AtTheNodes(Integrator):
    """Lie's splitting, which divides by the diagonal of M."""

    name, order = "at-the-nodes", 1

    def step(self, system, history, t, dt):
        u = history[-1]
        u = u + dt * system.reaction(u, t) / system.mass(np.ones_like(u))
        return system.solve_nonlocal(dt, system.mass(u) + dt * system.load(t), t)


@pytest.mark.parametrize(
    ("scheme", "wider"), [(Unforced, {"forcing": "1"}), (AtTheNodes, {"space": "p1"})]
)
def test_a_scheme_is_asked_no_more_than_its_cell_asks(scheme, wider):
    keys = {"mesh": "unit-interval", "space": "p1-lumped", "n": 2, "initial": "1", "neumann": "all"}
    keys |= {"reaction": "-u", "integrator": scheme}
    assert cell(**keys)["l2_norm"] == approx(0.9**10)
    assert run(**keys | wider).frame["status"][0] == "failed"
