"""`kframework new`: a working start, which never overwrites."""

import os
import re
from pathlib import Path
from string import Template

from ..common.errors import InputError
from ..plugin.fields import is_error
from ..plugin.registry import Registry, cannot_be_replaced

TEMPLATES = Path(__file__).with_name("templates")


def scaffold(kind: str, name: str, package: bool) -> str:
    """Write the files, and say what to do next."""
    stem = name.removesuffix(".py").removesuffix(".toml")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_ ][A-Za-z0-9]+)*", stem) or len(stem) > 60:
        raise InputError(
            f"'{name}' will not do as a name: use letters, digits and dashes, as in my-{kind}"
        )
    words = re.split(r"[-_ ]", stem.lower())
    module = "_".join(words)
    name = module if kind == "measure" else "-".join(words)  # that of a column
    what, values = ("u − U", "u.values - U.values") if is_error(name) else ("U", "U.values")
    cls = "".join(word.title() for word in words)
    if cls in (
        "None",
        "True",
        "False",
        "Array",
        "System",
        "History",
        "Elements",
        "Field",
        "Triangulation",
        kind.title().replace("_", ""),
    ):
        cls = f"My{cls}"

    def fill(template: str) -> str:
        text = (TEMPLATES / f"{template}.txt").read_text("utf-8")
        names = {"name": name, "module": module, "cls": cls, "kind": kind}
        return Template(text).substitute(names, what=what, values=values)

    if kind == "study":
        if package:
            raise InputError("a study is one file; --package is for plugins")
        return _write({f"{name}.toml": fill("study")}, f"kframework run {name}.toml")
    entry = Registry().find(kind, name)
    if entry and (cannot_be_replaced(kind, name) or not entry.built_in):
        raise InputError(f"the name '{name}' is taken by {entry.origin.label}; choose another")
    if not package:
        return _write({f"{module}.py": fill(kind)}, f"kframework check {name} --plugin {module}.py")
    files = {
        f"{name}/pyproject.toml": fill("pyproject"),
        f"{name}/src/kframework_{module}_plugin/__init__.py": fill(kind),
        f"{name}/tests/test_{module}.py": fill("test"),
    }
    return _write(files, f"pip install -e ./{name} && kframework check {name}")


def _write(files: dict[str, str], command: str) -> str:
    if os.path.lexists(top := Path(next(iter(files))).parts[0]):
        raise InputError(f"{top} already exists; nothing was written")
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        with Path(name).open("x", encoding="utf-8") as file:
            file.write(text)
    return "\n".join([*(f"Wrote {name}" for name in files), f"Next: {command}"])
