"""The compiled kernels of long runs, against the general code and against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from support import cell

from kframework.discrete.compiled_reaction import CompiledReaction
from kframework.engines import ivp
from kframework.engines.compiled import CompiledSystem
from kframework.formulas.evaluate import Sampler
from kframework.formulas.of_solution import parse_in_u
from kframework.formulas.substitution import with_solution
from kframework.formulas.tree import OPERATIONS
from kframework.kernels import programs
from kframework.kernels.integrals import Integrals, Totals
from kframework.kernels.kernel import on_threads
from kframework.kernels.programs import BLOCK, Program
from kframework.linalg import pencil, solvers
from kframework.running import runner

COLUMNS = "l2_norm", "energy", "s"


@pytest.fixture
def compiled(monkeypatch):
    """Gives the row of a cell that is taken for a long one."""

    def row(**keys):
        with monkeypatch.context() as patch:
            patch.setattr(ivp, "FEWEST_COMPILED", 0)
            patch.setattr(ivp, "WORTH_COMPILING", 0)
            return cell(**keys, engine="sparse")

    return row


def by_kernel(formula, u, t):
    """With one point in each cell, where U has one of these values."""
    dofs, one = np.arange(len(u), dtype=np.uint32).reshape(-1, 1, BLOCK), np.ones((1, 1))
    fields, volumes = np.empty((len(dofs), 1, 0, BLOCK)), np.ones((len(dofs), BLOCK))
    totals = Totals(dofs, dofs.ravel())
    return Integrals(Program.of(formula), fields, dofs, volumes, one, one, totals)(u, t)


def test_every_operation_of_a_formula_has_its_values():
    unary = "sin cos tan sinh cosh tanh sech asin acos atan exp log erf erfc abs sign heaviside"
    texts = [f"{name}(u)" for name in unary.split()]
    texts += [f"u^({p})" for p in (2, 3, 7, 0.5, 2.5, -1, -1.5, 1 / 3, 40)]
    texts += ["exp(u) - 1", "log(1 + u)", "atan2(u, t)", "min(u, t)", "max(t, u)", "2^u", "u", "t"]
    random, seen = np.random.default_rng(0), set()
    scales = np.repeat([1e-200, 1e-8, 1, 30, 690, 9e4, 1e9], BLOCK)
    u = np.append(scales * random.uniform(-1, 1, len(scales)), np.arange(BLOCK) * np.pi / 2)
    for text in texts:
        formula = parse_in_u(text, "t", {})
        seen |= {node.op for node in formula.walk()}
        with np.errstate(all="ignore"):
            expected = with_solution(formula, Sampler(u[None]), 0.3, u)
        within = 1e-13 if "erfc" in text else 4e-15  # SciPy's tail is rounded like e^(−u²)
        found = by_kernel(formula, u, 0.3)
        np.testing.assert_allclose(found, expected, within, 1e-300, err_msg=text)
    assert set(OPERATIONS) - {"+", "*", "gamma", "polygamma"} <= seen & set(programs.OPERATIONS)


@pytest.mark.parametrize(
    "keys",
    [
        {"reaction": "40*u*(1 - u^2)", "integrator": "modified-euler", "mesh": "disk", "n": 4},
        {"reaction": "x*sin(u + t)*cos(y - t)", "space": "p2", "boundary": "t*x", "n": 4},
        {"reaction": "u/(2 + u^2)", "integrator": "radau-iia", "neumann": "all", "space": "q1"},
        {"reaction": "60*(u - u^3)", "functional": "l2", "coefficient": "(1 + s)/50"},
        {
            "reaction": "-exp(u)",
            "integrator": "linearly-implicit-euler",
            "mesh": "unit-cube",
            "n": 3,
        },
        {"reaction": "sqrt(abs(u))*u", "integrator": "sdirk3", "tolerance": 1e-3},
        {"reaction": lambda u: u - u**3, "integrator": "etdrk2"},
        {"forcing": "t", "integrator": "bdf2", "time_grid": "graded", "space": "sine"},
    ],
)
def test_a_long_run_has_the_numbers_of_a_short_one(keys, compiled):
    keys = {"initial": "sin(3*x + y)", "end_time": 0.2, "dt": 0.04} | keys
    quick, general = compiled(**keys), cell(**keys, engine="sparse")
    assert [quick[c] for c in COLUMNS] == approx([general[c] for c in COLUMNS], rel=3e-8)
    assert quick["message"] == general["message"]


def test_the_cheap_rule_stays_only_while_it_keeps_its_digits(compiled, monkeypatch):
    rules, vector = set(), CompiledReaction.vector
    monkeypatch.setattr(
        CompiledReaction, "vector", lambda g, *at: rules.add(g._choice) or vector(g, *at)
    )
    keys = {"mesh": "unit-interval", "n": 64, "reaction": "sin(u)", "integrator": "modified-euler"}
    compiled(**keys, initial="sin(pi*x)")
    assert rules == {4}
    steep = {**keys, "initial": "0", "forcing": "300*t^2", "coefficient": 1}
    assert compiled(**steep)["energy"] == approx(cell(**steep)["energy"], rel=1e-11)
    assert rules == {4, 7}


@pytest.mark.versions
def test_what_is_undefined_is_named(compiled):
    with pytest.raises(AssertionError, match="the reaction is undefined at u = -"):
        compiled(initial="x - 0.5", reaction="log(u)", integrator="modified-euler")


def test_iterations_give_way_to_a_factorisation_where_they_cost_more(compiled, monkeypatch):
    used, iterate = [], CompiledSystem._iterate
    monkeypatch.setattr(
        CompiledSystem, "_iterate", lambda *a, **k: used.append(1) or iterate(*a, **k)
    )
    keys = {"mesh": "unit-interval", "n": 600, "coefficient": 1, "integrator": "modified-euler"}
    keys |= {"initial": "sin(pi*x)", "forcing": "sin(40*x*t)"}
    for dt, least, most in [(1e-7, 40, 40), (2e-3, 1, 3)]:
        used.clear()
        row = compiled(**keys, dt=dt, end_time=40 * dt)
        assert least <= len(used) <= most
        assert row["energy"] == approx(cell(**keys, dt=dt, end_time=40 * dt)["energy"], rel=1e-7)


@pytest.mark.slow
def test_iterations_keep_the_ground_ahead_of_a_front(compiled):
    keys = {"initial": "exp(-400*x^2)", "reaction": "100*u*(1 - u)", "end_time": 0.6, "dt": 0.002}
    keys |= {"functional": "integral", "coefficient": 0.001, "integrator": "modified-euler"}
    row = compiled(**keys, mesh="unit-interval", n=200, neumann="all")
    assert row["s"] == approx(0.5059707, abs=1e-7)
    keys = {"initial": "exp(-400*((x - 0.1)^2 + (y - 0.1)^2))", "reaction": "100*(u - u^3)"}
    keys |= {"n": 40, "coefficient": 0.002, "end_time": 0.45, "dt": 0.003}
    for scheme in ("modified-euler", "implicit-euler"):
        quick, direct = (row(**keys, integrator=scheme)["energy"] for row in (compiled, cell))
        assert quick == approx(direct, rel=1e-7)


def test_the_same_bits_on_any_number_of_threads(compiled, monkeypatch):
    keys = {"initial": "sin(3*x + y)", "reaction": "9*sin(u)", "n": 30, "end_time": 0.3}
    one = compiled(**keys)
    monkeypatch.setattr(runner, "on_threads", lambda _: on_threads(3))
    two = compiled(**keys)
    assert [two[c] for c in COLUMNS] == [one[c] for c in COLUMNS]


def test_a_modal_basis_in_space_is_the_same_by_compiled_iterations(monkeypatch):
    keys = {"mesh": "unit-cube", "n": 7, "initial": "sin(x + 3*y)*z", "engine": "modal", "dt": 0.01}
    direct = cell(**keys)
    monkeypatch.setattr(pencil, "LARGEST_FACTORED_3D", 0)
    monkeypatch.setattr(solvers, "WORTH_COMPILING", 0)
    assert cell(**keys)["energy"] == approx(direct["energy"], rel=1e-8)


def test_rows_in_the_order_of_their_lengths_give_the_same_products(monkeypatch):
    monkeypatch.setattr(solvers, "FORESEEN", 0)
    random = np.random.default_rng(0)
    matrix = sparse.csr_array(random.random((300, 300)) * (random.random((300, 300)) < 0.05))
    assert (quick := solvers.for_products(matrix)) is not matrix
    for u in (random.random(300), 1j * random.random((300, 1)), random.random((300, 3))):
        assert np.array_equal(quick @ u, matrix @ u)
