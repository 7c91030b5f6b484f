"""Digests of all that a result depends on: a saved cell is reused only if none changed."""

import sys
import sysconfig
from functools import cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from uuid import uuid4

import cloudpickle

from .. import __version__
from ..formulas.tree import Node


def digest(*parts: object) -> str:
    """Of values whose `repr` shows all there is to them."""
    return sha256(repr(parts).encode()).hexdigest()[:32]


def of_bytes(data: bytes) -> str:
    return sha256(data).hexdigest()[:32]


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
    """Of the source of a top-level package or module."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:  # a namespace package
        files = [m.__file__ for n, m in list(sys.modules.items()) if n.startswith(f"{name}.")]
        paths = [Path(file) for file in files if file]
    else:
        paths = (
            list(Path(file).parent.rglob("*.py")) if Path(file).stem == "__init__" else [Path(file)]
        )
    return digest(*(of_bytes(path.read_bytes()) for path in sorted(paths) if path.is_file()))


def of_class(cls: type) -> str:
    """Of the packages that define a class and its bases."""
    packages = dict.fromkeys(base.__module__.partition(".")[0] for base in cls.__mro__)
    installed = [name for name in packages if not name.startswith("_kframework_plugin_")]
    return digest(cls.__qualname__, *map(of_package, installed))


def of_framework() -> str:
    return digest(__version__, of_package("kframework"))


def of_object(thing: object) -> str:
    """Of an object made in code, by value. What cannot be pickled is never the same twice."""
    try:
        return digest(of_bytes(pack(thing)), of_class(type(thing)) if _installed(thing) else "")
    except Exception:
        return uuid4().hex


def pack(thing: object, *owners: object) -> bytes:
    """Pickle, with the code of the given objects unless every worker has it installed."""
    modules = {_module(owner) for owner in owners or (thing,) if not _installed(owner)}
    modules = {m for m in modules if m and m.__name__ != "__main__"}
    modules |= {
        m for name, m in list(sys.modules.items()) if name.startswith("_kframework_plugin_")
    }
    added = [
        m for m in modules if m and m.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    try:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(thing))
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _module(thing: object) -> ModuleType | None:
    return sys.modules.get(getattr(thing, "__module__", None) or "")


def _installed(thing: object) -> bool:
    module = _module(thing)
    if module and module.__name__.partition(".")[0] in ("kframework", "kframework_plugins"):
        return True
    file = getattr(module, "__file__", None) or ""
    return "site-packages" in file or file.startswith(sysconfig.get_path("stdlib"))
