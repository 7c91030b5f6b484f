"""The user's own source files: those that are not installed, and so may change or not travel."""

import ast
import os
import re
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType
from typing import NamedTuple
from uuid import uuid4

from ..common.digests import digest

_OURS = ("kframework", "kframework_plugins")
_STANDARD = sysconfig.get_path("stdlib")
_SUFFIXES = (".py", *EXTENSION_SUFFIXES)
_BY_NAME = {"import_module", "__import__", "run_module"}
_LOADERS = {*_BY_NAME, "exec", "run_path", "spec_from_file_location", "SourceFileLoader"}
_imported: dict[str, tuple[object, str]] = {}  # by name, a module's spec and the text that it ran


class Imports(NamedTuple):
    """The top-level modules that a file names."""

    names: frozenset[str] = frozenset()
    late: frozenset[str] = frozenset()  # those of them that its functions import
    computed: bool = False  # whether it also loads code that only running it would tell


def is_installed(module: str, file: str | None) -> bool:
    name, file = module.partition(".")[0], file or ""
    if "site-packages" in file or "dist-packages" in file or file.startswith(_STANDARD):
        return True
    return name in _OURS or any(name in _recorded(folder) for folder in Path(file).parents)


@cache
def _recorded(folder: Path) -> set[str]:
    """The top-level modules that `pip install --target` has put there."""
    with suppress(OSError):
        texts = [file.read_text("utf-8", "replace") for file in folder.glob("*.dist-info/RECORD")]
        return set(re.findall(r"^\w+", "\n".join(texts), re.MULTILINE))
    return set()


def files_in(place: str | Path, suffixes: str | tuple[str, ...] = _SUFFIXES) -> list[Path]:
    """A module's file, or the modules in a package or folder."""
    files = [Path(place)]
    for folder, inner, names in os.walk(place):
        inner[:] = filter(str.isidentifier, inner)  # which leaves out .git and environments
        files += [Path(folder, n) for n in names if n.endswith(suffixes)]
    return sorted(filter(Path.is_file, files))


def find(name: str) -> list[Path]:
    """The user's files that importing this name would read now, whatever it has read before."""
    for finder in sys.meta_path if name not in ("", "__main__") else ():
        if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, None)):
            places = spec.submodule_search_locations or [spec.origin or ""] * spec.has_location
            return [file for p in places if not is_installed(name, p) for file in files_in(p)]
    return []


def helpers(names: Iterable[str]) -> dict[str, list[Path]]:
    """The user's top-level modules among these and all that they import, with their files."""
    found: dict[str, list[Path]] = {}
    waiting = set(names)
    while waiting := waiting - found.keys():
        name = waiting.pop()
        found[name] = find(name)
        waiting.update(*(imports(file).names for file in found[name]))
    return {name: found[name] for name in sorted(found) if found[name]}


def imports(file: Path) -> Imports:
    with suppress(OSError, SyntaxError, ValueError):
        return _imports(file.read_bytes())
    return Imports()


@lru_cache(maxsize=4096)
def _imports(source: bytes) -> Imports:
    nodes = list(ast.walk(ast.parse(source)))
    functions = [node for node in nodes if isinstance(node, ast.FunctionDef | ast.Lambda)]
    names = frozenset(_named(nodes))
    late = frozenset(_named(node for function in functions for node in ast.walk(function)))
    return Imports(names - {""}, late - {""}, "" in names)


def _named(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """An empty name stands for one that is computed."""
    for node in nodes:
        match node:
            case ast.Import(aliases):
                yield from (alias.name.partition(".")[0] for alias in aliases)
            case ast.ImportFrom(str(module), _, 0):
                yield module.partition(".")[0]
            case ast.alias(name, str()) if name in _LOADERS:
                yield ""
            case ast.Call(ast.Name(name) | ast.Attribute(_, name), given) if name in _LOADERS:
                text = getattr(given[0], "value", "") if given and name in _BY_NAME else ""
                yield text.partition(".")[0] if isinstance(text, str) else ""


def loaded(*names: str) -> dict[str, ModuleType]:
    """What has been imported of these top-level modules."""
    return {key: m for key, m in sys.modules.copy().items() if key.partition(".")[0] in names}


def own_modules() -> dict[str, Path]:
    """The files of all that the user's code has imported and is not installed."""
    found = {name: file_of(module) for name, module in sys.modules.copy().items()}
    return {
        n: Path(f) for n, f in found.items() if f and n != "__main__" and not is_installed(n, f)
    }


def file_of(module: object) -> str | None:
    """Asking a lazy module for an attribute would load it."""
    with suppress(AttributeError):
        return object.__getattribute__(module, "__dict__").get("__file__")
    return None


def outdated(*names: str, just_imported: bool = False) -> list[str]:
    """Marks of the imported modules that may not be what their files now say.

    A module that somebody else has imported is trusted if its file is older than this process.
    """
    import psutil

    marks: list[str] = []
    for key, module in sorted(loaded(*names).items()):
        if (file := Path(file_of(module) or "")).is_file():
            text = digest(file)
            if key not in _imported or _imported[key][0] is not module.__spec__:  # new on reloading
                is_old = file.stat().st_ctime < psutil.Process().create_time() + 1  # rounded down
                _imported[key] = module.__spec__, text if just_imported or is_old else uuid4().hex
            marks += {_imported[key][1]} - {text}
    return marks
