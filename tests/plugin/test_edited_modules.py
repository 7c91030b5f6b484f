"""In one process, as in a notebook, an edited module is neither used nor resumed as it was."""

import importlib
import os
import sys
from pathlib import Path

import pytest

import kframework
from kframework import InputError, Study
from kframework.plugin import files, sources

PLUGIN = """
import importlib.util, runpy, sys
from pathlib import Path
from kframework import Coefficient, hookimpl
HERE = Path(__file__).parent
{top}

class Mine(Coefficient):
    name = "{name}"

    def __call__(self, s):
        {inside}
        return knobs.A + 0 * s

@hookimpl
def kframework_coefficients():
    return [Mine]
"""
BY_PATH = """spec = importlib.util.spec_from_file_location("k", HERE / "my-knobs.py")
spec.loader.exec_module(knobs := importlib.util.module_from_spec(spec))"""
WAYS = {  # the module's file, and what imports it at the top of the plugin or in a call
    "plain": ("knobs.py", "import knobs", ""),
    "in a call": ("knobs.py", "", "import knobs"),
    "no __init__": ("bits/deep/knobs.py", "from bits.deep import knobs", ""),
    "by name": ("knobs.py", "knobs = importlib.import_module('knobs')", ""),
    "by a computed name": ("knobs.py", "", "knobs = __import__('KNOBS'.lower())"),
    "by path": ("my-knobs.py", BY_PATH, ""),
    "sys.path": ("../lib/knobs.py", "sys.path.append(str(HERE.parent / 'lib')); import knobs", ""),
}


@pytest.fixture(autouse=True)
def _a_session_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    files.forget_earlier()
    for name in sources.loaded("knobs", "tools"):
        del sys.modules[name]


def put(path, text):
    """With one time for all, so that Python's own check of its bytecode sees no edit."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
    os.utime(path, (1e9, 1e9))
    importlib.invalidate_caches()
    return Path(path)


def plugin(folder, a, way="plain", name="mine"):
    module, top, inside = WAYS[way]
    path = put(f"{folder}/plugin.py", PLUGIN.format(top=top, inside=inside, name=name))
    put(f"{folder}/{module}", f"A = {a}")
    return path


def run(*plugins, coefficient="mine"):
    """The a that each cell had, and how many were reused. One step divides U by 1 + 12a."""
    line = {"mesh": "unit-interval", "n": 2, "engine": "sparse", "reference": "none"}
    study = Study(
        initial="sin(pi x)",
        end_time=1,
        dt=1,
        integrator="modified-euler",
        coefficient=coefficient,
        **line,
    )
    results = kframework.run(study, plugins=plugins, out="out", resume=True)
    found = (3**-0.5 / results.frame["l2_norm"] - 1) / 12
    return *found.round(9), results.provenance["reused_cells"]


@pytest.mark.sweep
@pytest.mark.parametrize("way", WAYS)
def test_an_edit_or_another_copy_is_used_and_nothing_else_is_computed_again(way):
    assert run(plugin("one/p", 1, way)) == (1, 0)
    assert run(plugin("one/p", 2, way)) == (2, 0)
    assert run(plugin("two/p", 3, way)) == (3, 0)
    assert run(plugin("two/p", 1, way)) == (1, 1)


def test_a_neighbour_that_is_not_imported_does_not_count_and_stays_loaded():
    sys.path.insert(0, "")
    put("tools.py", "")
    tools = importlib.import_module("tools")
    assert run(plugin(".", 1, "by name")) == (1, 0)
    put("tools.py", "# edited")
    assert run("plugin.py") == (1, 1)
    assert sys.modules["tools"] is tools


def test_a_neighbour_goes_before_the_notebooks_module_of_its_name():
    sys.path.insert(0, str(put("knobs.py", "A = 1").resolve().parent))
    importlib.import_module("knobs")
    assert run(plugin("p", 2)) == (2, 0)


def test_a_module_elsewhere_on_the_path_is_renewed_only_if_it_has_changed():
    sys.path.append(str(put("far/knobs.py", "A = 1").resolve().parent))
    path = put("p/plugin.py", PLUGIN.format(top="import knobs", inside="", name="mine"))
    assert run(path) == (1, 0)
    first = sys.modules["knobs"]
    assert (run(path), sys.modules["knobs"]) == ((1, 1), first)
    put("far/knobs.py", "A = 2")
    assert run(path) == (2, 0)
    sys.path.insert(0, str(put("other/knobs.py", "A = 3").resolve().parent))
    assert run(path) == (3, 0)


def test_two_files_have_their_own_modules_or_are_refused():
    assert run(plugin("p", 1), plugin("q", 2, name="b"), coefficient=["mine", "b"]) == (1, 2, 0)
    with pytest.raises(InputError, match="different modules named 'knobs'"):
        run(plugin("p", 1, "in a call"), "q/plugin.py")


def test_a_module_that_has_been_compiled_again_is_refused():
    path = plugin("p", f"1; __file__ = {str(put('knobs.so', 'first').resolve())!r}")
    assert run(path) == (1, 0)
    put("knobs.so", "second")
    with pytest.raises(InputError, match=r"knobs\.so has changed.*restart Python"):
        run(path)


@pytest.mark.parametrize("body", ["return knobs.A", "import knobs; return knobs.A"])
def test_a_notebooks_function_is_not_resumed_across_a_reload(body):
    sys.path.append(str(put("knobs.py", "A = 1").resolve().parent))
    exec(f"import knobs\ndef a(s): {body}", cell := {"__name__": "a notebook"})
    assert [run(coefficient=cell["a"]) for _ in range(2)] == [(1, 0), (1, 1)]
    put("knobs.py", "A = 2.0")
    assert run(coefficient=cell["a"]) == (1, 0)  # Python keeps the old one until it is reloaded
    importlib.reload(cell["knobs"])
    assert run(coefficient=cell["a"]) == (2, 0)


def test_what_pip_has_put_in_a_folder_is_not_the_users():
    put("target/knobs-1.dist-info/RECORD", "knobs.py,,\n")
    sys.path.append(str(put("target/knobs.py", "").resolve().parent))
    put("target/tools.py", "")
    assert list(sources.helpers(["knobs", "tools"])) == ["tools"]
