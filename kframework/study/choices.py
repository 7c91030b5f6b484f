"""From an entry of the matrix to plugin objects: names, tables, formulas, classes, functions."""

from __future__ import annotations

import inspect
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.digests import digest
from ..common.errors import InputError, describe, suggest
from ..formulas.calculus import derivative
from ..formulas.cancellation import without_cancellation
from ..formulas.parser import parse
from ..formulas.scalar import scalar_function
from ..formulas.tree import Node
from ..plugin import identity
from ..plugin.fields import Field, Functional, Measure, fault_of
from ..plugin.formula import Formula, name_of
from ..plugin.interfaces import Coefficient, History, Integrator, System, memory_of, order_of
from ..plugin.registry import KINDS, Entry, Registry, canonical, parameters_of
from ..plugin.signatures import NONE, type_names
from . import limits
from .schema import constant, listed, truth, whole


@dataclass(frozen=True)
class Choice:
    """One value of a plugin axis."""

    label: str
    plugin: Any
    digest: str
    origin: str
    parameters: dict[str, Any] = field(default_factory=dict)
    tree: Node | None = None  # of a coefficient that is a formula


class FunctionCoefficient(Coefficient):
    def __init__(self, name: str, function: Callable[[float], float], da: Any = None) -> None:
        self.name, self.function, self.da = name, function, da

    @property
    def __call__(self) -> Callable[[float], float]:
        return self.function  # a method would add a call to every use


class FunctionIntegrator(Integrator):
    def __init__(self, name: str, function: Callable[..., Array]) -> None:
        self.name, self.function = name, function
        self.order, self.memory = getattr(function, "order", None), getattr(function, "memory", 1)
        self.skip_trial = getattr(function, "skip_trial", False)
        self.takes_values = getattr(function, "takes_values", False)

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        return self.function(system, history, t, dt)


class FunctionFunctional(Functional):
    def __init__(self, name: str, function: Callable[[Field], float]) -> None:
        self.name, self.function, self.__wrapped__ = name, function, function

    def __call__(self, U: Field) -> float:
        return self.function(U)


class FunctionMeasure(Measure):
    def __init__(self, name: str, function: Callable[[Field, Field, float], float]) -> None:
        self.name, self.function, self.__wrapped__ = name, function, function
        self.over_time = getattr(function, "over_time", "end")

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return self.function(U, u, t)


FROM_FUNCTIONS: dict[str, Callable[[str, Any], Any]] = {
    "coefficient": FunctionCoefficient,
    "integrator": FunctionIntegrator,
    "functional": FunctionFunctional,
    "measure": FunctionMeasure,
}
OF_FIELDS = "functional", "measure"  # the kinds whose parameters may be formulas


def distinct(given: Iterable[Choice]) -> list[Choice]:
    """The choices without repeats, and no two under one label."""
    choices: dict[str, Choice] = {}
    for choice in {(choice.label, choice.digest): choice for choice in given}.values():
        label, copies = choice.label, 1
        while label in choices:
            label = f"{choice.label} #{(copies := copies + 1)}"
        choices[label] = Choice(**{**vars(choice), "label": label})
    return list(choices.values())


class Chooser:
    """Builds each distinct plugin object once. Paths are relative to `folder`."""

    def __init__(self, registry: Registry, folder: Path = Path()) -> None:
        self._registry, self._folder = registry, folder
        self._built: dict[object, Choice] = {}

    def axis(self, kind: str, entries: list[Any], constants: Mapping[str, float]) -> list[Choice]:
        return distinct(c for entry in entries for c in self._expand(kind, entry, constants))

    def _expand(self, kind: str, entry: Any, constants: Mapping[str, float]) -> Iterator[Choice]:
        if isinstance(entry, Mapping):
            names = [key for key in entry if str(key).casefold() == "name"]
            if len(names) != 1:
                raise InputError(f'a table here needs one name, as in {{ name = "..." }}: {entry}')
            plugin = entry[names[0]]
            source = (
                plugin if isinstance(plugin, type) else self._registry.require(kind, str(plugin))
            )
            given = {str(k): _values(source, str(k), v) for k, v in entry.items() if k != names[0]}
            if prod(map(len, given.values())) > limits.CELLS:
                raise InputError(f"its lists make more than {limits.CELLS:,} cells, the limit")
            for values in product(*given.values()):
                yield self._construct(
                    kind, source, dict(zip(given, values, strict=True)), constants
                )
        elif isinstance(entry, type):
            yield self._construct(kind, entry, {}, constants)
        elif isinstance(entry, str) and (found := self._registry.find(kind, entry)):
            yield self._construct(kind, found, {}, constants)
        elif kind == "mesh" and self._is_path(entry):
            yield from self._expand(kind, {"name": "file", "path": os.fspath(entry)}, constants)
        elif kind == "coefficient" and isinstance(entry, str | int | float):
            yield self._formula(str(entry).strip(), constants)
        elif isinstance(entry, str):
            self._registry.require(kind, entry)
        else:
            if (key := (kind, id(entry))) not in self._built:
                self._built[key] = _adopt(kind, entry)
            yield self._built[key]

    def _is_path(self, entry: Any) -> bool:
        """Text is one if it has a suffix or a folder, or names a file; else it is misspelt."""
        if not isinstance(entry, str):
            return isinstance(entry, os.PathLike) and not isinstance(entry, KINDS["mesh"])
        with suppress(OSError):  # it may be too long for a file's name
            if (self._folder / entry.strip()).is_file():
                return True
        return bool(re.search(r"(\.[A-Za-z]\w*|[/\\][^)]*)$", entry.strip()))

    def _formula(self, text: str, constants: Mapping[str, float]) -> Choice:
        try:
            tree = parse(text, ["s", "t"], constants)
        except InputError:
            first = text.partition("(")[0]
            if re.fullmatch(r"[A-Za-z][A-Za-z_-]{3,}", text) or self._registry.find(
                "coefficient", first
            ):
                self._registry.require("coefficient", text)  # it was meant as a plugin
            raise
        tree = without_cancellation(tree, "s")
        a, da = (scalar_function(f, "t" in tree.variables) for f in (tree, derivative(tree, "s")))
        plugin = FunctionCoefficient(text, a, da)
        return Choice(text, plugin, identity.of_tree(tree), "formula", {}, tree)

    def _construct(
        self, kind: str, source: Entry | type, given: dict[str, Any], constants: Mapping[str, float]
    ) -> Choice:
        cls = source.cls if isinstance(source, Entry) else source
        name, known = getattr(cls, "name", cls.__name__), parameters_of(cls)
        spelt = _respell(name, given, known)
        types = {k: _type_for(spelt[k], type_names(cls, known[k])) for k in known if k in spelt}
        types = {k: t if t != "Formula" or kind in OF_FIELDS else None for k, t in types.items()}
        shown = {k: _convert(k, wanted, spelt[k], constants) for k, wanted in types.items()}
        if (key := (kind, cls, repr(shown))) in self._built:
            return self._built[key]
        paths = {k: self._folder / v for k, v in shown.items() if types[k] == "Path"}
        try:
            plugin = cls(**{**shown, **paths})
        except (Exception, SystemExit) as error:
            cause = error if type(error) in (ValueError, InputError) else describe(error)
            raise InputError(f"{kind} '{_label(name, shown)}': {cause}") from None
        plugin = _fit(kind, plugin, name)
        # An `origin` that is not given gets no column, which would take that name from a parameter.
        unused = _per_axis(source) - shown.keys()
        values = {k: shown.get(k, p.default) for k, p in known.items() if k not in unused}
        if isinstance(source, Entry):
            read = [*paths.values(), *(_files_read(plugin) if kind == "mesh" else ())]
            files = [digest(path) for path in read if path.is_file()]
            code = identity.of_class(cls), source.origin.source
            fingerprint, origin = digest(name, code, values, files), source.origin.label
        else:
            fingerprint, origin = identity.of_object(plugin), "Python object"
        self._built[key] = Choice(_label(name, shown), plugin, fingerprint, origin, values)
        return self._built[key]


def _per_axis(source: Entry | type) -> set[str]:
    cls = source.cls if isinstance(source, Entry) else source
    return {key for key, p in parameters_of(cls).items() if "PerAxis" in type_names(cls, p)}


def _values(source: Entry | type, key: str, given: Any) -> list[Any]:
    """Those given for a parameter. If it has a number for each axis, a flat list is one."""
    values = listed(given)
    if canonical(key) in map(canonical, _per_axis(source)) and all(map(np.isscalar, values)):
        return [values]
    return values


def _files_read(mesh: object) -> list[Path]:
    """A mesh may have an attribute `files` that means something else, such as their number."""
    files = getattr(mesh, "files", ())
    listed = files if isinstance(files, list | tuple) else ()
    return [file for file in listed if isinstance(file, Path)]


def _adopt(kind: str, thing: Any) -> Choice:
    """A plugin object or a function, made in code."""
    if (
        isinstance(thing, tuple(KINDS[k] for k in (kind, *OF_FIELDS)))
        or not callable(thing)
        or kind not in FROM_FUNCTIONS
    ):
        plugin = _fit(kind, thing, type(thing).__name__)
        known = parameters_of(type(thing))
        values = {key: getattr(thing, key) for key in known if hasattr(thing, key)}
        values = {
            k: v for k, v in values.items() if isinstance(v, str | int | float | Path | Formula)
        }
        changed = {key: value for key, value in values.items() if value != known[key].default}
        label, thing = _label(plugin.name, changed), plugin
    else:
        wrapper = FROM_FUNCTIONS[kind]
        plugin, values = _fit(kind, wrapper(label := name_of(thing), thing), label), {}
    return Choice(label, plugin, identity.of_object(thing), "Python object", values)


def _fit(kind: str, plugin: Any, name: str) -> Any:
    """The plugin with a name, if the attributes that the core relies on are sound."""
    if not issubclass(type(plugin), KINDS[kind]):
        wanted = f"a name, a table or a kframework.{KINDS[kind].__name__}"
        other = next((k for k, base in KINDS.items() if issubclass(type(plugin), base)), None)
        raise InputError(
            f"expected {wanted}, not {f'the {other} {name}' if other else repr(plugin)}"
        )
    if not hasattr(plugin, "name"):
        plugin = copy(plugin)
        plugin.name = name
    count = {"integrator": "memory", "space": "degree"}.get(kind)
    value = memory_of(plugin) if kind == "integrator" else getattr(plugin, count) if count else None
    if not (value is None or (isinstance(value, int) and value >= 1)):
        raise InputError(f"{kind} '{name}': {count} must be a whole number from 1, not {value!r}")
    if kind == "integrator" and not isinstance(order := _order(plugin), int | float | None):
        raise InputError(f"integrator '{name}': order must be a number, not {order!r}")
    if kind in OF_FIELDS and (fault := fault_of(plugin)):
        raise InputError(f"{kind} '{name}': {fault}")
    return plugin


def _order(scheme: Integrator) -> Any:
    try:
        return order_of(scheme)
    except Exception as error:
        raise InputError(
            f"integrator '{scheme.name}': order must be a number, or a method that takes α; "
            f"order(1) raised {describe(error)}"
        ) from None


def _respell(
    name: str, given: dict[str, Any], known: dict[str, inspect.Parameter]
) -> dict[str, Any]:
    names, spelt = {canonical(key): key for key in known}, {}
    for key, value in given.items():
        proper = key if key in known else names.get(canonical(key))
        if proper is None:
            hint = suggest(key, known) if known else "It has none."
            raise InputError(f"'{name}' has no parameter '{key}'. {hint}")
        if proper in spelt:
            raise InputError(f"'{proper}' is given twice, in different spellings")
        spelt[proper] = value
    for key, parameter in known.items():
        if key not in spelt and parameter.default is parameter.empty:
            raise InputError(f"'{name}' needs a parameter: {{ name = \"{name}\", {key} = ... }}")
    return spelt


def _type_for(value: Any, allowed: set[str]) -> str | None:
    """The type to convert a value to, or None if it is to be passed on as it is."""
    if value is None and NONE in allowed:
        return None
    allowed = allowed - {NONE}
    if allowed == {"int", "float"}:
        return "float"
    if allowed == {"str", "Path"}:
        return "Path"
    return next(iter(allowed)) if len(allowed) == 1 else None


def _convert(name: str, wanted: str | None, value: Any, constants: Mapping[str, float]) -> Any:
    try:
        if wanted in ("float", "int"):
            number = constant(value, constants)
            return whole(number) if wanted == "int" else number
        if wanted == "PerAxis":
            return [constant(number, constants) for number in listed(value)]
        if wanted == "Formula":
            return value if isinstance(value, Formula) else Formula(value, constants)
        if wanted == "bool":
            return truth(value)
        if wanted in ("str", "Path") and not isinstance(value, str | Path):
            raise InputError(f"expected text in quotes, not {value!r}")
    except InputError as error:
        raise InputError(f"parameter '{name}': {error}") from None
    return str(value).strip().replace("\\", "/") if wanted == "Path" else value


def _label(name: str, parameters: Mapping[str, Any]) -> str:
    inside = ", ".join(f"{key}={value}" for key, value in parameters.items())
    return f"{name}({inside})" if inside else name
