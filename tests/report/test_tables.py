"""LaTeX tables: each number in its place, captions that are true, and a page that holds them."""

import re
from dataclasses import replace
from functools import cache
from itertools import pairwise

import pandas as pd
import pytest
from support import ROOT, run, shell

import kframework
from kframework import InputError, Results
from kframework.report import latex
from kframework_plugins.integrators import Bdf2, ImplicitEuler

LINE = {"mesh": "unit-interval", "engine": "sparse", "samples": 3}
SCHEMES = ["implicit-euler", "crank-nicolson"]


@cache
def study():
    return run(
        **LINE,
        title="Two schemes",
        exact="exp(-alpha*t) sin(pi x)/3",
        parameters={"alpha": [1, 2]},
        n=[4, 8, 16],
        dt=["1/2", "1/4"],
        integrator=SCHEMES,
    )


def altered(results, frame=None, **provenance):
    data = results._data
    frame = data.frame if frame is None else frame
    return Results(replace(data, frame=frame, provenance=data.provenance | provenance))


def error(value):
    digits, exponent = f"{value:.3e}".split("e")
    return rf"${digits} \times 10^{{{int(exponent)}}}$"


def bands(source):
    """The lines of each tabular as lists of entries, without marks."""
    source = re.sub(r"\\textsuperscript\{[a-z]+\}|\\multicolumn\{\d+\}\{c(@\{\})?\}", "", source)
    return [
        [line[:-3].split(" & ") for line in text.splitlines() if line.endswith(r" \\")]
        for text in re.findall(r"\\toprule(.*?)\\bottomrule", source, re.S)
    ]


def captions(source):
    found = re.findall(r"\\caption\{(.*?)\}\n\\label", source, re.S)
    return [re.sub(r"\\allowbreak(\{\})?", "", text).replace("\n", " ") for text in found]


def labels(source):
    return re.findall(r"\\label\{(.*)\}", source)


def test_schemes_stand_side_by_side():
    cells = study().frame.query("alpha == 2 and dt == 0.25").set_index(["n", "integrator"])
    source = study().latex(alpha=2, dt=0.25)
    for norm, band in zip(["l2", "h1"], bands(source), strict=True):
        assert band[0] == ["", "", "{implicit-euler}", "{crank-nicolson}"]
        assert band[1] == ["$n$", "$h$", *[f"${norm[0].upper()}^{norm[1]}$ error", "Rate"] * 2]
        for n, line in zip([4, 8, 16], band[2:], strict=True):
            expected = [f"${n}$", f"$1/{n}$"]
            for scheme in SCHEMES:
                value, rate = cells.loc[(n, scheme), [f"{norm}_error", f"{norm}_rate"]]
                expected += [error(value), "--" if n == 4 else f"${rate:.2f}$"]
            assert line == expected
    (caption,) = captions(source)
    for words in (
        r"$u_{t} - a(s)\Delta u = f$ for $0 < t \le 1$; $u = 0$ on $\partial\Omega$",
        r"$u = e^{-\alpha t}\sin(\pi x)/3$",
        r"$s = \|\nabla u\|^{2}$, $a(s) = 1 + s$, $\alpha = 2$",
        r"$\Delta t = 1/4$",
        "Errors against the exact solution",
    ):
        assert words in caption


AXES = ["n", "dt", "integrator", "alpha"]


@pytest.mark.parametrize(
    ("rows", "groups"),
    [*pairwise([*AXES, "n"]), (["alpha", "n"], ["dt", "integrator"]), (AXES, []), (None, "n")],
)
def test_any_arrangement_shows_each_cell_once(rows, groups):
    source = study().latex(rows=rows, groups=groups, columns="cell")
    shown = []
    for band in bands(source):
        heading = next(line for line in band if "Cell" in line)
        body = band[band.index(heading) + 1 :]
        shown += [entry for line in body for entry in line[heading.index("Cell") :]]
    assert sorted(shown) == sorted(f"${cell}$" for cell in range(24))
    assert len(set(labels(source))) == source.count(r"\begin{table*}")


def test_chosen_rows_groups_columns_and_names():
    source = study().latex(
        rows="integrator",
        groups="dt",
        columns=["l2_time_rate", "solves"],
        names={"crank-nicolson": r"CN & $\theta=½$, 50% $x^{$", "solves": "Work"},
        label="tab:mine",
        n=8,
        alpha=1,
    )
    ((groups, headings, _, last),) = bands(source)
    assert groups == ["", r"{$\Delta t = 1/2$}", r"{$\Delta t = 1/4$}"]
    assert headings == ["Scheme", *[r"$L^2$ rate in $\Delta t$", "Work"] * 2]
    cell = study().frame.query("n == 8 and alpha == 1 and dt == 0.25").iloc[-1]
    assert last[-2:] == [f"${cell.l2_time_rate:.2f}$", f"${cell.solves:.0f}$"]
    assert r"CN \& $\theta=" in source and r"50\% \$x\textasciicircum{}\{\$" in source
    assert labels(source) == ["tab:mine"]
    assert labels(study().latex(label="t", dt=0.5)) == ["t-1", "t-2"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rows": "integrater"}, "Did you mean 'integrator'"),
        ({"rows": "l2_error"}, "axis of the study"),
        ({"rows": []}, "at least one axis"),
        ({"rows": 8}, r"n=\[8, 16\]"),
        ({"rows": "h", "groups": "n"}, "both the rows"),
        ({"columns": ["l2_eror"]}, "Did you mean 'l2_error'"),
        ({"names": {"crank-nicholson": "CN"}}, "Did you mean 'crank-nicolson'"),
        ({"names": {"alpha": {3: "three"}}}, "no cell has alpha = 3"),
        ({"names": {"n": 3}}, "must be text"),
        ({"names": ["CN"]}, "takes a dictionary"),
        ({"label": "a}b"}, "a label is made of"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        study().latex(**keys)


@pytest.mark.parametrize("name", ["rows", "groups", "columns", "names", "label"])
def test_a_parameter_named_like_a_keyword_still_selects(name):
    results = run(**LINE, exact=f"t {name} sin(pi x)", parameters={name: [1, 2]}, n=2, dt=1)
    first, second = map(error, results.frame["l2_error"])
    for value in (2, [2], iter([2])):
        source = results.latex(**{name: value})
        assert second in source and first not in source
    layout = {
        "rows": "dt",
        "groups": "dt",
        "columns": "dofs",
        "names": {"l2_error": "E"},
        "label": "a",
    }
    chosen = results.latex(**{name: layout[name]})
    assert chosen == results.latex(**{f"kframework_{name}": layout[name]}) != results.latex()


def test_a_plugins_text_parameter_named_label_still_selects():
    class Tagged(ImplicitEuler):
        name = "tagged"

        def __init__(self, label: str = "a"):
            self.label = label

    results = run(**LINE, exact="t sin(pi x)", integrator=[Tagged("b"), Tagged("c")], n=2, dt=1)
    source = results.latex(label="c", kframework_label="mine")
    assert ("label=b" in source, "label=c" in source, labels(source)) == (False, True, ["mine"])


def test_labels_differ_between_studies_and_calls_and_stay_for_one():
    twin = altered(study(), study().frame.assign(l2_error=1.0))  # as with another Python function
    sources = [study().latex(alpha=1), twin.latex(alpha=1), study().latex(columns="solves")]
    every = [label for source in sources for label in labels(source)]
    assert len(set(every)) == len(every) > 15
    assert study().latex(alpha=1) == sources[0]


def test_warned_and_failed_cells_have_notes():
    frame = study().frame.query("alpha == 1 and dt == 0.5").assign(message="")
    warned, failed = frame.index[[1, 5]]  # the first scheme at n = 8, and the second at n = 16
    frame.loc[warned, "message"] = "dt is 100% too large"
    frame.loc[failed, ["status", "message"]] = "failed", "it's no 'dt_max'"
    source = altered(study(), frame).latex(columns=["l2_error", "l2_rate"])
    assert rf"$1/8$ & \textsuperscript{{a}}{error(frame.l2_error[warned])} &" in source
    assert re.search(
        r"1/16.* & \\multicolumn\{2\}\{c\}\{\\textsuperscript\{b\}failed\} \\\\", source
    )
    assert r"\textsuperscript{a}\,$\Delta t$ is 100\% too large" in source
    assert r"\textsuperscript{b}\,it's no `dt\_max'" in source
    assert source.count("textsuperscript") == 4


def test_a_caption_owns_up_to_rates_from_rows_left_out():
    assert "not shown" in study().latex(n=[4, 16], alpha=1, dt=0.5)
    assert "not shown" not in study().latex(n=[4, 8], alpha=1, dt=0.5)


def test_a_caption_owns_up_to_steps_that_change_places():
    results = run(**LINE, exact="sin(t) sin(pi x)", n=[2, 8], dt=["h", 0.25])

    def remarks(**keys):
        source = results.latex(rows="dt", columns=["l2_error", "l2_time_rate"], **keys)
        return re.findall(r"also if it is (.*)\.", source)

    assert remarks() == remarks(groups="n", n=8) == remarks(n=2, dt_entry="h") == []
    assert remarks(groups="n") == ["elsewhere in the table"]
    assert remarks(n=8, dt_entry="h") == remarks(n=2, dt=0.25) == ["not shown"]


def test_a_caption_names_the_files_that_its_table_holds():
    cells = study().frame.query("alpha == 1 and dt == 0.5")
    cells = cells.assign(mesh="m" + cells["n"].astype(str), n=2)
    files = altered(study(), cells, mesh_series=dict.fromkeys(cells["mesh"], "m4 to m16"))
    for mesh, words in [
        (["m4", "m8", "m16"], "mesh m4 to m16, $n = 2$"),
        (["m4", "m8"], "mesh m4 to m8, $n = 2$"),
        ("m8", "mesh m8, $n = 2$, $h = 1/8$"),
    ]:
        assert words in captions(files.latex(mesh=mesh))[0]
    assert "mesh m16, $n = 2$" in captions(files.latex(rows="integrator", groups=[]))[-1]


def test_a_caption_ties_a_parameters_display_name_to_its_formulas():
    def caption(name):
        return captions(study().latex(rows="alpha", n=4, dt=0.5, names={"alpha": name}))[0]

    assert r"$\kappa$ stands for $\alpha$" in caption(r"$\kappa$")
    assert "stands for" not in caption(r"$\alpha$")


def test_maxima_are_not_said_to_be_compared_at_another_time():
    results = altered(study(), study().frame.query("cell == 0").assign(compared_at=0.9))
    assert "instead of" in results.latex(columns="l2_error")
    assert "instead of" not in results.latex(columns="max_l2_error")


def test_steps_are_given_as_taken():
    results = run(**LINE, exact="t sin(pi x)", n=[2, 3], dt=["h", "0.7*h", 0.3])
    found = [
        re.search(r"\$\\Delta t (.*?)\$", text)[1] for text in captions(results.latex(rows="n"))
    ]
    assert found == ["= h", r"\le 0.7h", "= 1/4"]
    ((_, headings, *body),) = bands(results.latex(rows="dt", groups="n", columns="steps"))
    assert headings == [r"Asked $\Delta t$", *[r"$\Delta t$", "Steps"] * 2]
    assert ["$0.7h$", "$1/3$", "$3$", "$1/5$", "$5$"] in body


def test_options_choose_the_errors_and_their_digits():
    results = run(**LINE, exact="t sin(pi x)", n=[2, 4], dt=1, errors="max_h1_error", decimals=5)
    ((headings, _, last),) = bands(source := results.latex())
    cell = results.frame.iloc[1]
    assert headings[2:] == ["Max $H^1$ error", "Rate"]
    assert last[2:] == [f"${cell.max_h1_error:.5f}$", f"${cell.max_h1_rate:.5f}$"]
    assert r"\max_j\|\nabla(u(t_j)-U^j)\|" in source


def test_a_schemes_own_counts_are_columns_in_whole_numbers():
    class Counting(ImplicitEuler):
        def step(self, system, history, t, dt):
            system.count("sweeps", 1234567)
            return super().step(system, history, t, dt)

    results = run(**LINE, initial="sin(pi x)", n=2, dt=0.5, integrator=Counting)
    assert bands(results.latex(columns="sweeps")) == [
        [["$n$", "$h$", "Sweeps"], ["$2$", "$1/2$", "$2469134$"]]
    ]


def test_tolerances_make_rows_and_a_study_without_errors_shows_norms():
    results = run(**LINE, initial="sin(pi x)", n=2, end_time=0.1, tolerance=[1e-2, "none", 0.1])
    ((headings, *body),) = bands(results.latex())
    assert headings[:2] + headings[-2:] == ["Tolerance", r"$\|U^N\|$", "Steps", "Solves"]
    steps = [f"${count:.0f}$" for count in results.frame["steps"][[1, 2, 0]]]
    assert [line[0] for line in body] == ["fixed steps", "$10^{-1}$", "$10^{-2}$"]
    assert [line[-2] for line in body] == steps


def test_problems_share_a_table_only_if_they_share_a_reference():
    problems = [{"name": f"P{i}", "exact": f"{i} t sin(pi x)", "end_time": 1} for i in (2, 3)]
    problems.append({"name": "free", "initial": "0", "end_time": 1})
    results = run(**LINE, problem=problems, n=2, dt=1, reference=None)
    assert len(captions(results.latex())) == 3
    known, free = captions(results.latex(groups="problem"))
    assert re.search(r"P2: .*u = 2t.*P3: .*u = 3t.*against the exact", known)
    assert "P2" not in free


def test_the_worst_tables_fit_the_page(program, tmp_path):
    class Wordy(Bdf2):
        name = "[W]" + "/MMMW" * 40 + " 漢字" * 3

    name = "a_parameter_with_a_very_long_name_indeed"
    total = "+".join(f"{k}*x^{k}" for k in range(1, 9))
    problems = [
        {
            "name": "*",
            "initial": f"sqrt({total})/({total} + 1) * 2^({total}) exp(-({total})) {name}",
        },
        {"name": "W" * 300, "initial": "x*" * 150 + "x", "forcing": "+".join(["sin(x)"] * 700)},
    ]
    problems.append({"name": "deep", "initial": "sqrt(" * 25 + "x" + ")" * 25})
    results = run(
        **LINE,
        title="long " * 300,
        reference="none",
        problem=[problem | {"end_time": 1e-3} for problem in problems],
        parameters={name: 1, "ñ": 1e-20},
        n=2,
        integrator=["bdf2", Wordy],
        coefficient=["1 + s", "1+" + "+".join(f"s^{k}/(9^9 + s^{k})" for k in range(2, 7))],
    )
    first = study().frame.query("alpha == 1 and dt == 0.5 and n == 8")
    many = pd.concat([first.assign(n=n, h=1 / n) for n in range(2, 62)], ignore_index=True)
    many = many.assign(cell=many.index, l2_error=1e300, l2_rate=-123.0, h1_error=float("inf"))
    many["message"] = [f"warning {i} " * 30 * (i % 7 == 0) for i in many.index]
    talkative = study().frame.query("n == 4")
    talkative = talkative.assign(message=[f"cell {i} says so " * 50 for i in talkative.index])
    digits = study().provenance["study"] | {"options": {"decimals": 16}}
    sources = [
        results.latex(),
        results.latex(rows=["problem", "integrator"], groups="coefficient", columns="engine"),
        altered(study(), many).latex(),
        altered(study(), many[:6], study=digits).latex(),
        altered(study(), talkative).latex(groups=["integrator", "alpha", "dt"], columns="solves"),
        kframework.load(ROOT / "tests/data/format-1").latex(),
    ]
    assert all(sources[2].count(f"\n${n}$ & ") == 2 for n in range(2, 62))
    tables = re.findall(r"\\begin\{table\*\}.*?\\end\{table\*\}\n", "".join(sources), re.S)
    for page in ("[11pt]{article}", "[12pt]{article}", "[12pt]{amsart}", "[twocolumn]{article}"):
        document = latex.document(tables).replace("{article}", page)
        (tmp_path / "all.tex").write_text(document, encoding="ascii")
        log = shell(program("pdflatex"), "-halt-on-error", "-draftmode", "all.tex", cwd=tmp_path)
        assert re.findall(".*(?:Overfull|too large|multiply).*", log) == [], page
