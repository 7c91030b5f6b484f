"""A progress bar that appears on long runs, and only on a terminal."""

import sys
from time import monotonic
from typing import Any

DELAY = 1.0


class Progress:
    def __init__(self, total: int) -> None:
        self._total, self._done = total, 0
        self._due = monotonic() + DELAY
        self._wanted = sys.stderr is not None and sys.stderr.isatty()
        self._bar: Any = None

    def within(self, part: float) -> None:
        """The current cell has come this far."""
        if self._wanted and monotonic() > self._due:
            self._due = monotonic() + 0.1
            self._bar = self._bar or self._start()
            text = f"{self._done} of {self._total} cells"
            self._bar.update(self._bar.task_ids[0], completed=self._done + part, description=text)

    def advance(self) -> None:
        self._done += 1
        self.within(0)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _start(self) -> Any:
        from rich import progress
        from rich.console import Console

        columns = "{task.description}", progress.BarColumn(), progress.TimeElapsedColumn()
        bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
        bar.add_task("", total=self._total)
        bar.start()
        return bar
