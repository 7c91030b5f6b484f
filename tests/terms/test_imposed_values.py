"""boundary_treatment = "values", against a printed table and the textbook's own code."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import fsolve
from support import cell, run

from kframework import InputError

VALUES = {"boundary_treatment": "values"}
N, END, STEPS = 5, 0.6, 6
LINE = {"mesh": "unit-interval", "n": N, "end_time": END, "dt": END / STEPS, "initial": "x^2"}
SMOOTH, JUMPING = "x*cos(3*t) + t", "x + heaviside(t - 0.25)"


class Textbook:
    """P1 on the whole U, with the rows of Γ_D replaced. a = 1 + s + t, and g = −U at the nodes."""

    x = np.linspace(0, 1, N + 1)
    chain, ends = np.eye(N + 1, k=1) + np.eye(N + 1, k=-1), np.diag(1 + (x % 1 > 0))
    M, K = (2 * ends + chain) / (6 * N), N * (ends - chain)

    def __init__(self, b, reacts):
        self.b, self.reacts = b, reacts

    def slope(self, u, t, frozen=None, then=None):
        frozen, then = (u, t) if frozen is None else (frozen, then)
        a = 1 + frozen @ self.K @ frozen + then
        return -a * self.K @ u - self.reacts * self.M @ frozen

    def solve(self, residual, times):
        def whole(inside):
            rows = np.array([self.b(self.x, t) for t in times])
            rows[:, 1:-1] = inside.reshape(len(times), -1)
            return rows

        def inner(inside):
            return np.atleast_2d(residual(*whole(inside)))[:, 1:-1].ravel()

        return whole(
            fsolve(inner, np.zeros(len(times) * (N - 1)), xtol=1e-13, full_output=True)[0]
        )[-1]

    def step(self, scheme, past, t, new):
        u, k, M = past[-1], new - t, self.M
        if scheme == "modified-euler":
            return self.solve(lambda v: M @ (v - u) - k * self.slope(v, new, u, t), [new])
        if scheme == "crank-nicolson":
            middle = t + k / 2
            return self.solve(lambda v: M @ (v - u) - k * self.slope((u + v) / 2, middle), [new])
        if scheme.startswith("bdf") and len(past) >= (order := int(scheme[3])):
            *old, own = [[1 / 2, -2, 3 / 2], [-1 / 3, 3 / 2, -3, 11 / 6]][order - 2]
            known = old @ np.array(past[-order:])
            return self.solve(lambda v: M @ (own * v + known) - k * self.slope(v, new), [new])
        g, radau = 1 - 0.5**0.5, [[5 / 12, -1 / 12], [3 / 4, 1 / 4]]
        tableaux = {"sdirk2": [[g, 0], [1 - g, g]], "radau-iia": radau, "bdf3": radau}
        A = np.array(tableaux.get(scheme, [[1]]))
        times = t + k * A.sum(axis=1)

        def residual(*stages):
            return (stages - u) @ M - k * A @ list(map(self.slope, stages, times))

        return self.solve(residual, times)

    def run(self, scheme, times):
        past = [self.x**2]
        for t, new in pairwise(times):
            past.append(self.step(scheme, past, t, new))
        return {"l2_norm": (past[-1] @ self.M @ past[-1]) ** 0.5, "s": past[-1] @ self.K @ past[-1]}


@pytest.mark.parametrize(
    "scheme",
    ["implicit-euler", "modified-euler", "crank-nicolson", "bdf2", "bdf3", "sdirk2", "radau-iia"],
)
@pytest.mark.parametrize(
    ("b", "keys"),
    [
        (SMOOTH, {"engine": "modal"}),
        (JUMPING, {"engine": "sparse"}),
        (JUMPING, {"reaction": "-u"}),
    ],
)
def test_the_numbers_are_those_of_the_textbook(scheme, b, keys):
    values = {SMOOTH: lambda x, t: x * np.cos(3 * t) + t, JUMPING: lambda x, t: x + (t > 0.25)}[b]
    expected = Textbook(values, "reaction" in keys).run(scheme, np.linspace(0, END, STEPS + 1))
    found = cell(**LINE, **VALUES, **keys, boundary=b, integrator=scheme, coefficient="1 + s + t")
    assert {key: found[key] for key in expected} == approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("space", "dt", "printed"),
    [("p1", "4*h^2", [0.19449, 0.050853]), ("p2", "8*h^3", [0.03918, 0.005084])],
)
def test_the_table_of_a_course(space, dt, printed):
    """From Xiaoming He's finite element course, with x mirrored to get its diagonals."""
    mesh = {"name": "rectangle", "width": 2, "divisions": [2, 1], "origin": [-2, 0]}
    problem = {"exact": "exp(-x + y + t)", "boundary": "exact", "coefficient": 2}
    frame = run(**problem, **VALUES, mesh=mesh, space=space, dt=dt, n=[4, 8]).frame
    assert list(frame["l2_error"]) == approx(printed, rel=2e-4)


def test_both_treatments_tend_to_one_solution():
    keys = LINE | {"boundary": SMOOTH, "dt": [0.02, 0.01], "reference": "semidiscrete"}
    frame = run(**keys, integrator="bdf2", boundary_treatment=["derivative", "values"]).frame
    assert list(frame["l2_time_rate"].dropna()) == approx([2, 2], abs=0.1)
    assert frame["l2_error"].nunique() == 4


@pytest.mark.parametrize("steps", [{"dt": 0.0005}, {"tolerance": 1e-7}])
@pytest.mark.sweep
def test_a_reference_and_adaptive_steps_follow_a_jump(steps):
    keys = LINE | steps | {"boundary": JUMPING, "end_time": 0.3, "reference": "semidiscrete"}
    row = cell(**keys, **VALUES, integrator="radau-iia", coefficient=1)
    assert row["l2_error"] < (1e-6 if "tolerance" in steps else 2e-3)


def test_the_derivative_of_a_jump_is_refused():
    with pytest.raises(InputError, match='boundary_treatment = "values"'):
        run(**LINE, boundary=JUMPING)


def test_a_scheme_must_say_that_it_takes_them():
    def euler(system, history, t, dt):
        return system.solve_implicit(dt, system.mass(history[-1]), t + dt)

    keys = LINE | VALUES | {"boundary": SMOOTH}
    frame = run(**keys, integrator=["gauss", "etdrk2", euler]).frame
    assert frame["message"].str.contains("cannot take boundary_treatment").all()
    euler.takes_values = True
    assert cell(**keys, integrator=euler)["s"] == approx(cell(**keys)["s"], rel=1e-12)
