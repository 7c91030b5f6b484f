"""A results folder: one run at a time, replaced all or nothing, and others' files left alone.

New files are written to `.kframework/staging`. Renaming that to `ready` commits them; they are then
moved into place, `run.json` last. Whoever opens the folder next finishes an interrupted move.
"""

from __future__ import annotations

import json
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from ..common.digests import digest
from ..common.errors import InputError
from .data import FORMAT

RECORD = "run.json"
REPORT = "report.html"
PRIVATE = ".kframework"
# The names we write, as patterns, so that a clash is found before any computing.
DATA_FILES = r"(results|history|equilibria|curves)\.csv|pictures\.npz|solutions/cell-[\d-]+\.\w+"
REPORT_FILES = (
    r"report\.html|tables/(all|table-\d+)\.tex"
    r"|figures/((convergence|history)-[\w-]+|work-precision|coefficients|solution)\.(pdf|png)"
)
log = logging.getLogger("kframework")


def locate(root: Path, name: str) -> Path:
    """Where a file of the latest complete results is, even in the middle of a move."""
    waiting = root / PRIVATE / "ready" / name
    return waiting if waiting.exists() else root / name


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
        version = record["format_version"]
        if not (isinstance(version, int) and version >= 1):
            raise TypeError
        if version <= FORMAT and not isinstance(record["files"], dict):
            raise TypeError
    except FileNotFoundError:
        hint = ""
        if (path.parent / PRIVATE / "cells").is_dir():
            hint = "; its run is unfinished: run the study again with --resume"
        raise InputError(f"{path.parent} holds no results: it has no {RECORD}{hint}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or was not written by kframework") from None
    if version > FORMAT:
        raise InputError(
            f"{path.parent} has format version {version}, written by a newer kframework; "
            f"this one reads up to version {FORMAT}. Upgrade kframework."
        )
    return record


class Folder:
    """Open for writing, and locked, inside a `with` block."""

    def __init__(self, path: str | Path, report: bool = False) -> None:
        self.path, self._report = Path(path), report
        self.private = self.path / PRIVATE

    def __enter__(self) -> Folder:
        from filelock import FileLock, Timeout

        try:
            if self.path.exists() and not self.path.is_dir():
                raise InputError(f"{self.path} is a file; the results need a folder")
            if not self.private.exists():  # leave no trace in a folder that we refuse
                self._refuse_foreign()
            self.private.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self.private / "lock")
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"another run is using {self.path}; wait, or choose another") from None
        except OSError as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        try:
            self._finish()
            self._refuse_foreign()
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def record(self) -> dict[str, Any]:
        path = self.path / RECORD
        return read_record(path) if path.exists() else {"files": {}}

    def publish(self, write: Callable[[Path], dict[str, Any]]) -> None:
        """`write` fills an empty folder and returns the record; its "files" stay from before."""
        staging = self.private / "staging"
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            record = write(staging)
            new = {f.relative_to(staging).as_posix(): _seal(f) for f in _files(staging)}
            self._refuse_foreign()
            old = self.record()
            if new.items() <= old["files"].items() and record.get("title") == old.get("title"):
                record["files"] = old["files"]  # nothing has changed, so the report still holds
            record = record | {"files": record.get("files", {}) | new}
            (staging / RECORD).write_text(json.dumps(record, indent=1), encoding="utf-8")
            _seal(staging / RECORD)
            staging.rename(self.private / "ready")
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        self._finish()

    def _refuse_foreign(self) -> None:
        if file := next(self._in_the_way(), None):
            raise InputError(
                f"{file} was not written by kframework, and is in the way; move it, or "
                "choose another folder"
            )

    def _in_the_way(self) -> Iterator[Path]:
        """Files of others that writing ours would replace, or be blocked by."""
        ours, pattern = self.record()["files"], DATA_FILES + f"|{REPORT_FILES}" * self._report
        subfolders = ["solutions", "figures", "tables"] if self._report else ["solutions"]
        for folder in (self.path, *(self.path / name for name in subfolders)):
            if os.path.lexists(folder) and not folder.is_dir():
                yield folder
            files = folder.iterdir() if folder.is_dir() else ()
            listed = {file.relative_to(self.path).as_posix(): file for file in files}
            for name, file in listed.items():
                if re.fullmatch(pattern, name) and name not in ours:
                    yield file
                # If the disk finds a name that it does not list, it ignores letter case.
                alias = name.casefold()
                aliased = alias not in listed and os.path.lexists(self.path / alias)
                if aliased and re.fullmatch(pattern, alias):
                    only_renamed = file.is_file() and fingerprint(file) == ours.get(alias)
                    if not only_renamed:
                        yield file

    def _finish(self) -> None:
        ready = self.private / "ready"
        if (ready / RECORD).exists():
            old, new = self.record()["files"], read_record(ready / RECORD)["files"]
            for file in _files(ready):
                if (name := file.relative_to(ready)) != Path(RECORD):
                    (self.path / name).parent.mkdir(exist_ok=True)
                    self._spare_edits(name.as_posix(), old.get(name.as_posix()))
                    file.replace(self.path / name)
            for stale in old.keys() - new.keys():
                self._remove(stale, old[stale])
            (ready / RECORD).replace(self.path / RECORD)
        shutil.rmtree(ready, ignore_errors=True)

    def _spare_edits(self, name: str, written: str | None) -> None:
        """Move a file aside unless it is as we wrote it."""
        file = self.path / name
        if file.is_file() and fingerprint(file) != written:
            spares = (file.with_stem(f"{file.stem}.edited{i or ''}") for i in count())
            file.rename(spare := next(path for path in spares if not os.path.lexists(path)))
            log.warning("Note: %s had been edited; that version is kept as %s", file, spare.name)

    def _remove(self, name: str, written: str) -> None:
        if re.fullmatch(f"{DATA_FILES}|{REPORT_FILES}", name):  # whatever the record claims
            self._spare_edits(name, written)
            with suppress(OSError):
                (self.path / name).unlink()
                (self.path / name).parent.rmdir()  # if that was the last one


def _files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.rglob("*") if file.is_file())


def fingerprint(path: Path) -> str:
    return digest(path)[:16]


def _seal(path: Path) -> str:
    """The file's fingerprint, once it is safely on the disk."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    return fingerprint(path)
