"""Finding plugins: installed ones through entry points, single files by path."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import pluggy

from ..common.errors import InputError, describe, suggest
from ..legacy.names import RESERVED
from . import files as plugin_files
from . import hooks
from .fields import Functional, Measure
from .interfaces import Coefficient, Integrator, Mesh, TimeGrid
from .signatures import signature
from .spaces import Space

DISTRIBUTION = "kirchhoff-framework"
KINDS: dict[str, type] = {
    "mesh": Mesh,
    "space": Space,
    "integrator": Integrator,
    "coefficient": Coefficient,
    "time_grid": TimeGrid,
    "functional": Functional,
    "measure": Measure,
}
HOOKS = {f"kframework_{kind}{'es' if kind == 'mesh' else 's'}": kind for kind in KINDS}


def canonical(name: str) -> str:
    """A name without the differences of case, spacing, dashes and spelling."""
    return re.sub(r"[\s_\-‐-―−]", "", name.casefold()).replace("ised", "ized")


@dataclass(frozen=True)
class Origin:
    label: str  # a distribution and its version, or a file's name
    source: str = ""  # a digest of a file and its helpers, as they were when loaded


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    cls: type
    origin: Origin

    @property
    def built_in(self) -> bool:
        return self.origin.label.startswith(f"{DISTRIBUTION} ")


def _state_of(folder: str) -> tuple[str, int]:
    """It changes when a package is installed there."""
    try:
        return str(Path(folder).absolute()), Path(folder).stat().st_mtime_ns
    except OSError:
        return folder, 0


@lru_cache(maxsize=1)
def _installed(search_path: object) -> list[tuple[Origin, EntryPoint]]:
    """Reading all packages' metadata takes longer than a small study, so it is kept."""
    points = entry_points(group="kframework")
    labels = {dist: f"{dist.name} {dist.version}" for dist in {p.dist for p in points} if dist}
    found = [(Origin(labels[p.dist] if p.dist else p.module), p) for p in points]
    # Ours load first, so that a stray package cannot change what a built-in name means.
    return sorted(found, key=lambda pair: not pair[0].label.startswith(f"{DISTRIBUTION} "))


class Registry:
    """A broken file is an error. A broken installed package is only listed in `problems`."""

    def __init__(self, files: Iterable[str | Path] = ()) -> None:
        self.entries: list[Entry] = []
        self.built_ins: dict[str, type] = {}  # the schemes, also those that a plugin hides
        self.files: list[plugin_files.PluginFile] = []
        self.problems: list[str] = []
        self.notices: list[str] = []
        self._names: dict[tuple[str, str], Entry] = {}
        self._disputed: dict[tuple[str, str], str] = {}
        for origin, point in _installed(tuple(map(_state_of, sys.path))):
            try:
                problems = self._register(point.load(), origin)
            except (Exception, SystemExit) as error:
                problems = [_failed_import(error)]
            self.problems += [f"plugin '{point.value}' of {origin.label} {p}" for p in problems]
        if paths := dict.fromkeys(Path(file).resolve() for file in files):
            plugin_files.forget_earlier()
        for path in paths:
            self._register_file(path)
        plugin_files.refuse_clashes(self.files)

    def find(self, kind: str, name: str) -> Entry | None:
        key = kind, canonical(name)
        if key in self._disputed:
            raise InputError(self._disputed[key])
        return self._names.get(key)

    def require(self, kind: str, name: str) -> Entry:
        if entry := self.find(kind, name):
            return entry
        hint = suggest(name, self.names(kind))
        if other := next((e for e in self.entries if canonical(e.name) == canonical(name)), None):
            hint = f"That is the name of a plugin of the kind '{other.kind}'."
        if (call := re.match(r"([\w-]+)\s*\(", name)) and self.find(kind, call[1]):
            hint = f'Give parameters in a table: {{ name = "{call[1]}", ... }}.'
        broken = "".join(f" Note: {problem}" for problem in self.problems)
        raise InputError(f"there is no {kind} '{name}'. {hint}{broken}")

    def names(self, kind: str) -> list[str]:
        return [entry.name for entry in self.entries if entry.kind == kind]

    def _register_file(self, path: Path) -> None:
        try:
            source = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the plugin file {path}: {error.strerror}") from None
        try:
            module, file = plugin_files.run(path, source)
        except (Exception, SystemExit) as error:
            raise InputError(f"plugin file {path.name} {_failed_import(error)}") from None
        self.files.append(file)
        if problems := self._register(module, Origin(path.name, file.digest)):
            raise InputError(f"plugin file {path.name} {problems[0]}")

    def _register(self, plugin: object, origin: Origin) -> list[str]:
        problems = []
        try:
            for kind, cls in _offered(plugin):
                if problem := defect(kind, cls) or self._add(Entry(kind, cls.name, cls, origin)):
                    problems.append(
                        f"offers {getattr(cls, '__name__', repr(cls))}, which {problem}"
                    )
        except InputError as error:
            problems.append(str(error))
        return problems

    def _add(self, entry: Entry) -> str | None:
        # Aliases are not inherited: a subclass of implicit Euler is not backward Euler.
        keys = [
            (entry.kind, canonical(n)) for n in (entry.name, *vars(entry.cls).get("aliases", ()))
        ]
        taken = {key: self._names[key] for key in keys if key in self._names}
        for key, owner in taken.items():
            if not owner.built_in:
                self._disputed[key] = (
                    f"both {owner.origin.label} and {entry.origin.label} have a {entry.kind} "
                    f"named '{entry.name}'; rename or uninstall one"
                )
            if not owner.built_in or cannot_be_replaced(*key):
                return f"takes the name '{entry.name}', already taken by {owner.origin.label}"
        for owner in dict.fromkeys(taken.values()):
            self.entries.remove(owner)
            self.notices.append(
                f"the {entry.kind} '{owner.name}' is that of {entry.origin.label}, which hides "
                "the built-in of that name"
            )
        self._names.update(dict.fromkeys(keys, entry))
        self.entries.append(entry)
        if entry.built_in and entry.kind == "integrator":
            self.built_ins[entry.name] = entry.cls
        return None


def _failed_import(error: BaseException) -> str:
    return f"failed to import: {describe(error)}"


def cannot_be_replaced(kind: str, name: str) -> bool:
    return canonical(name) in map(canonical, RESERVED[kind].split())


def parameters_of(cls: type) -> dict[str, inspect.Parameter]:
    found = signature(cls).parameters.items()
    return {k: p for k, p in found if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def defect(kind: str, cls: object) -> str | None:
    """Why this is no plugin class of the kind, if it is not."""
    base = KINDS[kind]
    if not isinstance(cls, type):
        return "is not a class (return the class itself, not an instance)"
    if not issubclass(cls, base):
        return f"is not a subclass of kframework.{base.__name__}"
    if not (isinstance(name := getattr(cls, "name", None), str) and name.strip()):
        return 'has no name (give it one, as in name = "my-name")'
    if inspect.isabstract(cls):
        return f"does not define {', '.join(sorted(vars(cls)['__abstractmethods__']))}"
    return None


def _offered(plugin: object) -> list[tuple[str, Any]]:
    manager = pluggy.PluginManager("kframework")
    manager.add_hookspecs(hooks)
    try:
        manager.register(plugin)
    except pluggy.PluginValidationError:
        raise InputError("has a hook with arguments; the hooks take none") from None
    marked = [caller.name for caller in manager.get_hookcallers(plugin) or []]
    for name in [*marked, *(n for n in dir(plugin) if n.startswith("kframework_"))]:
        if inspect.isroutine(getattr(plugin, name, None)):
            if name not in HOOKS:
                raise InputError(f"has the unknown hook '{name}'. {suggest(name, HOOKS)}")
            if name not in marked:
                raise InputError(f"defines {name} without the decorator @hookimpl")
    if not marked:
        raise InputError(f"has no hook. Define one of {', '.join(HOOKS)} with @hookimpl.")
    offered = []
    for name in marked:
        try:
            (classes,) = getattr(manager.hook, name)() or [None]
        except (Exception, SystemExit) as error:
            raise InputError(f"failed in {name}: {describe(error)}") from None
        if not isinstance(classes, list | tuple):
            raise InputError(f"must return a list of classes from {name}, not {classes!r}")
        offered += [(HOOKS[name], cls) for cls in classes]
    return offered
