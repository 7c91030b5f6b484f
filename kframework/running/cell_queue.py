"""The order of work: cells that share a mesh stay together, and on one worker while that pays."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from itertools import groupby
from math import inf
from threading import Lock

from ..common import machine
from ..study.cell import Cell, SpaceSpec

START_UP, FORK = 1.0, 0.15  # seconds to start a worker process; the estimates here are as rough


def _set_up_seconds(spec: SpaceSpec) -> float:
    return spec.unknowns * (3e-5 if spec.dimension < 3 else 1.5e-4)


def _seconds(cell: Cell) -> float:
    unknowns = cell.spec.unknowns
    step = 3e-4 + 3e-7 * unknowns if cell.engine == "sparse" else 3e-5
    compared = {"refined": 0.3 + 4e-4 * unknowns, "semidiscrete": 0.2}.get(cell.reference, 0)
    return 0.03 + cell.steps * step + compared


class Group:
    """Cells on one mesh and space, in the order that reuses most."""

    def __init__(self, cells: Iterable[Cell]) -> None:
        self.cells = deque(cells)
        self.spec = self.cells[0].spec
        self.seconds = sum(map(_seconds, self.cells))
        self.workers = 0

    def pop(self) -> Cell:
        cell = self.cells.popleft()
        self.seconds -= _seconds(cell)
        return cell


class CellQueue:
    def __init__(self, cells: Iterable[Cell]) -> None:
        def sharing(cell: Cell) -> tuple[object, ...]:
            return (
                cell.spec.key,
                cell.problem.key,
                cell.projection,
                cell.coefficient.digest,
                cell.steps,
            )

        ordered = groupby(sorted(cells, key=sharing), lambda cell: cell.spec.key)
        self._groups = sorted((Group(group) for _, group in ordered), key=lambda g: g.spec.unknowns)
        self._at: dict[object, Group] = {}
        self._lock = Lock()

    def __len__(self) -> int:
        return sum(len(group.cells) for group in self._groups)

    def in_order(self) -> Iterable[Cell]:
        """For one worker: coarse meshes first, so that mistakes show early."""
        return (cell for group in self._groups for cell in group.cells)

    def next_for(self, worker: object, most_bytes: float = inf) -> Cell | None:
        """More of the worker's group; else the longest untouched; else one worth sharing."""
        with self._lock:
            group = self._at.get(worker)
            if not (group and group.cells):
                self._leave(worker)
                open_ = [
                    g
                    for g in self._groups
                    if g.cells
                    and g.spec.bytes <= most_bytes
                    and (not g.workers or g.seconds > _set_up_seconds(g.spec))
                ]
                if not open_:
                    return None
                group = max(
                    open_, key=lambda g: (not g.workers, g.seconds + _set_up_seconds(g.spec))
                )
                group.workers += 1
                self._at[worker] = group
            return group.pop()

    def put_back(self, cell: Cell) -> None:
        with self._lock:
            group = next(g for g in self._groups if g.spec.key == cell.spec.key)
            group.cells.appendleft(cell)
            group.seconds += _seconds(cell)

    def release(self, worker: object) -> None:
        """The worker is gone; others may take its group."""
        with self._lock:
            self._leave(worker)

    def _leave(self, worker: object) -> None:
        if group := self._at.pop(worker, None):
            group.workers -= 1

    def paying_workers(self, forks: bool = False) -> int:
        """As many processes as there are cores and memory for, if they would save time."""
        if not len(self):
            return 1
        largest = max(cell.bytes for cell in self.in_order()) + 3e8
        workers = max(1, min(machine.cores(), len(self), int(machine.bytes_available() / largest)))
        serial = sum(g.seconds + _set_up_seconds(g.spec) for g in self._groups)
        longest = max(
            _set_up_seconds(g.spec) + max(g.seconds / workers, *map(_seconds, g.cells))
            for g in self._groups
        )
        parallel = max(serial / (1 + 0.7 * (workers - 1)), longest)  # cores share caches
        parallel += FORK if forks else START_UP
        return workers if parallel < 0.9 * serial else 1
