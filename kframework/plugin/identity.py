"""Digests of formulas, classes and objects: a saved cell is reused only if none has changed."""

import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from uuid import uuid4

import cloudpickle

from .. import __version__
from ..common.digests import digest
from ..formulas.tree import Node
from . import sources
from .registry import FILE_MODULE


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


@cache
def of_package(name: str) -> str:
    """Of the source of a top-level package or module, which is imported once."""
    modules = [sys.modules.get(name)]
    if not _file(modules[0]):  # a namespace package
        modules = [
            module for key, module in list(sys.modules.items()) if key.startswith(f"{name}.")
        ]
    return sources.of_modules(*(Path(file) for file in map(_file, modules) if file))


def of_class(cls: type) -> str:
    """Of the packages that define a class and its bases."""
    packages = dict.fromkeys(base.__module__.partition(".")[0] for base in cls.__mro__)
    installed = [name for name in packages if not name.startswith(FILE_MODULE)]
    return digest(cls.__qualname__, *map(of_package, installed))


def of_framework() -> str:
    return digest(__version__, of_package("kframework"))


def of_object(thing: object) -> str:
    """Of an object made in code, by value. What cannot be pickled is never the same twice."""
    try:
        code = of_class(type(thing)) if _installed(thing) else [*map(of_package, _helpers(thing))]
        return digest(pack(thing), code)
    except Exception:
        return uuid4().hex


def pack(thing: object, *owners: object) -> bytes:
    """Pickle, with the code of the given objects and of plugin files: no worker has it."""
    names = {
        name for o in owners or (thing,) if not _installed(o) for name in (_home(o), *_helpers(o))
    }
    for name, module in list(sys.modules.items()):
        if name.startswith(FILE_MODULE):
            names |= {name, *module.__helpers__}
    names -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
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


def _file(module: ModuleType | None) -> str | None:
    return getattr(module, "__file__", None)


def _installed(thing: object) -> bool:
    return sources.is_installed(_home(thing), _file(sys.modules.get(_home(thing))))


def _helpers(thing: object) -> list[str]:
    file = _file(sys.modules.get(_home(thing)))
    return _helpers_of(file) if file else []


@cache
def _helpers_of(file: str) -> list[str]:
    return list(sources.helpers(Path(file)))
