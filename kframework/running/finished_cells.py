"""Finished cells on disk, one file each, named by the digest of their inputs."""

import re
from collections.abc import Container, Iterable
from contextlib import suppress

from ..simulation.outcome import Outcome
from ..storage.folder import Folder
from ..study.cell import Cell


class FinishedCells:
    def __init__(self, folder: Folder) -> None:
        self._path = folder.private / "cells"
        self._path.mkdir(exist_ok=True)

    def save(self, cell: Cell, outcome: Outcome) -> None:
        if not outcome.ok:  # it is tried again anyway, and must not replace an earlier success
            return
        partial = self._path / f"{cell.key}.part"
        try:
            with partial.open("wb") as file:
                outcome.write(file)
            partial.replace(partial.with_suffix(".npz"))
        finally:
            partial.unlink(missing_ok=True)

    def finished(self, cells: Iterable[Cell]) -> dict[str, Outcome]:
        outcomes = {}
        for cell in cells:
            with suppress(Exception):  # missing, or damaged: the archive has checksums
                outcome = Outcome.read(self._path / f"{cell.key}.npz")
                outcomes[cell.key] = outcome
        return outcomes

    def keep_only(self, keys: Container[str]) -> None:
        for file in self._path.iterdir():
            if re.fullmatch(r"[0-9a-f]{32}\.(npz|part)", file.name) and file.stem not in keys:
                file.unlink()
