"""Figures that go into a paper untouched."""

import io
from dataclasses import replace
from functools import cache
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from pytest import approx
from support import ROOT, run, shell

import kframework
from kframework.report.plots import NothingToDraw, Plot
from kframework.report.plots.styles import series_style
from kframework.report.plots.ticks import Numbers
from kframework.storage.data import Picture

LINE = {"mesh": "unit-interval", "end_time": 0.5}


@cache
def compared():
    """Two schemes for two coefficients, on four meshes."""
    schemes, coefficients = ["modified-euler", "crank-nicolson"], ["1", "30 + s"]
    keys = {"exact": "sin(3t) sin(pi x)", "n": [2, 4, 8, 16], "dt": "h/2"}
    return run(**keys | LINE, integrator=schemes, coefficient=coefficients)


@cache
def amplitudes():
    """Three decaying solutions that differ in a parameter alone."""
    keys = {"initial": "A sin(pi x)", "parameters": {"A": [1, 2, 3]}, "n": 4, "dt": 0.01}
    return run(**keys | LINE, coefficient="1 + s")


def altered(results, **parts):
    return kframework.Results(replace(results._data, **parts))


def saved(figure, kind):
    figure.savefig(buffer := io.BytesIO(), format=kind)
    return buffer.getvalue()


def words(figure):
    return " ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def entries(figure):
    (legend,) = figure.legends
    return dict(zip((t.get_text() for t in legend.get_texts()), legend.legend_handles, strict=True))


def in_grey(line):
    return line.get_marker(), line.get_linestyle(), line.get_markerfacecolor() == "none"


def shares(panel, line):
    """The line's points, from 0 to 1 within the panel."""
    return (line.get_transform() - panel.transAxes).transform(line.get_xydata())


def assert_all_text_is_on_the_page_and_apart(figure):
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in [*figure.axes, *figure.legends, *figure.texts]]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


# Fonts


def assert_truetype(pdf):
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_the_reports_pdf_has_truetype_fonts_and_every_character(program, tmp_path):
    figure = compared().plot_history("energy")
    figure.axes[0].set_title("Кирхгоф")  # beyond the usual characters
    (tmp_path / "f.pdf").write_bytes(pdf := figure.render("pdf"))
    assert_truetype(pdf)
    assert b"LastResort" not in pdf
    text = shell(program("pdftotext"), tmp_path / "f.pdf", "-")
    assert all(part in text for part in ("‖∇U‖²", "Δt", "Кирхгоф", "crank-nicolson"))
    assert {text.get_fontproperties().get_file() for text in figure.findobj(Text)} == {None}


def test_a_user_saves_truetype_fonts_and_keeps_their_settings():
    with matplotlib.rc_context({"pdf.fonttype": 3, "ps.fonttype": 3, "pdf.use14corefonts": True}):
        before = dict(matplotlib.rcParams)
        figure = amplitudes().plot_history()
        figure.axes[0].set_ylabel(r"$\alpha^2$")
        assert_truetype(saved(figure, "pdf"))
        assert b"/FontType 42" in (eps := saved(figure, "eps"))
        assert b"Resource-Font" not in eps  # the header of each Type 3 font
        assert dict(matplotlib.rcParams) == before


def test_text_is_not_garbled_in_a_pdf_of_several_pages(program, tmp_path):
    with PdfPages(tmp_path / "f.pdf") as pages:
        pages.savefig(amplitudes().plot_history())
    assert "a priori bound" in shell(program("pdftotext"), tmp_path / "f.pdf", "-")


# Symbols and axes


def test_the_step_has_one_symbol_and_its_entry_is_as_typed():
    results = run(exact="t^2 sin(pi x)", **LINE, n=[2, 4], dt=["h^2", "h/4"])
    against_step, against_h = results.plot_convergence(against="dt"), results.plot_convergence()
    assert against_step.axes[0].get_xlabel() == "Δt"
    assert [panel.get_title() for panel in against_h.axes] == ["Δt = h^2", "Δt = h/4"]
    for figure in (against_step, results.plot_history("step_size"), results.plot_solution()):
        assert "Δt" in words(figure)
        assert "dt" not in words(figure)


@pytest.mark.parametrize("plot", ["plot_convergence", "plot_work", "plot_history"])
def test_panels_of_one_problem_share_axes_that_hold_every_curve(plot):
    figure = getattr(compared(), plot)()
    one, other = figure.axes
    assert one.get_shared_x_axes().joined(one, other)
    assert one.get_shared_y_axes().joined(one, other)
    for panel in figure.axes:
        for line in panel.lines[:2]:
            assert np.abs(shares(panel, line)[1:] - 0.5).max() < 0.5


def test_problems_keep_their_own_axes():
    problems = [
        {"name": "$long$", "initial": "sin(pi x)", "end_time": 1},
        {"name": "short", "initial": "1000 sin(pi x)", "end_time": 0.2},
    ]
    figure = run(problem=problems, mesh="unit-interval", n=2, reference="none").plot_history()
    assert [panel.get_xlim()[1] for panel in figure.axes] == approx([1, 0.2], rel=0.1)
    assert not figure.axes[0].title.get_parse_math()
    assert_all_text_is_on_the_page_and_apart(figure)


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        (-0.6 + 0.2 * np.arange(2, 5), ["−0.2", "0", "0.2"]),
        ([0, 5e-5, 1e-4], ["0", "5·10⁻⁵", "10⁻⁴"]),
        ([-1e6, 1.5e6], ["−10⁶", "1.5·10⁶"]),
        ([5, 5.00002], ["5", "5.00002"]),
    ],
)
def test_the_numbers_on_an_axis(values, texts):
    assert Numbers().format_ticks(values) == texts


def test_work_is_joined_in_the_order_of_refinement():
    frame = compared().frame
    solves = frame["n"].map({2: 50, 4: 40, 8: 60, 16: 55})
    line = altered(compared(), frame=frame.assign(solves=solves)).plot_work().axes[0].lines[0]
    assert list(line.get_xdata()) == [50, 40, 60, 55]


def test_at_a_fixed_step_work_counts_the_unknowns():
    results = run(exact="t sin(pi x)", **LINE, n=[2, 4], integrator="modified-euler")
    (panel,) = results.plot_work().axes
    assert (panel.get_xlabel(), *panel.lines[0].get_xdata()) == ("unknowns × linear solves", 5, 15)
    assert list(results.plot_work(against="solves").axes[0].lines[0].get_xdata()) == [5, 5]


# Slope guides


@cache
def many():
    """24 schemes, on three meshes."""
    schemes = {"name": "theta", "theta": np.linspace(0.5, 1, 24).round(3).tolist()}
    keys = {"exact": "t^2 sin(pi x)", "n": [2, 3, 4], "dt": 0.25, "coefficient": "1"}
    return run(**keys | LINE, integrator=schemes, engine="sparse")


def random_errors(seed):
    """Up to twelve curves of random orders and sizes in each panel, some crooked; their orders."""
    random = np.random.default_rng(seed)
    results = many() if seed % 2 else compared()
    frame = results.frame[results.frame["cell"] < 3 * random.integers(6, 13)]
    series = frame.groupby(["coefficient", "integrator"], sort=False).ngroup()
    order = random.integers(1, random.integers(2, 8), 24)[series]
    size = 10 ** random.uniform(0, random.choice([0.1, 1, 6]), 24)[series]
    crooked = np.where(frame["n"] == 2, 10 ** random.uniform(-1, 1, len(frame)), 1)
    frame = frame.assign(l2_error=size * crooked * frame["h"] ** order, order=order)
    return altered(results, frame=frame)


def touches(path, box):
    return path.intersects_bbox(box, filled=False)


@pytest.mark.parametrize("seed", range(8))
def test_slope_guides_are_true_and_clear_of_curves_each_other_and_the_frame(seed):
    results = random_errors(seed)
    figure = results.plot_convergence()
    figure.draw_without_rendering()
    gap = 3 * figure.dpi / 72  # half a marker
    for panel, (_, cells) in zip(figure.axes, results.frame.groupby("coefficient"), strict=True):
        guides = [line for line in panel.lines if line.get_marker() == "None"]
        orders = [int(text.get_text()) for text in panel.texts]
        assert sorted(orders) == sorted(set(cells["order"]))
        for guide, order in zip(guides, orders, strict=True):
            ((run_, rise),) = np.diff(np.log(guide.get_xydata()), axis=0)
            assert rise / run_ == approx(order)

        paths = {line: Path(panel.transData.transform(line.get_xydata())) for line in panel.lines}
        labels = [text.get_window_extent() for text in panel.texts]
        assert not any(one.overlaps(other) for one, other in combinations(labels, 2))
        for guide, label in zip(guides, labels, strict=True):
            along = np.linspace(*paths[guide].vertices, 20)
            boxes = [label.padded(1), *(Bbox([point - gap, point + gap]) for point in along)]
            others = [path for line, path in paths.items() if line is not guide]
            assert not any(touches(path, box) for path in others for box in boxes)
            assert all(panel.bbox.contains(*point) for point in Bbox.union(boxes).corners())


# Styles


@pytest.mark.parametrize("plot", ["plot_convergence", "plot_work", "plot_history"])
def test_24_schemes_differ_without_colour_and_keep_their_styles(plot):
    figure = getattr(many(), plot)()
    lines, handles = figure.axes[0].lines[:24], list(entries(figure).values())[:24]
    assert len({in_grey(line) for line in lines}) == 24
    assert list(map(in_grey, lines)) == list(map(in_grey, handles))
    assert all(line.get_markevery() != [] for line in lines)
    # Its luma: no line fades into the paper.
    assert max(np.dot(to_rgb(line.get_color()), [0.3, 0.59, 0.11]) for line in lines) < 0.7
    assert_all_text_is_on_the_page_and_apart(figure)

    last = many().frame["integrator"].iloc[-1]
    alone = many().plot_convergence(integrator=last).axes[0].lines[0]
    assert (in_grey(alone), alone.get_color()) == (in_grey(lines[23]), lines[23].get_color())


def test_48_styles_print_differently_in_black():
    figure = Plot(figsize=(0.5, 0.2 * 48), dpi=100)
    for number in range(48):
        style = series_style(number) | {"color": "black"}
        style |= {"markerfacecolor": "black"} if style["markerfacecolor"] != "none" else {}
        height = [(number + 0.5) / 48] * 3
        figure.add_artist(Line2D([0, 0.5, 1], height, markevery=[1], **style))
    ink = np.frombuffer(saved(figure, "rgba"), np.uint8)[::4].reshape(48, -1) < 128
    assert min((one != other).sum() for one, other in combinations(ink, 2)) >= 10


def test_markers_of_coinciding_curves_take_turns():
    history = amplitudes()._data.history
    same = altered(amplitudes(), history=history.assign(l2_norm=1 + history["t"]))
    (panel,) = same.plot_history(bounds=False).axes
    marked = [point for line in panel.lines for point in line.get_markevery()]
    assert len(set(marked)) == len(marked) >= 9


def test_oscillating_schemes_get_a_panel_each():
    results = altered(compared(), frame=compared().frame.assign(message="the energy oscillates"))
    panels = results.plot_history(bounds=False, coefficient="1").axes
    assert [panel.get_title() for panel in panels] == ["modified-euler", "crank-nicolson"]


# Other functionals, blow-up and boundary data


def test_in_an_older_folder_s_is_the_energy():
    results = kframework.load(ROOT / "tests/data/format-1")
    s, energy = (results.plot_history(name, bounds=False).axes[0] for name in ("s", "energy"))
    assert s.get_ylabel() == "s = ‖∇U‖²"
    assert np.array_equal(s.lines[0].get_xydata(), energy.lines[0].get_xydata())


@pytest.mark.parametrize(
    ("functional", "s"),
    [("l2", "‖U‖²"), ("integral", "∫ U"), ({"name": "integral", "weight": "x"}, "∫ x·U")],
)
def test_labels_name_the_functional_and_s_may_be_negative(functional, s):
    history = amplitudes()._data.history
    defined = run(initial="x", n=2, dt=1, functional=functional).provenance["functionals"]
    results = altered(
        amplitudes(),
        provenance=amplitudes().provenance | {"functionals": defined},
        frame=amplitudes().frame.assign(functional=next(iter(defined))),
        history=history.assign(s=history["t"] - 0.4),
    )
    (panel,) = results.plot_history("s").axes
    assert panel.get_ylabel() == f"s = {s}"
    assert panel.get_ylim() == approx((-0.4, 0.1), abs=0.05)
    assert results.plot_history("a").axes[0].get_ylabel() == f"a({s})"
    assert results.plot_coefficients().axes[0].get_xlabel() == f"s = {s}"


def blowing_up(time, top, sign):
    """The first cell decays like exp(−100t), and the last ends at `time`, at `sign`·`top`."""
    history, frame = amplitudes()._data.history, amplitudes().frame
    t = time * np.append(1 - np.geomspace(1, 1e-6, 50), 1)
    rising = pd.DataFrame({"cell": 2, "t": t, "s": sign * np.append(time / (time - t[:-1]), top)})
    history = history[history["cell"] < 2].assign(s=np.exp(-100 * history["t"]))
    history = pd.concat([history, rising], ignore_index=True)
    history = history.assign(a=np.arctan(history["s"]) + 2, lyapunov=np.nan)
    s = np.array([0, sign * top])
    curves = pd.DataFrame({"cell": 0, "s": s, "a": np.arctan(s) + 2})
    frame = frame.assign(blow_up_time=[np.nan, np.nan, time])
    return altered(amplitudes(), frame=frame, history=history, curves=curves)


@pytest.mark.parametrize(
    ("time", "top", "sign"), [(0.3, 1e7, 1), (1e-4, 1e300, 1), (0.3, 1e90, -1)]
)
def test_a_blow_up_is_marked_and_leaves_room_for_the_other_curves(time, top, sign):
    figure = blowing_up(time, top, sign).plot_history("s")
    (panel,) = figure.axes
    decaying, _, rising, mark = panel.lines
    assert list(mark.get_xdata()) == [time, time]
    assert mark.get_marker() == rising.get_marker()
    assert "blow-up time" in entries(figure)
    assert shares(panel, mark)[0, 0] > 0.2
    for line in (decaying, rising):
        heights = shares(panel, line)[:, 1]
        assert 0 < heights[0] < 1
        assert np.ptp(heights.clip(0, 1)) > 0.12
    assert_all_text_is_on_the_page_and_apart(figure)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_coefficient_is_true_between_its_points_despite_a_blow_up(sign):
    (panel,) = blowing_up(0.3, 1e12, sign).plot_coefficients().axes
    dots = panel.transData.transform(panel.lines[0].get_xydata())
    s, a = panel.transData.inverted().transform((dots[1:] + dots[:-1]) / 2).T
    drawn = np.isfinite(a)
    # Points are at most 1 apart in ln s, where |a″| ≤ 1/4, so a chord is within 1/32.
    assert a[drawn] == approx(np.arctan(s[drawn]) + 2, abs=1 / 32)
    assert np.ptp(a[drawn]) > 1.3


def test_a_linear_coefficient_looks_straight_up_to_a_blow_up():
    results = blowing_up(0.3, 1e12, 1)
    history = results._data.history
    linear = altered(results, history=history.assign(a=history["s"]))
    (panel,) = linear.plot_coefficients().axes
    x, y = shares(panel, panel.lines[0]).T
    assert y[np.isfinite(y)] == approx(x[np.isfinite(y)], abs=0.06)


def test_a_curve_for_which_the_bounds_do_not_hold_is_named():
    history = amplitudes()._data.history
    history = history.assign(l2_bound=history["l2_bound"].mask(history["cell"] == 1))
    frame = amplitudes().frame.assign(l2_radius=[0, np.nan, 0], dt_entry="2e-05")
    text = words(altered(amplitudes(), frame=frame, history=history).plot_history())
    assert "Δt = 2·10⁻⁵. The bounds do not apply to A = 2." in text
    assert "do not apply" not in words(amplitudes().plot_history())


def test_an_empty_lyapunov_energy_is_not_drawn():
    with pytest.raises(NothingToDraw):
        blowing_up(0.3, 1e7, 1).plot_history("lyapunov")


def test_coefficients_are_compared_in_one_panel_and_can_be_selected():
    keys = {"initial": "sin(pi x)", "n": 2, "parameters": {"k": [1, 2]}}
    results = run(**keys | LINE, coefficient=["1 + k s", "3"])
    assert len(results.plot_coefficients().axes) == 1
    figure = results.plot_coefficients(k=2)
    lines = dict(zip(entries(figure), figure.axes[0].lines, strict=True))
    assert set(lines) == {"a = 1 + k s, k = 2", "a = 3"}
    s, a = lines["a = 1 + k s, k = 2"].get_xydata().T
    assert a == approx(1 + 2 * s)


@pytest.mark.parametrize(
    ("low", "high"), [(5, 5.5), (-3, -2), (-1, 4), (0, 2e-200), (-1.3e9, 1e9), (7, 7), (0, 0)]
)
def test_the_colours_fit_the_solution(low, high):
    picture = Picture(np.linspace(low, high, 16).reshape(4, 4), np.array([[0.0, 0], [2, 1]]))
    figure = altered(amplitudes(), pictures={0: picture}).plot_solution()
    (bands,) = figure.axes[0].collections
    spare = 0.15 * (high - low) or 0.1
    assert low - spare <= bands.levels[0] <= low <= high <= bands.levels[-1] <= high + spare
    assert_all_text_is_on_the_page_and_apart(figure)
    assert bands.colorbar.ax.get_ylim() == approx(tuple(bands.levels[[0, -1]]), rel=1e-9, abs=0)
