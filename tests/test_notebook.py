"""The example notebook runs, and shows what it computes.

Its cells run in this process, since a Jupyter kernel takes longer to start than they take to run.
"""

import ast
import json
from pathlib import Path

import pandas as pd
import pytest
from shown_output import shows
from support import ROOT

NOTEBOOK = ROOT / "examples/compare-coefficients.ipynb"


def execute(source, names):
    """The value of the cell's last line, which Jupyter would display."""
    first, _, rest = source.partition("\n")
    if first.startswith("%%writefile "):
        Path(first.split()[1]).write_text(rest, encoding="utf-8")
        return None
    *statements, last = ast.parse(source).body
    exec(ast.unparse(ast.Module(statements, [])), names)
    return eval(ast.unparse(last), names)


def test_it_shows_what_it_computes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, shown = {}, []
    for cell in json.loads(NOTEBOOK.read_text("utf-8"))["cells"]:
        if cell["cell_type"] != "code":
            continue
        if (value := execute("".join(cell["source"]), names)) is None:
            continue
        (output,) = cell["outputs"]
        if "image/png" in output["data"]:
            assert value._repr_png_().startswith(b"\x89PNG")
            shown.append("plot")
        else:
            stored = "".join(output["data"]["text/plain"])
            with pd.option_context("display.width", 80, "display.max_columns", 20):  # as in Jupyter
                assert shows(stored, repr(value)), value
            shown.append("table")
    assert shown == ["table", "table", "plot"]


def test_it_is_a_valid_notebook():
    nbformat = pytest.importorskip("nbformat")
    nbformat.validate(json.loads(NOTEBOOK.read_text("utf-8")))
