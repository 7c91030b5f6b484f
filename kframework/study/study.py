"""A study, from a file or from code."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..common.errors import InputError, suggest
from ..formulas.doubts import noting
from .bundled import find_study
from .schema import TABLES, Tables
from .text import line_of, parse_toml, read_text

Place = tuple[str | int, ...]
_TABLE_OF = {key: name for name, table in reversed(TABLES.items()) for key in table.model_fields}


class Study:
    """A matrix of cells. The keywords are those of a study file.

    The keys of `problem`, `matrix` and `options` may be given directly::

        Study(exact="t*sin(pi*x)*sin(pi*y)", end_time=1, n=[8, 16], dt="h",
              integrator=["bdf2", MyScheme], coefficient=lambda s: 1 + s)

    A plugin class, a plugin object or a plain function serves wherever a plugin's name does.
    """

    def __init__(self, **keys: Any) -> None:
        self._path: Path | None = None
        self._text = ""
        data = {key: value for key, value in keys.items() if key not in _TABLE_OF}
        for key in keys.keys() & _TABLE_OF.keys():
            table = data.get(name := _TABLE_OF[key], {})
            if not isinstance(table, Mapping) or key in table:
                raise InputError(f"'{key}' is given both directly and in '{name}'")
            data[name] = {**table, key: keys[key]}
        self._tables = self._validate(data)

    @classmethod
    def read(cls, source: str | Path) -> Study:
        """The study in a file, or the bundled one of that name."""
        study = cls.__new__(cls)
        study._path = path = find_study(source)
        study._text = read_text(path)
        study._tables = study._validate(parse_toml(study._text, path.name))
        return study

    def __repr__(self) -> str:
        return f"<Study {self._title!r}>"

    @property
    def _title(self) -> str:
        return self._tables.title or (self._path.stem if self._path else "Study")

    @contextmanager
    def _at(self, *place: str | int) -> Iterator[None]:
        """Add the file and the place to any `InputError`, and to doubts about a formula."""
        try:
            with noting(lambda doubt: self._doubts.append(f"{self._where(place)}: {doubt}")):
                yield
        except InputError as error:
            raise InputError(f"{self._where(place)}: {error}") from None

    def _where(self, place: Place) -> str:
        parts = [self._path.name if self._path else "Study"]
        if line := line_of(self._text, place):
            parts.append(f"line {line}")
        key = ".".join(part for part in place if isinstance(part, str))
        return ", ".join(parts) + (f" ({key})" if key else "")

    def _validate(self, data: dict[str, Any]) -> Tables:
        self._doubts: list[str] = []
        try:
            with noting(self._doubts.append):
                return Tables.model_validate(data)
        except ValidationError as failure:
            # A misspelt key is also a missing one; its spelling is the thing to report.
            error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
            place = error["loc"]
            raise InputError(f"{self._where(place)}: {self._cause(error, place)}") from None

    def _cause(self, error: Mapping[str, Any], place: Place) -> str:
        key = str(place[-1]) if place else ""
        if error["type"] == "missing":
            return f"'{key}' is missing" if len(place) > 1 else f"the table [{key}] is missing"
        if error["type"] != "extra_forbidden":
            return str(error.get("ctx", {}).get("error", error["msg"]))
        if key in _TABLE_OF:
            return f"'{key}' belongs under [{_TABLE_OF[key]}]"
        if key == "title":
            return "'title' belongs at the top, before the first table"
        known = list((TABLES[str(place[0])] if len(place) > 1 else Tables).model_fields)
        if len(place) == 1 and not self._path:
            known += _TABLE_OF
        return f"'{key}' is not a known key. {suggest(key, known)}"
