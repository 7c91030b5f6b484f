"""Intervals, rectangles and boxes away from the origin, and with unequal counts of cells."""

from math import pi

import numpy as np
import pytest
from pytest import approx
from support import cell, run, write

import kframework
from kframework import InputError, Mesh
from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.unknowns import Unknowns
from kframework.linalg.lattice import Sines
from kframework_plugins.meshes import Box, Interval, Rectangle
from kframework_plugins.spaces import P1

WIDE = {"name": "rectangle", "width": 2, "divisions": [2, 1]}


def test_the_cells_and_h():
    box = Box(2, 3, 1, origin=[-1, 0.5, 7], divisions=[4, 2, 1])
    for grid, count in (box.build(2), 6 * 64), (box.quadrangulate(2), 64):
        grid.check()
        assert list(grid.volumes) == approx([6 / count] * count)
        assert [*grid.points.min(axis=0), *grid.points.max(axis=0)] == [-1, 0.5, 7, 1, 3.5, 8]
        assert [len(np.unique(x)) for x in grid.points.T] == [9, 5, 3]
    assert box.h(2) == 0.75
    assert list(Interval(3, -1).build(3).points.ravel()) == [-1, 0, 1, 2]
    assert Interval(3, -1).h(6) == 0.5


def test_a_flat_list_is_one_value():
    meshes = [
        {"name": "rectangle", "width": 2},
        {"name": "rectangle", "Origin": ("-a", 0), "divisions": [[2, 1], [1, 3]]},
        {"name": "interval", "origin": [0, "a"]},
    ]
    frame = run(initial="0", mesh=meshes, n=2, parameters={"a": 0.5}).frame
    assert dict(zip(frame["mesh"], frame["dofs"], strict=True)) == {
        "rectangle(width=2)": 1,
        "rectangle(origin=[-0.5, 0], divisions=[2, 1])": 3,
        "rectangle(origin=[-0.5, 0], divisions=[1, 3])": 5,
        "interval(origin=0)": 1,
        "interval(origin=0.5)": 1,
    }


def test_users_keep_their_names_and_lists():
    class Own(Mesh):
        name = "own"

        def __init__(self, origin: tuple | float = 0):
            self.build = Interval(1, origin).build

        build = None

    assert len(run(initial="0", mesh={"name": Own, "origin": [0, 1]}).frame) == 2
    row = cell(initial="origin*x", mesh="rectangle", parameters={"origin": 3})
    assert row["origin"] == 3 and "divisions" not in row


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"origin": 1}, r"origin needs one number for each axis, as in \[0, 0\]"),
        ({"origin": [0, 0, 0]}, "one number for each axis"),
        ({"origin": [0, [0, 1]]}, "one number for each axis"),
        ({"origin": [0, "left"]}, "parameter 'origin'.*'left' is unknown"),
        ({"origin": [1e9, 0]}, "rounding would distort"),
        ({"divisions": [0, 1]}, "whole numbers from 1"),
        ({"divisions": [1.5, 1]}, "whole numbers from 1"),
        ({"divisions": [1e9, 1e9]}, "too large"),
        ({"divisions": [1e300, 1e300]}, "below 1e15"),
        ({"divisions": []}, "empty"),
        ({"name": "interval", "length": 0}, "length must be positive"),
        ({"name": "interval", "origin": [[0]]}, "expected a number"),
    ],
)
def test_bad_parameters(keys, message):
    with pytest.raises(InputError, match=message):
        run(initial="0", mesh={"name": "rectangle"} | keys)


@pytest.mark.parametrize("engine", ["modal", "sparse"])
@pytest.mark.parametrize("space", ["sine", "finite-differences"])
def test_a_mode_decays_by_its_eigenvalue(space, engine):
    mesh = {"name": "rectangle", "width": 3, "origin": [-1, 5], "divisions": [2, 1]}
    mode = "sin(pi*(x + 1)/3)*sin(2*pi*(y - 5))"
    history = run(initial=mode, mesh=mesh, space=space, coefficient=1, engine=engine).history
    eigenvalue = (pi / 3) ** 2 + (2 * pi) ** 2
    if space != "sine":
        eigenvalue = sum(
            (2 / h * np.sin(k * h / 2)) ** 2 for k, h in [(pi / 3, 3 / 16), (2 * pi, 1 / 8)]
        )
    assert history["l2_norm"][1] / history["l2_norm"][0] == approx(1 / (1 + eigenvalue / 10))


@pytest.mark.parametrize("space", ["p2", "q1", "sine", "finite-differences", "dg"])
@pytest.mark.parametrize("shift", [-0.75, 9000])
@pytest.mark.sweep
def test_a_shift_changes_nothing(space, shift):
    def errors(a):
        row = cell(
            exact=f"exp(-t)*cos(x - ({a}))*exp(y + ({a}))",
            boundary="exact",
            neumann=f"x = 2 + ({a})",
            mesh=WIDE | {"origin": [a, -a]},
            space=space,
            n=4,
        )
        return [row[key] for key in ("l2_error", "h1_error", "s")]

    assert errors(shift) == approx(errors(0), rel=1e-6)


def test_the_lattice_solver_finds_the_counts_far_from_the_origin():
    grid = Rectangle(1, 1, origin=[9000, -7], divisions=[500, 1]).build(4)
    space = Discretization(grid, P1(), Quadrature())
    assert Sines.of(space.mass, space.stiffness, Unknowns(space).nodes)


def test_references_and_two_grid_on_a_shifted_mesh():
    keys = {"mesh": WIDE | {"origin": [-1, 3]}, "coefficient": 1, "end_time": 0.1, "dt": 0.02}
    keys |= {"integrator": ["two-grid", "bdf2"], "n": 9}
    mode = "cos(pi*x/2)*sin(pi*y)"
    true = run(exact=f"exp(-1.25*pi^2*t)*{mode}", **keys).frame
    measured = run(initial=mode, reference="refined", **keys).frame
    assert list(measured["l2_error"]) == approx(list(true["l2_error"]), rel=1e-2)


def test_origins_of_either_kind_are_saved(cli):
    meshes = '[{ name = "interval", origin = 1 }, { name = "rectangle", origin = [1, 0] }]'
    write("s.toml", exact='"t*sin(pi*x)"\nboundary = "exact"', mesh=meshes, n=4)
    assert cli("run", "s.toml", "--out", "out", "--jobs", 1).status == 0
    assert set(kframework.load("out").frame["origin"].astype(str)) == {"1", "[1, 0]"}
