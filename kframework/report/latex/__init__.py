"""Booktabs tables for a paper, with the schemes side by side.

`arrangement.py` gives each cell a table, a row and a group of columns. `entries.py` and
`caption.py` put those in words, `fitting.py` splits them to fit a page, and `source.py` prints.
"""

from __future__ import annotations

import re
from typing import Any

from ...common.digests import digest
from ...common.errors import InputError
from ..selection import Selection
from . import source
from .arrangement import arrange
from .caption import caption
from .entries import grid
from .fitting import fit
from .names import Names
from .source import document

__all__ = ["document", "each_table"]

_LABEL = r"[A-Za-z0-9:._-]+"


def each_table(
    selection: Selection,
    rows: Any = None,
    groups: Any = None,
    columns: Any = None,
    names: Any = None,
    label: Any = None,
) -> list[str]:
    if label is not None and not (isinstance(label, str) and re.fullmatch(_LABEL, label)):
        raise InputError(f"a label is made of ASCII letters, digits and : . _ -, unlike {label!r}")
    display = Names(selection, names)
    pages = []
    for table in arrange(selection, rows, groups, columns):
        pages += fit(grid(table, selection, display), caption(table, selection, display))
    if label is None:
        labels = [_own_label(selection, page.cells, source.table(page, "")) for page in pages]
    else:
        labels = [label] if len(pages) == 1 else [f"{label}-{i + 1}" for i in range(len(pages))]
    return list(map(source.table, pages, labels))


def _own_label(selection: Selection, cells: list[int], text: str) -> str:
    """The title does not tell studies apart, nor the study two calls with different columns."""
    words = re.findall("[a-z0-9]+", selection.title.lower())[:4]
    fingerprint = digest(repr(selection.data.provenance["study"]), cells, text)[:8]
    return f"tab:{'-'.join([*words, fingerprint])}"
