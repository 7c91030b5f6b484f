"""The reference: each row of docs/reference.md, replaced by that object's docstrings."""

import inspect
from importlib import import_module
from typing import get_type_hints

import pages

import kframework
import kframework.testing
from kframework.plugin import hooks

HOOKS = [name for name in vars(hooks) if name.startswith("kframework_")]
MODULES = {
    **dict.fromkeys(kframework.__all__, "kframework"),
    **dict.fromkeys(kframework.testing.__all__, "kframework.testing"),
    **dict.fromkeys(HOOKS, "kframework.plugin.hooks"),
}
# The core uses further members of these classes, which are not public.
GRID = {"points", "cells", "dimension", "volumes", "diameter", "refined", "check"}
MEMBERS = {
    "Triangulation": GRID | {"check_size"},
    "Quadrangulation": GRID | {"is_convex", "triangulated", "number"},
}


def expanded(text: str) -> str:
    if odd := {name for name, *_ in pages.rows(text)} ^ MODULES.keys():
        raise SystemExit(f"docs/reference.md and the package differ in {', '.join(sorted(odd))}")
    return pages.with_sections(text, _section)


def _section(name: str, summary: str) -> str:
    module = MODULES[name]
    value = getattr(import_module(module), name)
    if name in HOOKS:  # a plugin defines these, and imports them from nowhere
        lines = [f".. py:function:: {name}()", "", f"   {inspect.getdoc(value)}"]
    elif inspect.isfunction(value):
        lines = [f".. autofunction:: {module}.{name}"]
    elif inspect.isclass(value):
        lines = [f".. autoclass:: {module}.{name}", "   :members:"]
        if name in MEMBERS:
            private = sorted({*dir(value), *get_type_hints(value)} - MEMBERS[name])
            lines += ["   :inherited-members:", f"   :exclude-members: {', '.join(private)}"]
    else:  # an object of another library, whose docstring is not about this use
        return f"```{{py:data}} {module}.{name}\n{summary}\n```\n"
    return "\n".join(["```{eval-rst}", *lines, "```\n"])
