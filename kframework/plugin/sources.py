"""The user's own source files: those that are not installed, and so may change or not travel."""

import ast
import sysconfig
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path

from ..common.digests import digest

_OURS = ("kframework", "kframework_plugins")


def is_installed(module: str, file: str | None) -> bool:
    libraries = "site-packages" in (file or "") or "dist-packages" in (file or "")
    standard = (file or "").startswith(sysconfig.get_path("stdlib"))
    return libraries or standard or module.partition(".")[0] in _OURS


def files_of(file: Path) -> list[Path]:
    """A module's file, or all of a package's given its `__init__`."""
    return sorted(file.parent.rglob("*.py")) if file.stem == "__init__" else [file]


def helpers(file: Path) -> dict[str, Path]:
    """The user's top-level modules that a file imports, directly or not."""
    found: dict[str, Path] = {}
    waiting = [file]
    while waiting:
        for name in sorted(_imports(waiting.pop()) - found.keys()):
            origin = getattr(PathFinder.find_spec(name), "origin", None)
            if origin and not is_installed(name, origin):
                found[name] = Path(origin)
                waiting += files_of(found[name])
    return found


def of_modules(*files: Path) -> str:
    """A digest of these modules and packages."""
    return digest(*(path for file in files for path in files_of(file) if path.is_file()))


def _imports(file: Path) -> set[str]:
    names = []
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.append(node.module)
    return {name.partition(".")[0] for name in names}
