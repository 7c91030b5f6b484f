"""The parts of a report, made on several cores by forks of this process."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from ..common import machine
from . import interrupts
from .processes import can_fork, follow

MOST_PROCESSES = 4  # each warms up caches of its own


def in_forks(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """What each task returns. Those that no fork has delivered are done here, and raise here."""
    count = min(machine.cores(), MOST_PROCESSES) if can_fork() else 1
    done: dict[int, Any] = {}
    if count > 1:
        with suppress(OSError, EOFError), ExitStack() as stack:
            _share(tasks, count - 1, done, stack)
    return [done[i] if i in done else task() for i, task in enumerate(tasks)]


def _share(
    tasks: Sequence[Callable[[], Any]], forks: int, done: dict[int, Any], stack: ExitStack
) -> None:
    """Whoever is free reads the number of its next task from a pipe, as one byte."""
    numbers, end = os.pipe()
    stack.callback(os.close, numbers)
    os.write(end, bytes(range(min(len(tasks), 256))))
    os.close(end)

    def take() -> Iterator[tuple[int, Any]]:
        while number := os.read(numbers, 1):
            yield number[0], tasks[number[0]]()

    def serve(parent: int) -> None:
        follow(parent)
        with suppress(Exception):
            theirs.send(dict(take()))

    pipes = []
    for _ in range(forks):
        ours, theirs = multiprocessing.Pipe(duplex=False)
        pipes.append(stack.enter_context(ours))
        process = multiprocessing.get_context("fork").Process(target=serve, args=[os.getpid()])
        with theirs, interrupts.postponed():
            process.start()
            stack.callback(process.join)
            stack.callback(process.kill)
    done.update(take())
    for pipe in pipes:
        done.update(pipe.recv())
