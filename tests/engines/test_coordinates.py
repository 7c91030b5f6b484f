"""Nothing about the modal engine's coordinates may reach a result."""

import numpy as np
import pytest
from pytest import approx
from support import SINES, cell

from kframework import Integrator
from kframework.engines.modal import engine, runs
from kframework.plugin.registry import Registry

KEYS = {"exact": f"(1 + t) {SINES}", "n": 32, "dt": "1/200", "coefficient": "1 + s/10"}


def picard(converged):
    """Implicit Euler, iterated until `converged(change, u, system, t)`."""

    def step(system, history, t, dt):
        u = history[-1]
        rhs = system.mass(u) + dt * system.load(t + dt)
        while True:
            old, u = u, system.solve(dt * system.a(system.energy(u)), rhs)
            if converged(u - old, u, system, t):
                return u

    return step


def below_h4(count):
    return picard(lambda d, u, system, t: d @ system.mass(d) < (count(u, t) ** 0.5 + 1) ** -4)


def test_a_scheme_that_takes_h_from_the_length_of_its_state():
    row = cell(**KEYS, integrator=below_h4(lambda u, t: len(u)))
    assert row["l2_error"] == approx(2.0815e-3, rel=3e-5)
    assert "reads the length of the state" in row["engine_reason"]


@pytest.mark.sweep
@pytest.mark.parametrize(
    "scheme",
    [
        below_h4(lambda u, t: u.size),
        below_h4(lambda u, t: np.shape(u)[0]),
        below_h4(lambda u, t: np.asarray(u).size),
        below_h4(lambda u, t: np.ones_like(u).sum()),
        below_h4(lambda u, t: len(u) if 0.3 < t < 0.32 else 9),
        picard(lambda d, u, system, t: np.mean(d**2) < 1e-6),
        picard(lambda d, u, system, t: np.abs(system.mass(d)).max() < 1e-6),
        picard(lambda d, u, system, t: np.allclose(u - d, u, rtol=1e-3)),
        picard(lambda d, u, system, t: np.linalg.norm(d) < 1e-2),
        picard(lambda d, u, system, t: np.linalg.norm(d, np.inf) < 1e-3 * (1 + t)),
    ],
)
def test_other_ways_to_depend_on_them(scheme):
    keys = KEYS | {"n": 16, "end_time": 0.4, "integrator": scheme}
    auto, sparse = (cell(**keys, engine=engine) for engine in ("auto", "sparse"))
    assert auto["l2_error"] == approx(sparse["l2_error"], rel=1e-7)
    assert bool(auto["engine_reason"]) == (auto["engine"] == "sparse")
    assert sparse["engine_reason"] == ""


def test_a_harmless_look_still_runs_where_the_modal_engine_is_demanded():
    scheme = picard(lambda d, u, system, t: np.abs(d).max() < 1e-13 * len(u))
    row = cell(**KEYS | {"n": 16}, integrator=scheme, engine="modal")
    assert row["engine"] == "modal"
    assert row["l2_error"] == approx(cell(**KEYS | {"n": 16})["l2_error"], rel=1e-7)


@pytest.mark.parametrize("name", sorted({*Registry().names("integrator")} - {"two-grid"}))
def test_the_built_ins_never_look(name, monkeypatch):
    for module in (runs, engine):
        monkeypatch.setattr(module, "is_built_in", lambda scheme: False)
    assert cell(**KEYS | {"n": 12, "dt": 0.02}, integrator=name)["engine_reason"] == ""


class Bdf2(Integrator):
    """It keeps the older state for itself."""

    __slots__ = ("older",)
    name = "own-bdf2"

    def step(self, system, history, t, dt):
        u, older = history[-1], getattr(self, "older", None)
        self.older = u
        k, known = (dt, u) if older is None else (2 * dt / 3, (4 * u - older) / 3)
        return system.solve_nonlocal(k, system.mass(known) + k * system.load(t + dt))


class GeneralizedAlpha(Integrator):
    """With ρ∞ = 1/2. It keeps the velocity, and the system too."""

    name, v = "generalized-alpha", None

    def step(self, system, history, t, dt):
        u, self.system, m, f = history[-1], system, 5 / 6, 2 / 3
        if self.v is None:
            self.v = system.solve(
                0, system.load(t) - system.a(system.energy(u)) * system.stiffness(u)
            )
        k, known = f * f * dt / m, u + f * dt * (1 - f / m) * self.v
        stage = system.solve_nonlocal(k, system.mass(known) + k * system.load(t + f * dt))
        self.v = (stage - u) / (f * f * dt) - (1 - f) / f * self.v
        return u + (stage - u) / f


@pytest.mark.parametrize("scheme", [Bdf2, GeneralizedAlpha])
@pytest.mark.parametrize("steps", [50, 200, 1000])
@pytest.mark.sweep
def test_a_stable_scheme_that_keeps_vectors_is_not_called_unstable(scheme, steps):
    keys = KEYS | {"n": 24, "dt": 1 / steps, "integrator": scheme}
    row = cell(**keys)
    assert (row["engine"], row["engine_reason"]) == ("modal", "")
    assert row["l2_error"] == approx(cell(**keys, engine="sparse")["l2_error"], rel=1e-7)


def test_the_reason_for_a_few_steps():
    assert "fewer than 8 steps" in cell(**KEYS | {"dt": 0.5})["engine_reason"]
