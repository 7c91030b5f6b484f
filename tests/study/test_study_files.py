import codecs
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from pytest import approx
from support import KFRAMEWORK, SINES, STUDY, assert_same, cell, contents, run, write

import kframework
from kframework.study.plan import steps_for


@cache
def clean():
    return kframework.run(
        kframework.Study(
            exact=f"t*{SINES}",
            end_time=1,
            n=[4, 8],
            dt=0.1,
            integrator=["implicit-euler", "crank-nicolson"],
        )
    )


@pytest.mark.parametrize(
    "data",
    [
        STUDY.encode(),
        codecs.BOM_UTF8 + STUDY.encode(),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-be"),
        STUDY.replace("\n", "\r\n").encode(),
        STUDY.replace("\n", "\r").encode(),
        STUDY.replace('"Small"', "“Café”").replace('"1 + s"', "“1 + s”").encode("cp1252"),
        STUDY.replace('"crank-nicolson"', "‘crank-nicolson’")
        .replace(" = ", "\u00a0=\u00a0")
        .encode(),
        STUDY.replace("crank-nicolson", "Crank Nicolson")
        .replace("implicit-", "Backward ")
        .encode(),
        STUDY.replace("crank-nicolson", "crank_nicolson")
        .replace("implicit-", "implicit–")
        .encode(),
        (STUDY + 'space = " P1 "\nmesh = "Unit Square"\nprojection = "Interpolate"').encode(),
        STUDY.replace("[matrix]", "[Matrix]").replace("end_time", "End-Time").encode(),
        STUDY.replace("[4, 8]", '["8", 4.0, 8]')
        .replace("0.1", '"0.1"')
        .replace("= 1\n", '= "1"\n')
        .encode(),
        STUDY.replace('"crank-nicolson"', '"crank-nicolson", "backward-euler"').encode(),
    ],
    ids=range(14),
)
def test_files_as_people_save_them(tmp_path, data):
    (tmp_path / "study.toml").write_bytes(data)
    assert_same(kframework.run(tmp_path / "study.toml"), clean())


def test_curly_quotes_inside_a_title_stay(tmp_path):
    study = write(tmp_path / "s.toml", title='"The “best” scheme – Euler’s" # it\'s “so”')
    assert kframework.run(study).provenance["title"] == "The “best” scheme – Euler’s"


def test_names_and_parameters():
    schemes = [
        "Linearised BDF2",
        {"Name": "Theta", "THETA": ["0.75", 1]},
        {"name": "crank-nicolson", "damping-steps": "2"},
    ]
    frame = run(initial=SINES, integrator=schemes, coefficient=[2, {"name": "power", "p": 2}]).frame
    assert list(frame["integrator"][::2]) == [
        "linearized-bdf2",
        "theta(theta=0.75)",
        "theta(theta=1)",
        "crank-nicolson(damping_steps=2)",
    ]
    assert list(frame["coefficient"][:2]) == ["2", "power(p=2)"]
    assert list(frame["theta"].dropna()) == [0.75, 0.75, 1, 1]
    assert list(frame["p"].dropna()) == [2] * 4


def test_named_constants_are_axes_and_columns():
    results = run(
        parameters={"gamma": [1, "2"], "lambda": "pi", "N": 10, "n": 3},
        exact="t^gamma sin(lambda x) sin(lambda y)",
        coefficient=["1 + gamma s", {"name": "affine", "beta": "gamma"}],
        n=[4, 8],
        dt="1/N",
    )
    frame, plain = results.frame, cell(exact=f"t^2 {SINES}", coefficient="1 + 2s")
    assert list(frame["gamma"]) == [1] * 4 + [2] * 4
    assert set(frame["parameter_n"]) == {3}
    assert list(frame["l2_error"][[5, 7]]) == approx([plain["l2_error"]] * 2, rel=1e-10)
    assert list(frame["l2_rate"].notna()) == [False, True] * 4


def test_a_header_alone_earns_a_byte_order_mark(tmp_path):
    for folder, name in {"greek": "α", "plain": "alpha"}.items():
        run(initial=SINES, parameters={name: 2}).save(tmp_path / folder)
        marked = (tmp_path / folder / "results.csv").read_bytes().startswith(codecs.BOM_UTF8)
        assert marked == (folder == "greek")
        assert list(kframework.load(tmp_path / folder).frame[name]) == [2]


def test_steps():
    assert [steps_for(*pair) for pair in [(1, 0.1), (0.3, 0.1), (1, 1 / 49), (1, 0.3), (1, 5)]] == [
        10,
        3,
        49,
        4,
        1,
    ]
    frame = run(initial=SINES, dt=["1/100", "h^2/4", 0.3]).frame
    assert list(frame["steps"]) == [100, 256, 4]
    assert list(frame["dt"]) == [0.01, 1 / 256, 0.25]


def test_samples_include_the_first_and_last_time():
    history = run(initial=SINES, dt=0.01, samples=7).history
    assert (len(history), history["t"].iloc[0], history["t"].iloc[-1]) == (7, 0, 1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"integrater": '"bdf2"'}, ["line 12", "matrix.integrater", "'integrator'"]),
        ({"samples": 5}, ["belongs under [options]"]),
        ({"dt": None}, ["'dt' is missing"]),
        ({"integrator": '"crank-nicholson"'}, ["line 9", "'crank-nicolson'"]),
        ({"integrator": "[]"}, ["empty"]),
        ({"integrator": "3"}, ["expected a name"]),
        ({"integrator": '{ name = "theta", teta = 1 }'}, ["'teta'", "'theta'"]),
        ({"integrator": '{ name = "theta", theta = 2 }'}, ["[0, 1]"]),
        ({"integrator": '{ name = "crank-nicolson", damping_steps = 1.5 }'}, ["whole number"]),
        ({"integrator": "{ theta = 1 }"}, ["needs one name"]),
        ({"coefficient": '"kirchoff"'}, ["'kirchhoff'"]),
        ({"coefficient": '"power(p=2)"'}, ["in a table"]),
        ({"coefficient": '"1 + x"'}, ["line 10", "'x' is not a variable"]),
        ({"coefficient": '"9^9^9^9"'}, ["1e308"]),
        ({"projection": '"riesz"'}, ["'ritz'"]),
        ({"mesh": '"file"'}, ["needs a parameter"]),
        ({"mesh": '{ name = "unit-square", pattern = "symmetric" }', "n": 6}, ["power of two"]),
        ({"mesh": '"unit-cube"', "space": '"p3"'}, ["2D only"]),
        ({"n": 0}, ["at least 1"]),
        ({"n": 2.5}, ["whole number"]),
        ({"n": "true"}, ["expected a number"]),
        ({"n": 1}, ["no interior node", "raise n"]),
        ({"n": 1000000}, ["line 8", "unknowns", "GiB"]),
        ({"n": list(range(2, 200)), "dt": [1 / k for k in range(1, 200)]}, ["cells", "20,000"]),
        ({"dt": 0}, ["positive"]),
        ({"dt": "nan"}, ["line 11"]),
        ({"dt": 1e-12}, ["steps", "100,000,000"]),
        ({"dt": '"1/2h"'}, ["(1/2)*h", "1/(2*h)"]),
        ({"dt": "0,5"}, ["line 11", "0.5", "[0, 5]"]),
        ({"dt": "h^2"}, ["quotes"]),
        ({"dt": ".5"}, ["0.5"]),
        ({"dt": "0.1\n```"}, ["line 12", "remove them"]),
        ({"dt": "0.1\ndt = 0.2"}, ["twice"]),
        ({"dt": "0.1\nDT = 0.2"}, ["twice"]),
        ({"dt": "[" * 2000}, ["nested"]),
        ({"dt": '0.1\n[option]\nengine = "modal"'}, ["'options'"]),
        ({"dt": "0.1\n[parameters]\nt = 1"}, ["already has a meaning"]),
        ({"dt": '0.1\n[quadrature]\nload = "centriod"'}, ["'centroid'"]),
        ({"end_time": -1}, ["line 5", "positive"]),
        ({"exact": None}, ["either exact"]),
        ({"end_time": '1\nforcing = "1"'}, ["derived from exact"]),
        (
            {
                "exact": None,
                "end_time": '1\ninitial = "1"',
                "dt": '1\n[options]\nreference = "exact"',
            },
            ["needs an exact"],
        ),
        ({"exact": f'"k*{SINES}"'}, ["line 4", "'k' is unknown"]),
        ({"exact": f'"z*{SINES}"'}, ["uses z", "2D"]),
        ({"exact": '"t*sin(pi*x)"'}, ["zero at the boundary nodes"]),
        ({"exact": '"sin(3.14 x) sin(pi y)"'}, ["zero at the boundary nodes", "x = 1"]),
        ({"exact": '"min(x, 1 - x) sin(pi y)"'}, ["two derivatives", "x = 0.5"]),
        ({"exact": '"abs(sin(2 pi x)) sin(pi y)"'}, ["two derivatives"]),
        ({"exact": f'"sqrt((x - 0.3)^2) {SINES}"'}, ["two derivatives"]),
        ({"exact": '"x^1.5 (1 - x) sin(pi y)"'}, ["two derivatives"]),
        ({"exact": f'"heaviside(t - 0.4) {SINES}"'}, ["jumps", "t = 0.4"]),
        ({"exact": f'"log(x - 0.5) {SINES}"'}, ["undefined"]),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_input_names_the_file_the_place_and_the_cause(cli, changes, words):
    clean().save("out")
    before = contents("out")
    done = cli("run", write("bad.toml", **changes), "--out", "out")
    assert done.status == 2
    assert all(word in done.err for word in ["bad.toml", *words]), done.err
    assert contents("out") == before


@pytest.mark.sweep
@pytest.mark.parametrize(
    "exact",
    [
        f"abs(x - 0.5)^3 {SINES}",
        "max(0, 0.16 - (x - 0.5)^2 - (y - 0.5)^2)^4",
        f"sqrt(1 + x) {SINES}/(2 + y)",
        "x^2.5 (1 - x) sin(pi y)",
        f"abs(t - 0.55) {SINES}",
    ],
)
def test_solutions_with_two_derivatives_are_accepted(exact):
    frame = run(exact=exact, n=[16, 32], dt=0.05, end_time=0.5, coefficient="1").frame
    assert frame["h1_rate"][1] == approx(1, abs=0.1)


@pytest.mark.slow
def test_the_corner_singularity_of_the_l_shape():
    angle = "(atan2(-x - y, y - x) + 3pi/4)"  # its branch cut lies in the missing quadrant
    exact = f"(1 - x^2)(1 - y^2)(x^2 + y^2)^(1/3) sin(2/3*{angle})"
    frame = run(exact=exact, mesh="l-shape", n=[32, 64], dt=1).frame
    assert 2 / 3 < frame["h1_rate"][1] < 0.85


def test_several_problems_and_the_line_of_each(cli):
    second = '[[problem]]\nname = "b"\ninitial = "{}"\nend_time = 1\n\n[matrix]'
    text = STUDY.replace("[problem]", '[[problem]]\nname = "a"').replace("[matrix]", second)
    assert "line 10 (problem.initial)" in cli("run", write("s.toml", text.format("q"))).err
    frame = kframework.run(write("s.toml", text.format("0"), n=2, integrator='"bdf2"')).frame
    assert list(zip(frame["problem"], frame["reference"], strict=True)) == [
        ("a", "exact"),
        ("b", "refined"),
    ]


def test_what_is_not_a_study(cli):
    Path("binary.toml").write_bytes(bytes(range(256)))
    Path("huge.toml").write_text("#" * 2_000_000)
    Path("empty.toml").touch()
    for name, word in {
        "binary.toml": "binary.toml",
        "huge.toml": "limit",
        "empty.toml": "missing",
        ".": "folder",
        "compare-scheme": "'compare-schemes'",
    }.items():
        done = cli("run", name)
        assert (done.status, word in done.err) == (2, True), done.err


def test_a_dry_run_lists_sizes_and_writes_nothing(cli):
    done = cli("run", write("s.toml", n=[8, 512], dt='"h^2"'), "--dry-run")
    rows = [line.split() for line in done.out.splitlines() if "crank" in line]
    assert [row[-2:] for row in rows] == [["64", "49"], ["262144", "~260000"]]
    assert [path.name for path in Path().iterdir()] == ["s.toml"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
@pytest.mark.parametrize("changes", [{"n": 1500}, {"n": 10**14}, {"exact": '"9^9^9^9^9 x"'}])
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path, changes):
    capped = ["sh", "-c", 'ulimit -v 2000000; ulimit -t 20; exec "$@"', "sh", *KFRAMEWORK]
    command = [*capped, "run", write(tmp_path / "s.toml", **changes)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
