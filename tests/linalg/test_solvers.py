"""Each quick way to solve with M + cK gives what a plain factorisation gives."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, sparse
from scipy.sparse.linalg import splu, spsolve
from support import SINES, cell

from kframework.common.arrays import noise
from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.unknowns import Unknowns
from kframework.equation.boundary import EVERYWHERE, Boundary
from kframework.linalg import dissection, lattice
from kframework.linalg import pencil as pencils
from kframework.linalg.lattice import LatticeSolver
from kframework.linalg.pencil import Pencil
from kframework.linalg.solvers import Factorization, _multigrid
from kframework.plugin.guarded import grid_for
from kframework.plugin.registry import Registry


def unknowns(mesh, space, n, boundary=None, **sides):
    space, mesh = Registry().find("space", space).cls(), Registry().find("mesh", mesh).cls(**sides)
    return Unknowns(Discretization(grid_for(space, mesh, n), space, Quadrature(), boundary))


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(pencils, "SINES_PAY", {2: 0, 3: 0})
    monkeypatch.setattr(dissection, "FEWEST", 0)


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({"mesh": "rectangle", "space": "p1", "n": 13, "width": 3e-3}, LatticeSolver),
        (
            {"mesh": "unit-square", "space": "q1", "n": 12, "boundary": Boundary((), True)},
            LatticeSolver,
        ),
        ({"mesh": "box", "space": "p1-lumped", "n": 6, "depth": 2}, LatticeSolver),
        ({"mesh": "unit-cube", "space": "p1", "n": 7}, LatticeSolver),
        ({"mesh": "unit-square", "space": "p2", "n": 8}, Factorization),
        (
            {"mesh": "unit-square", "space": "p1", "n": 9, "boundary": Boundary((EVERYWHERE,))},
            Factorization,
        ),
        ({"mesh": "l-shape", "space": "p3", "n": 4}, Factorization),
        ({"mesh": "unit-cube", "space": "crouzeix-raviart", "n": 3}, Factorization),
    ],
)
@pytest.mark.parametrize("longest_dense", [400, 0])
@pytest.mark.versions
def test_sines_and_dissection(keys, kind, longest_dense, eager, monkeypatch):
    monkeypatch.setattr(lattice, "LONGEST_DENSE", longest_dense)
    pencil = Pencil(unknowns(**keys))
    for c in (0.0, 1e-4, 30.0, 0.01 + 0.02j):
        solver, rhs = pencil.solver(c), 1e-200 * noise(pencil.size) * (1 + c)
        expected = spsolve(sparse.csc_array(pencil.mass + c * pencil.stiffness), rhs)
        assert type(solver) is kind
        assert solver.solve(c, rhs) == approx(expected, rel=0, abs=1e-11 * np.abs(expected).max())
    eigenvalues = linalg.eigvalsh(pencil.stiffness.toarray(), pencil.mass.toarray())
    assert pencil.lambda_min == approx(eigenvalues[0], rel=1e-9, abs=1e-9)
    assert eigenvalues[-1] <= pencil.lambda_bound < 12 * eigenvalues[-1]


def test_dissection_puts_a_mesh_line_last():
    space = unknowns("unit-square", "p2", 16)
    order = dissection.dissection(space.mass, space.nodes)
    assert sorted(order) == list(range(space.size))
    assert np.ptp(space.nodes[order[-31:]], axis=0).min() == 0


def test_dissection_fills_in_no_more_on_a_graded_lattice():
    space = unknowns("unit-square", "p1", 64)
    shishkin = 1e6 + np.interp(space.nodes, [0, 0.5, 1], [0, 1e-3, 1])  # as on a map
    order, matrix = dissection.dissection(space.mass, shishkin), sparse.csc_array(space.mass)
    by_degree = splu(matrix, "MMD_AT_PLUS_A").nnz
    assert splu(matrix[order][:, order], "NATURAL").nnz < 1.1 * by_degree


def test_the_sparse_engine_seldom_solves_and_loses_no_digit(monkeypatch):
    keys = {"exact": f"t {SINES}", "n": 60, "dt": 1 / 1000, "integrator": "modified-euler"}
    modal, calls, solve = cell(**keys, engine="modal"), [], Factorization.solve
    monkeypatch.setattr(Factorization, "solve", lambda *a: calls.append(1) or solve(*a))
    row = cell(**keys, engine="sparse")
    assert row["energy"] == approx(modal["energy"], rel=1e-11)
    assert len(calls) < row["solves"] / 5


@pytest.mark.parametrize("exact", ["sin(pi x) (1 + 1e-8 x t)", "sin(pi x) exp(x t/10)"])
def test_what_the_recent_solutions_lack_does_not_add_up_over_short_steps(exact):
    keys = {"mesh": "unit-interval", "space": "p4", "n": 64, "dt": 1e-4, "end_time": 0.3}
    keys |= {"coefficient": "(1 + s)/1000", "integrator": "crank-nicolson", "engine": "sparse"}
    assert cell(**keys, exact=exact)["max_l2_error"] < 3e-11  # direct solves give 3e-12


def test_a_remembered_product_does_not_outlive_a_change_in_place():
    def in_place(system, history, t, dt):
        u = history[-1].copy()
        system.mass(u)[:] = 0
        first = system.mass(u)
        u[0] += 1
        system.count("change", (system.mass(u) - first).sum())
        return history[-1]

    row = cell(
        initial="x (1 - x)", mesh="unit-interval", integrator=in_place, engine="sparse", dt=1
    )
    assert row["change"] == approx((4 + 1) / 6 / 8)


@pytest.mark.versions
def test_multigrid_takes_a_matrix_with_long_indices():
    matrix = sparse.diags_array(
        [-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(900, 900), format="csr"
    )
    matrix.indices, matrix.indptr = (
        part.astype(np.int64) for part in (matrix.indices, matrix.indptr)
    )
    assert _multigrid(matrix)(matrix @ np.ones(900)) == approx(1, abs=0.3)
