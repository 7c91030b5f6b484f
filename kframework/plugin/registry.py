"""Finding plugins: installed ones through entry points, single files by path."""

from __future__ import annotations

import inspect
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from importlib import invalidate_caches
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from ..common.digests import digest
from ..common.errors import InputError, describe, suggest
from ..legacy.names import RESERVED
from . import hooks, sources
from .fields import Functional, Measure
from .interfaces import Coefficient, Integrator, Mesh, TimeGrid
from .signatures import signature
from .spaces import Space

DISTRIBUTION = "kirchhoff-framework"
FILE_MODULE = "_kframework_plugin_"  # how the names of plugin files' modules start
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
        self.problems: list[str] = []
        self.notices: list[str] = []
        self._names: dict[tuple[str, str], Entry] = {}
        self._disputed: dict[tuple[str, str], str] = {}
        for origin, point in _installed(tuple(map(_state_of, sys.path))):
            for problem in self._register(point.load, origin):
                self.problems.append(f"plugin '{point.value}' of {origin.label} {problem}")
        for path in dict.fromkeys(Path(file).resolve() for file in files):
            self._register_file(path)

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
        if str(path.parent) not in sys.path:  # as for a script, its neighbours can be imported
            sys.path.append(str(path.parent))
        invalidate_caches()
        helpers = sources.helpers(path)
        origin = Origin(path.name, digest(source, sources.of_modules(*helpers.values())))
        if problems := self._register(lambda: _execute(path, source, helpers), origin):
            raise InputError(f"plugin file {path.name} {problems[0]}")

    def _register(self, load: Callable[[], object], origin: Origin) -> list[str]:
        try:
            plugin = load()
        except (Exception, SystemExit) as error:
            return [f"failed to import: {describe(error)}"]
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
        return None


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


def _execute(path: Path, source: bytes, helpers: dict[str, Path]) -> ModuleType:
    """From the text that was digested, and not from what an earlier run has imported."""
    for name in [name for name in sys.modules if name.partition(".")[0] in helpers]:
        if helpers[name.partition(".")[0]].is_relative_to(path.parent):
            del sys.modules[name]
    module = ModuleType(f"{FILE_MODULE}{digest(source)[:16]}")
    vars(module).update(__file__=str(path), __helpers__=list(helpers))
    sys.modules[module.__name__] = module
    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module
