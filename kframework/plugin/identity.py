"""Digests of formulas, classes and objects: a saved cell is reused only if none has changed."""

import dis
import io
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from uuid import uuid4

import cloudpickle

from .. import __version__
from ..common.digests import digest
from ..formulas.tree import Node
from . import files, sources


def of_tree(tree: Node | None) -> str:
    if tree is None:
        return ""
    nodes = {node: i for i, node in enumerate(tree.walk())}
    return digest(
        *(
            (
                n.op,
                [nodes[arg] for arg in n.args],
                of_object(n.value) if callable(n.value) else n.value,
            )
            for n in nodes
        )
    )


def of_package(name: str) -> str:
    """Of a top-level package or module: its source, and what is in use if that may differ."""
    own = sources.find(name)
    return digest(*own, sources.outdated(name)) if own else _of_library(name)


@cache
def _of_library(name: str) -> str:
    top = _file(name)  # a namespace package has none
    places = [Path(file) for file in ([top] if top else map(_file, sources.loaded(name))) if file]
    places = [file.parent if file.stem == "__init__" else file for file in places]
    return digest(*(file for place in places for file in sources.files_in(place, ".py")))


def of_class(cls: type) -> str:
    """Of the packages that define a class and its bases."""
    packages = dict.fromkeys(base.__module__.partition(".")[0] for base in cls.__mro__)
    installed = [name for name in packages if not name.startswith(files.MODULE)]
    return digest(cls.__qualname__, *map(of_package, installed))


def of_framework() -> str:
    return digest(__version__, _of_library("kframework"))


def of_object(thing: object) -> str:
    """Of an object made in code, by value. What cannot be pickled is never the same twice."""
    try:
        code = of_class(type(thing)) if _installed(thing) else [*map(of_package, _helpers(thing))]
        return digest(pack(thing), code)
    except Exception:
        return uuid4().hex


def pack(thing: object, *owners: object) -> bytes:
    """Pickle, with the code of the given objects and of plugin files: a worker may lack it."""
    return _with_modules(thing, _modules_of(owners or [thing]) | files.module_names)


def pack_lightly(thing: object, *owners: object) -> bytes:
    """Leaving plugin files and a notebook's modules for the worker to load by itself.

    They may hold what cannot be pickled, such as a lock or a compiled library.
    """
    return _with_modules(thing, _modules_of(owner for owner in owners if _file(_home(owner))))


def _modules_of(owners: Iterable[object]) -> set[str]:
    return {name for o in owners if not _installed(o) for name in (_home(o), *_helpers(o))}


def _with_modules(thing: object, names: set[str]) -> bytes:
    names = names - {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    modules = [sys.modules[name] for name in names if name in sys.modules]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(thing))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _home(thing: object) -> str:
    return getattr(thing, "__module__", None) or ""


def _file(module: str) -> str | None:
    return sources.file_of(sys.modules.get(module))


def _installed(thing: object) -> bool:
    return sources.is_installed(_home(thing), _file(_home(thing)))


def _helpers(thing: object) -> list[str]:
    file = _file(_home(thing))
    return list(sources.helpers(sources.imports(Path(file)).names if file else _reached(thing)))


def _reached(thing: object) -> set[str]:
    """The top-level modules that an object from a notebook uses, which no file tells."""
    names: list[str] = []

    class Listener(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, CodeType):
                names.extend(i.argval for i in dis.Bytecode(part) if i.opname == "IMPORT_NAME")
            names.append(part.__name__ if isinstance(part, ModuleType) else _home(part))
            return super().reducer_override(part)

    Listener(io.BytesIO()).dump(thing)
    return {name.partition(".")[0] for name in names}


def is_built_in(plugin: object) -> bool:
    """Whether it is a built-in or the reference scheme, which the tests have checked."""
    return type(plugin).__module__.startswith(("kframework_plugins.", "kframework.simulation."))
