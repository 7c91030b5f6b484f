import ast
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from support import ROOT, SINES, cell, run, shell, write

import kframework
from kframework import Coefficient, Elements, Integrator, Mesh, Space, Triangulation
from kframework.plugin.registry import Registry
from kframework.testing import check_coefficient, check_mesh, check_space
from kframework.testing.checks import findings_for
from kframework_plugins.integrators import CrankNicolson, Theta

PLUGIN = """
from kframework import Integrator, hookimpl

class Mine(Integrator):
    name = "mine"
    order = 1

    def step(self, system, history, t, dt):
        return system.solve_nonlocal(dt, system.mass(history[-1]) + dt * system.load(t + dt))

@hookimpl
def kframework_integrators():
    return [Mine]
"""


def test_the_core_imports_neither_scikit_fem_nor_the_built_in_plugins():
    for file in (ROOT / "kframework").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
                assert not any(
                    name.startswith(("skfem", "kframework_plugins")) for name in names
                ), file


def test_the_built_in_plugins_use_only_the_public_interface():
    for file in (ROOT / "plugins").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and not node.level:
                assert (
                    not node.module.startswith("kframework.") or node.module == "kframework.testing"
                )


def test_help_imports_nothing_heavy():
    script = "import sys, kframework.cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert shell(sys.executable, "-c", script).strip() == "set()"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "from kframework",
            "import no_such_thing\nfrom kframework",
            ["failed to import", "no_such_thing", "line 2"],
        ),
        ("order = 1", "order = = 1", ["SyntaxError", "line 6"]),
        ("from kframework", "raise SystemExit(3)\nfrom kframework", ["failed to import"]),
        (
            "kframework_integrators",
            "kframework_integrator",
            ["unknown hook", "'kframework_integrators'"],
        ),
        ("kframework_integrators", "integrators", ["unknown hook"]),
        ("@hookimpl", "", ["without the decorator"]),
        ("integrators()", "integrators(x)", ["arguments"]),
        ('"mine"', '"Implicit Euler"', ["already taken by kirchhoff-framework"]),
        ('name = "mine"', "", ["has no name"]),
        ("[Mine]", "Mine", ["list of classes"]),
        ("[Mine]", "[Mine()]", ["not a class"]),
        ("[Mine]", "[int]", ["not a subclass"]),
        ("[Mine]", "1/0", ["ZeroDivisionError"]),
        ("def step", "def stepp", ["does not define step"]),
    ],
)
def test_a_faulty_plugin_file_is_named_with_the_cause(cli, old, new, words):
    Path("mine.py").write_text(PLUGIN.replace(old, new))
    done = cli("run", write("s.toml"), "--plugin", "mine.py")
    assert done.status == 2
    assert all(word in done.err for word in ["mine.py", *words]), done.err


@pytest.mark.parametrize("engine", ["auto", "sparse"])
@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return history[-1][1:]", ["'mine' returned", "shape"]),
        ("return None", ["NoneType"]),
        (
            "return history[-1] if t < 0.45 else 1/0",
            ["at t = 0.6", "ZeroDivisionError", "mine.py, line 9"],
        ),
        ("raise SystemExit(0)", ["SystemExit"]),
        ("return system.solve(-1, history[-1])", ["c ≥ 0"]),
    ],
)
def test_a_faulty_step_fails_only_its_cells(cli, engine, body, words):
    Path("mine.py").write_text(PLUGIN.replace("return system.solve_nonlocal(", f"{body}  # "))
    study = write("s.toml", integrator='["mine", "bdf2"]')
    done = cli("run", study, "--plugin", "mine.py", "--engine", engine, "--no-report")
    frame = kframework.load("results/s").frame
    assert (done.status, list(frame["status"])) == (1, ["failed", "failed", "ok", "ok"])
    assert all(word in frame["message"][0] and word in done.out for word in words), done.out


def install(folder, name, source):
    (info := folder / f"{name}-1.0.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[kframework]\n{name} = {name}\n")
    (folder / f"{name}.py").write_text(source)


def test_broken_installed_plugins_stop_only_studies_that_use_them(cli, tmp_path, monkeypatch):
    install(tmp_path, "broken", "import no_such_thing")
    install(tmp_path, "thief", PLUGIN.replace('"mine"', '"implicit-euler"'))
    install(tmp_path, "twin_a", PLUGIN)
    install(tmp_path, "twin_b", PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)
    assert cli("run", write("s.toml"), "--no-report").status == 0
    origins = {p["origin"].split()[0] for p in kframework.load("results/s").provenance["plugins"]}
    assert origins == {"kirchhoff-framework", "formula"}
    listing = cli("plugins")
    assert "no_such_thing" in listing.err
    assert "thief 1.0" in listing.err
    assert "no_such_thing" in cli("run", write("s.toml", integrator='"in-broken"')).err
    assert "both twin_" in cli("run", write("s.toml", integrator='"mine"')).err


def test_the_listing(cli):
    Path("mine.py").write_text(PLUGIN)
    rows = [line.split() for line in cli("plugins", "--plugin", "mine.py").out.splitlines()]
    assert ["integrator", "mine", "1", "mine.py", "all", "but", "reactions,", "a(s,", "t)"] in rows
    assert [
        "integrator",
        "theta",
        "theta=0.5",
        "2",
        "kirchhoff-framework",
        kframework.__version__,
        "all",
    ] in rows


class WrongOrder(CrankNicolson):
    order = 3


class LateLoad(CrankNicolson):
    def step(self, system, history, t, dt):
        return super().step(system, history, t + dt / 2, dt)


class NoMass(Integrator):
    order = 1

    def step(self, system, history, t, dt):
        return system.solve_nonlocal(dt, history[-1] + dt * system.load(t + dt))


class InPlace(CrankNicolson):
    def step(self, system, history, t, dt):
        u = history[-1]
        u += super().step(system, history, t, dt) - u
        return u


class Undeclared(CrankNicolson):
    order = None


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("scheme", "words"),
    [
        (WrongOrder, "observed 2.00, declared 3"),
        (LateLoad, "load is taken at the wrong time"),
        (NoMass, "mass matrix is missing"),
        (InPlace, "modified its history"),
        (Undeclared, "attribute `order`"),
    ],
)
def test_the_check_catches(scheme, words):
    findings = findings_for("integrator", scheme, Registry())  # each is made when it is asked for
    assert any(finding.passed is False and words in finding.text for finding in findings)


def test_the_check_command(cli):
    done = cli("check", "Implicit Euler")
    assert done.status == 0
    assert all(
        word in done.out for word in ("observed 1.00", "strongly damped", "decays in every step")
    )
    assert "stable up to about k·a·λ = 4" in cli("check", "theta", "--set", "theta=1/4").out
    Path("mine.py").write_text(PLUGIN.replace("system.solve_nonlocal", "system.no_such_call"))
    failed = cli("check", "mine", "--plugin", "mine.py")
    assert (failed.status, "'mine' failed" in failed.out) == (1, True)
    assert cli("check", "nothing").status == 2


class FiniteDifferences(Space):
    """The three-point stencil on a uniform grid, read as a broken line."""

    name, dimensions = "finite-differences", (1,)

    def elements(self, grid):
        size, h = len(grid.points), grid.diameter

        def shape(points):
            (xi,) = points.T
            return np.array([1 - xi, xi]), np.array([[0 * xi - 1], [0 * xi + 1]])

        stencil = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size)) / h
        return Elements(
            grid.cells, np.array([[0], [1]]), shape, h * sparse.eye_array(size), stencil
        )


def test_a_space_without_scikit_fem():
    check_space(FiniteDifferences)
    row = cell(initial="sin(pi x)", mesh="unit-interval", space=FiniteDifferences, coefficient="1")
    eigenvalue = (16 * np.sin(np.pi / 16)) ** 2
    assert row["energy"] == approx(eigenvalue / 2 / (1 + 0.1 * eigenvalue) ** 20, rel=1e-9)


def test_the_checks_of_the_other_kinds_can_fail():
    class Overrated(FiniteDifferences):
        degree = 2

    class Torn(Mesh):
        def build(self, n):
            return Triangulation([[0], [0.5], [0.5], [1]], [[0, 1], [2, 3]]).refined(n)

    for check, plugin, words in [
        (check_space, Overrated, "promises 3 and 2"),
        (check_mesh, Torn, "seam"),
        (check_coefficient, lambda s: 5 - s, "must be positive"),
    ]:
        with pytest.raises(AssertionError, match=words):
            check(plugin)


def test_meshes_and_spaces_of_the_wrong_shape_are_named():
    class Sideways(Mesh):
        def build(self, n):
            return Triangulation(np.zeros((2, 9)), [[0, 1, 2]])

    class Flat(FiniteDifferences):
        def elements(self, grid):
            return Elements(grid.cells.T, *list(vars(super().elements(grid)).values())[1:3])

    frame = run(initial="1", mesh=[Sideways, "unit-interval"], space=["p1"]).frame
    assert "mesh 'Sideways': ValueError: points must" in frame["message"][0]
    assert frame["status"][1] == "ok"
    message = run(initial="1", mesh="unit-interval", space=Flat).frame["message"][0]
    assert "space 'finite-differences': dofs must have the shape (8, 2)" in message


def test_things_defined_on_the_spot():
    class Double(Coefficient):
        def __call__(self, s):
            return 2 + 2 * s

    def euler(system, history, t, dt):
        return system.solve_nonlocal(dt, system.mass(history[-1]) + dt * system.load(t + dt))

    results = run(
        initial=lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y),
        forcing=lambda t, x: t * x,
        integrator=[euler, Theta(1), {"name": Theta, "theta": [1.0]}],
        coefficient=[lambda s: 2 + 2 * s, lambda s: 2 * (1 + s), Double, Double()],
    )
    frame = results.frame
    assert list(frame["integrator"].unique()) == ["euler", "theta(theta=1)"]
    assert list(frame["coefficient"].unique()) == ["lambda", "lambda #2", "Double"]
    assert list(frame["energy"]) == approx(
        [cell(initial=SINES, forcing="t x", coefficient="2 + 2s")["energy"]] * 6
    )
    assert results._repr_html_().count("<tr") == 7
    assert "lambda #2" in repr(results)


@pytest.mark.parametrize("kind", ["integrator", "coefficient", "mesh", "space"])
def test_a_new_plugin_works_and_is_never_overwritten(cli, kind):
    assert "my_idea.py" in cli("new", kind, "My-Idea").out
    assert cli("check", "my-idea", "--plugin", "my_idea.py").status == 0
    study = write("s.toml", exact='"t x y (1 - x - y) (1 - x) (1 - y)"', **{kind: '"my-idea"'})
    assert cli("run", study, "--plugin", "my_idea.py", "--no-report").status == 0
    Path("my_idea.py").write_text("precious")
    assert cli("new", kind, "my_idea").status == 2
    assert Path("my_idea.py").read_text() == "precious"


def test_a_new_study_runs_and_bad_names_are_refused(cli):
    cli("new", "study", "first")
    assert cli("run", "first.toml", "--no-report").status == 0
    for arguments in (
        ["study", "../up"],
        ["integrator", "bdf2"],
        ["study", "x", "--package"],
        ["nope", "x"],
    ):
        assert cli("new", *arguments).status == 2


@pytest.mark.slow
def test_packages_install_and_pass_their_own_tests(cli, tmp_path):
    cli("new", "integrator", "my-idea", "--package")
    packages = [tmp_path / "my-idea", ROOT / "plugins/example"]
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-compile",
        "--no-build-isolation",
        "--no-index",
    ]
    shell(*pip, "--target", "site", *packages)
    tests = [package / "tests" for package in packages]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert "4 passed" in shell(
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "--rootdir=.",
        *tests,
        env=environment,
    )


@pytest.mark.parametrize("files", [3, ["a.msh"], {4: "a.msh"}, None])
def test_a_mesh_may_have_other_uses_for_the_name_files(files, tmp_path):
    (tmp_path / "line.py").write_text(f"""
from kframework import hookimpl
from kframework_plugins.meshes import UnitInterval

class Line(UnitInterval):
    name = "line"
    files = {files!r}

@hookimpl
def kframework_meshes():
    return [Line]
""")
    study = kframework.Study(
        exact="t sin(pi x)", end_time=1, mesh="line", n=2, dt=1, integrator="bdf2"
    )
    results = kframework.run(study, plugins=[tmp_path / "line.py"], jobs=1)
    assert results.frame["status"].tolist() == ["ok"]


class Trapezoidal(kframework.DiagonallyImplicit):
    name = "trapezoidal"
    A, b = [[0], [0.5, 0.5]], [0.5, 0.5]
    _stages = _nodes = _matrices = 2  # a subclass's own names


def test_a_tableau_steps_a_system_with_only_the_basic_calls():
    decay = SimpleNamespace(  # u′ + 2u = t
        a=lambda s: 2,
        load=lambda t: np.array([t]),
        mass=lambda u: u,
        stiffness=lambda u: u,
        energy=lambda u: u @ u,
        solve_nonlocal=lambda c, rhs: rhs / (1 + 2 * c),
    )
    assert Trapezoidal().step(decay, [np.ones(1)], 0, 0.1) == approx((0.9 + 0.005) / 1.1)


@pytest.mark.parametrize("engine", ["sparse", "modal"])
def test_a_tableau_keeps_the_changes_of_a_wrapper_around_the_system(engine):
    class Lagged:
        def __init__(self, system, u):
            self.system, self.last = system, system.a(system.energy(u))

        def __getattr__(self, name):
            return getattr(self.system, name)

        def solve_nonlocal(self, c, rhs):
            return self.system.solve(c * self.last, rhs)

    class LaggedEuler(kframework.DiagonallyImplicit):
        name = "lagged-euler"
        A, b = [[1]], [1]

        def step(self, system, history, t, dt):
            return super().step(Lagged(system, history[-1]), history, t, dt)

    keys = {"exact": "t sin(pi x)", "mesh": "unit-interval", "engine": engine}
    wrapped, plain = run(**keys, integrator=[LaggedEuler, "modified-euler"]).frame["l2_error"]
    assert wrapped == approx(plain, rel=1e-9)


def test_a_tableaus_stages_may_be_called_and_overridden():
    class TwoHalves(kframework.DiagonallyImplicit):
        name, order, A, b = "two-halves", 1, ((1,),), (1,)

        def stages(self, system, u, t, dt):
            half, _ = super().stages(system, u, t, dt / 2)
            return super().stages(system, half, t + dt / 2, dt / 2)

    problem = {"initial": "x*y", "forcing": "t"}
    halved = cell(**problem, integrator=TwoHalves(), dt=0.2)
    assert halved["energy"] == approx(cell(**problem, dt=0.1)["energy"], rel=1e-7)
