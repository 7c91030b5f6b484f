"""What differs between versions of Python and of our dependencies."""

import errno

import pytest
from support import SINES, run, write

import kframework
from kframework import InputError
from kframework.running.runner import prepare
from kframework.storage.folder import Folder

pytestmark = pytest.mark.versions

PLUGIN = """\
{future}
import pathlib, typing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NewType, Optional, Union
from kframework import Coefficient, hookimpl

if TYPE_CHECKING:
    from decimal import Decimal
Rate = Optional[float]
Speed = NewType("Speed", float)

class Mine(Coefficient):
    name = "mine"

    def __init__(self, value: {annotation} = None, other: "Decimal | None" = None):
        pathlib.Path(__file__).with_name("got").write_text(repr(value))

    def __call__(self, s):
        return 1

@hookimpl
def kframework_coefficients():
    return [Mine]
"""
FORMS = [
    "{0}",
    "{0} | None",
    "None | {0}",
    "Optional[{0}]",
    "typing.Optional['{0}']",
    "Union[None, {0}]",
    "Annotated[{0}, 'a unit, or | so']",
    "Annotated[{0} | None, 1]",
    "Optional[Annotated[{0}, 1]]",
    "'{0}|None'",
]


@pytest.fixture(params=["", "from __future__ import annotations"], ids=["evaluated", "as text"])
def received(request, tmp_path):
    """What a plugin's constructor gets for a value in a study file."""

    def received(annotation, value):
        plugin = tmp_path / "mine.py"
        plugin.write_text(PLUGIN.format(future=request.param, annotation=annotation))
        entry = f'{{ name = "mine", value = {value} }}'
        study = write(tmp_path / "s.toml", coefficient=entry, n=2, dt=1, integrator='"bdf2"')
        prepare(study, [plugin], None, None, local=True)
        return (tmp_path / "got").read_text()

    return received


@pytest.mark.sweep
@pytest.mark.parametrize("form", FORMS)
def test_parameters_are_converted_however_they_are_annotated(received, form, tmp_path):
    assert received(form.format("float"), '"1/4"') == "0.25"
    assert received(form.format("pathlib.Path"), '"a.txt"') == repr(tmp_path / "a.txt")
    with pytest.raises(InputError, match="whole number"):
        received(form.format("int"), "2.5")


def test_aliases_and_unions(received, tmp_path):
    for annotation in ("Rate", "Speed", "int | float"):
        assert received(annotation, '"1/4"') == "0.25"
    assert received("str | Path", '"a.txt"') == repr(tmp_path / "a.txt")
    assert received("float | str", '"auto"') == "'auto'"
    assert received("dict[str, float] | None", '"1/4"') == "'1/4'"


def test_an_optional_parameter_takes_none():
    class Capped(kframework.Coefficient):
        def __init__(self, cap: float | None = 1):
            self.cap = cap

        def __call__(self, s):
            return 1 + (s if self.cap is None else min(s, self.cap))

    frame = run(initial=SINES, coefficient=[{"name": Capped, "cap": None}, "1 + s"]).frame
    assert frame["l2_norm"][0] == frame["l2_norm"][1]


def test_typer_explains_and_requires_arguments(cli):
    assert "the name of a bundled study" in cli("run", "--help").out
    done = cli("new", "mesh")
    assert (done.status, "Missing argument" in done.err) == (2, True)


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_filelock_guards_a_folder_on_a_disk_without_flock(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "as on Lustre")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    with Folder(tmp_path), pytest.raises(InputError, match="another run"), Folder(tmp_path):
        pass
