"""The display names that a user gives to columns and to the values of axes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

from ...common.errors import InputError, suggest
from ..selection import FAMILY, Selection
from ..typeset.tex import escape

# As in Markdown, a dollar sign with a space on its inner side is only a dollar sign.
_MATHEMATICS = re.compile(r"(\$[^$\s](?:[^$]*[^$\s])?\$(?!\d))")


class Names:
    """A key is a column or a label. Under the name of an axis, a mapping names its values."""

    def __init__(self, selection: Selection, given: Any) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError(f"names takes a dictionary, as in {{'bdf2': 'BDF2'}}, not {given!r}")
        self.columns: dict[str, str] = {}
        self.values: dict[tuple[str, Any], str] = {}
        self._whole = Selection(selection.data, {})  # one dictionary serves every selection
        for key, name in (given or {}).items():
            if isinstance(name, Mapping):
                self._name_values(key, name)
            else:
                self._name(key, source_of(key, name))

    def _name(self, key: Any, source: str) -> None:
        whole = self._whole
        labels = {axis: whole.frame[axis].unique().tolist() for axis in whole.axes}
        axes = [axis for axis in labels if isinstance(key, str) and key in labels[axis]]
        is_column = key in whole.frame
        if len(axes) + is_column > 1:  # such as "energy" or "l2": those that vary are shown
            axes = [axis for axis in axes if whole.varies(axis) or axis == "integrator"]
        if len(axes) > 1:
            raise InputError(
                f"{key!r} is a value of both {axes[0]} and {axes[1]}: "
                f"write names={{'{axes[0]}': {{{key!r}: ...}}}}"
            )
        if axes:
            self.values[axes[0], key] = source
        elif is_column:
            self.columns[key] = source
        else:
            known = [*whole.data.frame, *(v for values in labels.values() for v in values)]
            hint = suggest(str(key), [word for word in known if isinstance(word, str)])
            raise InputError(f"names: {key!r} is neither a column nor a label. {hint}")

    def _name_values(self, key: Any, names: Mapping[Any, Any]) -> None:
        axes = {"mesh" if axis == FAMILY else axis: axis for axis in self._whole.axes}
        if key not in axes:
            raise InputError(f"names: {key!r} is no axis with labels. {suggest(str(key), axes)}")
        known = self._whole.frame[axes[key]].unique().tolist()
        for value, name in names.items():
            if value not in known:
                listed = ", ".join(map(repr, known[:20]))
                raise InputError(f"names: no cell has {key} = {value!r}; the values are {listed}")
            self.values[axes[key], value] = source_of(value, name)


def source_of(key: Any, name: Any) -> str:
    """Text, apart from LaTeX between dollar signs."""
    if not isinstance(name, str):
        raise InputError(f"names: the name for {key!r} must be text, not {name!r}")
    parts = _MATHEMATICS.split(" ".join(name.split()))
    return "".join(
        _mathematics(part) if i % 2 and _is_closed(part) else escape(part)
        for i, part in enumerate(parts)
    )


def _is_closed(mathematics: str) -> bool:
    """Whether it leaves the table around it whole."""
    bare = re.sub(r"\\.", "", mathematics)
    depths = list(accumulate((c == "{") - (c == "}") for c in bare))
    return min(depths) == depths[-1] == 0 and bare.endswith("$") and not set(bare) & set("%#&")


def _mathematics(source: str) -> str:
    def spelt(found: re.Match[str]) -> str:
        text = escape(found[0])
        return f"{text[1:-1]} " if text.startswith("$") else f"\\mbox{{{text}}}"

    return re.sub(r"[^ -~]", spelt, source)
