import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from playwright.sync_api import sync_playwright
from support import BASIC, SINES, contents, run, shell, write

import kframework
from kframework import InputError
from kframework.report import selection, verdict
from kframework.report.contents import exhibits
from kframework.report.plots import Plot
from kframework.running import runner
from kframework_plugins.integrators import Bdf2, Sdirk2

NASTY = r"""_<script>document.title = "owned"</script> 50% of $x^{2$ & \end{table} #1 ~ é π² 漢"""


class Nasty(Bdf2):
    name = NASTY


class Failing(Bdf2):
    name = "failing"

    def step(self, system, history, t, dt):
        raise ValueError("<img src=x onerror=alert(1)> [bold]")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    results = run(
        title=NASTY,
        exact=f"t {SINES} ({'+'.join(['1/32'] * 32)})",  # too long for a line
        n=[4, 8],
        dt="h",
        integrator=["modified-euler", Nasty, Failing],
    )
    results.save(path := tmp_path_factory.mktemp("report"), report=True)
    return path


def test_the_page_in_a_browser(folder, program):
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=quiet)
        page, requests, errors = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(address := (folder / "report.html").as_uri())
        assert (requests, errors) == ([address], [])
        assert page.title() == page.inner_text("h1") == NASTY
        assert page.locator("script").count() == 0
        assert page.locator("h2").all_inner_texts() == [
            *("The equation", "Which scheme", "Convergence", "Work and precision", "Histories"),
            *("Coefficients", "Solution", "Tables", "Failures and warnings", "Provenance"),
        ]
        assert page.locator("#summary td strong").all_inner_texts() == ["modified-euler"]
        assert f"{NASTY} and modified-euler. To separate them" in page.inner_text("#summary")
        assert page.locator("#equation dt").all_inner_texts() == [
            *("Equation", "Boundary", "Data", "Nonlocal term", "Coefficient", "Domain Ω")
        ]
        base, raised = (part.bounding_box() for part in page.locator("msup > *").all()[:2])
        assert raised["y"] + raised["height"] < base["y"] + base["height"]  # set as mathematics
        assert "<img src=x onerror=alert(1)>" in page.inner_text("#messages")
        assert f"{kframework.load(folder).frame['l2_error'][1]:.3e}" in page.inner_text("#tables")
        assert (
            page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length")
            == 8
        )
        for width in (1200, 400):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        browser.close()


def test_the_tables_compile(folder, program, tmp_path):
    shell(program("pdflatex"), "-halt-on-error", folder / "tables/all.tex", cwd=tmp_path)
    assert (tmp_path / "all.pdf").stat().st_size > 1000
    table = (folder / "tables/table-1.tex").read_text()
    assert r"50\% of \$x\textasciicircum{}\{2\$ \& \textbackslash{}end" in table
    row = kframework.load(folder).frame.iloc[1]
    digits, exponent = f"{row['l2_error']:.3e}".split("e")
    assert rf"$1/8$ & ${digits} \times 10^{{{int(exponent)}}}$ & ${row['l2_rate']:.2f}$" in table


@pytest.mark.versions
def test_each_figure_is_a_pdf_and_a_png_with_labels_as_typed(folder):
    files = contents(folder / "figures")
    assert {name[:-4] for name, data in files.items() if data.startswith(b"%PDF")} == {
        name[:-4] for name, data in files.items() if data.startswith(b"\x89PNG")
    }
    labels = kframework.load(folder).plot_convergence().legends[0].get_texts()
    assert labels[1].get_text().replace("\n", " ") == NASTY
    assert not labels[1].get_parse_math()


def test_report_rebuilds_without_computing(cli, folder, monkeypatch):
    monkeypatch.setattr(runner, "compute", None)
    render = Plot.render  # the page holds no PDF
    monkeypatch.setattr(
        Plot, "render", lambda plot, kind: render(plot, kind) if kind == "png" else b""
    )
    kframework.load(folder).save("copy")
    assert cli("report", "copy").status == 0
    assert Path("copy/report.html").read_bytes() == (folder / "report.html").read_bytes()
    assert cli("report", ".").status == 2
    assert list(Path().iterdir()) == [Path("copy")]


@cache
def large():
    coefficients = {"name": "affine", "beta": [i / 100 for i in range(10)]}
    schemes = [*BASIC, "linearized-crank-nicolson", Sdirk2]
    return run(
        exact="exp(-t) sin(pi x)",
        mesh="unit-interval",
        n=[2, 3, 4, 5],
        dt=0.5,
        integrator=schemes,
        coefficient=coefficients,
    )


@pytest.mark.parametrize("plot", ["plot_convergence", "plot_work", "plot_history"])
@pytest.mark.sweep
def test_a_200_cell_study_reads_well(plot):
    results = large()
    figure = getattr(results, plot)()
    figure.draw_without_rendering()
    boxes = [panel.get_tightbbox() for panel in figure.axes] + [
        figure.legends[0].get_window_extent()
    ]
    assert (len(results.frame), len(figure.axes)) == (200, 10)
    assert not any(one.overlaps(other) for i, one in enumerate(boxes) for other in boxes[:i])
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())

    def colours(figure):
        legend = figure.legends[0]
        pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
        return {text.get_text(): line.get_color() for text, line in pairs}

    alone = colours(results.plot_convergence(integrator="sdirk2", beta=0))
    assert alone == {"sdirk2": colours(figure)["sdirk2"]}


def test_plots_show_the_frames_numbers():
    results = large()
    series = results.frame.query("integrator == 'implicit-euler' and beta == 0")
    line = results.plot_convergence("h1_error").axes[0].lines[0]
    assert sorted(map(tuple, line.get_xydata())) == sorted(
        zip(series["h"], series["h1_error"], strict=True)
    )
    with pytest.raises(InputError, match="'integrator'"):
        results.plot_work(integrater="x")
    with pytest.raises(InputError, match="no cell has"):
        results.table(n=7)


def test_the_verdict():
    cells = pd.DataFrame(
        [
            ("slow", 8, 0.1, 4e-3, 300),
            ("slow", 16, 0.1, 1e-3, 300),
            ("quick", 16, 0.1, 9e-3, 10),
            ("fair", 16, 0.1, 1.5e-3, 40),
            ("twin", 16, 0.1, 1.001e-3, 200),
        ],
        columns=["integrator", "n", "dt", "l2_error", "solves"],
    )
    cells = cells.assign(message="", steps=10, reference="semidiscrete")
    cells[[selection.ADAPTIVE, selection.UNCOUNTED]] = False
    found = verdict._judge(cells, cells, "tolerance")
    assert [found[key] for key in ("most_accurate", "cheapest", "best_value")] == [
        "slow, twin",
        "quick",
        "fair",
    ]


def test_a_narrow_terminal_gets_whole_names_and_lines_that_fit(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    study = write("s.toml", dt=1, coefficient='["1 + s", { name = "oscillating", omega = 0.001 }]')
    for command in (["plugins"], ["run", study, "--no-report"]):
        table = cli(*command).out.splitlines()
        assert max(map(len, table)) <= 80
        assert any("crank-nicolson" in line for line in table)


def test_the_terminal_shows_text_as_typed_and_whole_numbers(cli):
    write("s.toml", dt=1, title='"[bold]x[/red]"', coefficient='["1 + [s]", "sqrt[1 + s]"]')
    done = cli("run", "s.toml", "--no-report")
    assert all(text in done.out for text in ("[bold]x[/red]", "1 + [s]", "sqrt[1 + s]"))
    assert not re.search("[\x1b…]", done.out)
    assert done.err == ""


def test_the_lyapunov_energy_is_drawn_only_where_it_cannot_rise():
    loads = {"steady": "1", "varying": "t"}
    problems = [{"name": k, "initial": "0", "forcing": f, "end_time": 1} for k, f in loads.items()]
    wanted = exhibits(run(problem=problems, reference="none")._select({}))
    figure = next(each for each in wanted if each.file == "history-lyapunov").draw()
    (panel,) = figure.axes
    assert "steady" in " ".join(text.get_text() for text in figure.findobj(Text))
    assert (np.diff(panel.lines[0].get_ydata()) < 1e-14).all()
