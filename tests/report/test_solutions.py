"""Snapshots, and the edges of pictures."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from pytest import approx
from support import run

import kframework
from kframework import InputError
from kframework.geometry.sections import outline
from kframework.plugin.guarded import triangulate
from kframework_plugins.meshes import UnitCube, UnitSquare

KEPT = {"boundary": "exact", "coefficient": "1", "n": 3, "dt": 0.25, "solutions": "all"}


@cache
def on_a_line(**keys):
    return run(**KEPT | {"exact": "(1 + t) x", "mesh": "unit-interval"} | keys)


def test_a_panel_shows_and_states_the_nearest_kept_time(tmp_path):
    on_a_line(n=(2, 3), integrator=("bdf2", "sdirk2")).save(tmp_path)
    figure = kframework.load(tmp_path).plot_solution(times=[0, 0.3, "2/2"], integrator="sdirk2")
    assert [panel.get_title() for panel in figure.axes] == ["U(t = 0)", "U(t = 0.25)", "U(t = 1)"]
    assert figure.texts[0].get_text() == (
        "With sdirk2, n = 3, Δt = 0.25. The kept states nearest to t = 0, 0.3, 1."
    )
    for panel, t in zip(figure.axes, [0, 0.25, 1], strict=True):
        x, u = panel.lines[0].get_xydata().T
        assert (np.diff(x) >= 0).all()
        assert u == approx((1 + t) * x)
    assert len({(panel.get_ylim(), panel.get_position().y0) for panel in figure.axes}) == 1


@pytest.mark.parametrize(
    ("mesh", "space", "n"),
    [
        ("unit-square", "q1", 3),
        ("unit-cube", "p1", 2),
        ("unit-cube", "p1", 3),
        ("unit-cube", "q1", 3),
    ],
)
def test_each_band_of_a_map_lies_where_the_solution_has_its_values(mesh, space, n):
    z = "z" if "cube" in mesh else "0.5"
    results = run(
        **KEPT | {"exact": f"(1 + t)(x + 2y + 4*{z})", "mesh": mesh, "space": space, "n": n}
    )
    panels = results.plot_solution(times=[0, 1]).axes
    first, last = (panel.collections[0] for panel in panels)
    assert list(first.levels) == list(last.levels)
    assert ("z = 0.5" in panels[0].get_xlabel()) == (z == "z")
    for bands, factor in (first, 1), (last, 2):
        covered = 0
        for path, (low, high) in zip(bands.get_paths(), pairwise(bands.levels), strict=True):
            for polygon in path.to_polygons():
                u = factor * (polygon @ [1, 2] + 2)
                assert ((low - 1e-9 < u) & (u < high + 1e-9)).all()
                covered += area(polygon)
        assert covered == approx(1)


def area(closed):
    x, y = closed.T
    return np.nansum(x[:-1] * y[1:] - x[1:] * y[:-1]) / 2


@pytest.mark.parametrize(
    ("solutions", "times", "cause"),
    [
        ("none", [1], 'not kept; run the study with solutions = "all"'),
        ("final", [0.5, 1], "at t = 0.5, since only the last was kept"),
        ("all", [1.01], r"t = 1.01 is outside the run \[.*\], from 0 to 1"),
        ("all", -0.01, "outside the run"),
        ("all", [], "times: the list is empty"),
        ("all", [float("nan")], "times: expected a finite number"),
        ("all", [0] * 25, "room for 24"),
    ],
)
def test_times_that_cannot_be_shown_are_refused(solutions, times, cause):
    with pytest.raises(InputError, match=cause):
        on_a_line(solutions=solutions).plot_solution(times=times)


def test_parameters_called_times_and_against_still_select():
    parameters = {"times": [1, 2], "against": [3, 4]}
    results = run(
        exact="times*against*t*sin(pi x)",
        mesh="unit-interval",
        n=2,
        dt=1,
        solutions="all",
        parameters=parameters,
    )
    assert len(results.plot_solution(times=[2]).axes) == 2
    (panel,) = results.plot_solution(times=2, against=3, kframework_times=[0]).axes
    assert panel.get_title() == "U(t = 0)"
    assert len(results.plot_work(against=3).axes) == 1


def test_the_disk_is_painted_up_to_its_edge_and_no_further(tmp_path):
    run(exact="1 + x", **KEPT | {"mesh": "disk", "n": 16, "dt": 1, "solutions": "none"}).save(
        tmp_path
    )
    figure = kframework.load(tmp_path).plot_solution()
    (panel,) = figure.axes
    figure.set_dpi(300)
    panel.set_axis_off()
    (canvas := FigureCanvasAgg(figure)).draw()
    is_painted = np.asarray(canvas.buffer_rgba())[::-1, :, :3].min(axis=2) < 128
    angles = np.linspace(0, 2 * np.pi, 500)
    for radius, painted in (0.995, True), (1.005, False):  # a pixel of the picture is 0.02 wide
        points = panel.transData.transform(
            radius * np.column_stack([np.cos(angles), np.sin(angles)])
        )
        column, row = points.astype(int).T
        assert (is_painted[row, column] == painted).all()


@pytest.mark.parametrize("mesh", [UnitSquare(), UnitCube()])
def test_an_outline_goes_round_a_hole_the_other_way(mesh):
    grid = triangulate(mesh, 3)
    outside_the_middle = np.abs(grid.points[grid.cells].mean(axis=1) - 0.5).max(axis=1) > 1 / 6
    curves = outline(grid.points, grid.cells[outside_the_middle])
    assert (np.isnan(curves[:, 0]).sum(), area(curves)) == (2, approx(8 / 9))
