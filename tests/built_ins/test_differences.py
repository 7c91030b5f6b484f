"""`finite-differences` against stencils on arrays; and the rules that any space may declare."""

from dataclasses import dataclass
from math import pi, sin

import numpy as np
import pytest
from pytest import approx
from support import SINES, cell, run

from kframework import InputError, Measure, RungeKutta
from kframework_plugins.meshes.boxes import Lattice
from kframework_plugins.spaces import P1, FiniteDifferences


class Box(Lattice):
    name = "any-box"


class Explicit(RungeKutta):
    name, order, A, b = "explicit", 1, [[0]], [1]


@pytest.mark.parametrize("sides", [(2,), (2, 1), (2, 1, 0.5)])
def test_a_step_of_the_stencil_with_ghost_points(sides):
    """Explicit Euler, with U = b at x = 0 and a flux through all other sides."""
    d, n, dt = len(sides), 3, 0.01
    spacings, x = np.array(sides) / n, np.indices((n + 1,) * d) / n
    x = np.array([along * side for along, side in zip(x, sides, strict=True)])
    r = np.tensordot([1, 2, 3][:d], x, 1)
    start, q, half = np.cos(r), np.exp(r / 3), np.array([0.5, *[1] * (n - 1), 0.5])

    def energy(u):
        total = 0
        for axis, h in enumerate(spacings):
            squares = np.moveaxis(np.diff(u, axis=axis) / h, axis, 0) ** 2
            for _ in range(d - 1):
                squares = squares @ half
            total += squares.sum() * spacings.prod()
        return total

    def slope(u, a):
        total = np.sin(r) + np.exp(-u) * r
        for axis, h in enumerate(spacings):
            v, flux = np.moveaxis(u, axis, 0), np.moveaxis(q, axis, 0)
            v = np.array([v[1] + 2 * h * flux[0] / a, *v, v[-2] + 2 * h * flux[-1] / a])
            total += np.moveaxis(a * np.diff(v, 2, axis=0) / h**2, 0, axis)
        return total * (x[0] > 0)

    u = start
    for _ in range(2):
        u = u + dt * slope(u, 1 + energy(u) / 50)

    class Gap(Measure):
        name = "gap"

        def __call__(self, U, _, t):
            return np.abs(U.at(x.reshape(d, -1).T) - u.ravel()).max()

    text = "(" + " + ".join(["x", "2*y", "3*z"][:d]) + ")"
    row = cell(
        initial=f"cos{text}",
        boundary=f"cos{text}",
        forcing=f"sin{text}",
        reaction=f"exp(-u)*{text}",
        flux=f"exp({text}/3)",
        neumann=["x = 2", "y = 0", "y = 1", "z = 0", "z = 0.5"][: 2 * d - 1],
        coefficient="1 + s/50",
        mesh=Box(*sides),
        n=n,
        space="finite-differences",
        integrator=Explicit,
        end_time=2 * dt,
        dt=dt,
        measures=Gap,
    )
    assert row["gap"] < 1e-12
    assert row["s"] == approx(energy(u), rel=1e-12)


def test_the_error_for_an_eigenfunction_is_that_of_its_discrete_eigenvalue():
    steady = {"coefficient": "1", "end_time": 1e9, "dt": 1e9}
    frame = run(exact=SINES, n=[8, 16], space="finite-differences", **steady).frame
    expected = [(pi / (2 * n) / sin(pi / (2 * n))) ** 2 - 1 for n in (8, 16)]
    assert list(frame["nodal_error"]) == approx(expected, rel=1e-6)
    assert frame["nodal_rate"][1] == approx(2, abs=0.01)


def test_its_projections_are_true_ones():
    keys = {"exact": f"exp(x)*{SINES}", "n": 4, "projection": ["l2", "ritz"], "dt": 1}
    history = run(**keys, space=["q1", "finite-differences"]).history.query("t == 0")
    errors = history.pivot(index="projection", columns="space", values="l2_error")
    assert list(errors["finite-differences"]) == approx(list(errors["q1"]), rel=1e-8)


@pytest.mark.parametrize("mesh", ["disk", "l-shape"])
def test_a_mesh_that_is_no_box_is_refused(mesh):
    with pytest.raises(InputError, match=r"'finite-differences' needs a box.*These fit.* dg"):
        run(initial="0", mesh=mesh, space="finite-differences")


class AtVertices(P1):
    name, load_rule = "at-vertices", "vertex"


@dataclass
class WithParameters(P1):
    name = "with-parameters"
    load_rule: str
    orders: tuple
    more: int


class WithMethods(P1):
    name, orders = "with-methods", (1, 2, 3)

    def load_rule(self):
        return "vertex"


def test_a_load_rule_is_a_default_and_takes_no_name_from_a_plugin():
    def error(space, **keys):
        row = cell(exact="t*sin(pi*x)", mesh="unit-interval", n=4, dt=1, space=space, **keys)
        assert row["space_degree"] == 1
        return row["l2_error"], row["message"]

    plain, lumped = error("p1"), error("p1", quadrature={"load": "vertex"})
    assert error(AtVertices) == lumped != plain
    assert error(AtVertices, quadrature={"load": 9})[0] == approx(plain[0], rel=1e-6)
    assert error(WithMethods) == plain
    value, message = error(WithParameters("vertex", (7, 5), 0))
    assert value == plain[0]
    assert "load_rule = 'vertex' is not used" in message


def test_the_diffusivity_is_taken_at_the_midpoints_of_edges():
    def kappa(x):
        return np.exp(x @ [1, 3])[:, None, None] * np.diag([1, 2])

    matrix = FiniteDifferences().elements(Box(1, 1).quadrangulate(2), kappa).stiffness
    west, south, north, east = np.exp(2 + np.array([-1, -3, 3, 1]) / 4) * [1, 2, 2, 1]
    row = [0, -west, 0, -south, west + south + north + east, -north, 0, -east, 0]
    assert matrix.toarray()[4] == approx(row, rel=1e-10)


def test_mixed_terms_leave_the_matrix_semidefinite():
    """This κ is nearly singular, and far larger at the centres of cells than on their edges."""

    def kappa(x):
        size = 1 + 100 * np.sin(2 * np.pi * x).prod(axis=1) ** 2
        return size[:, None, None] * np.array([[1, 0.999], [0.999, 1]])

    matrix = FiniteDifferences().elements(Box(1, 1).quadrangulate(2), kappa).stiffness
    assert np.linalg.eigvalsh(matrix.toarray())[0] > -1e-12
