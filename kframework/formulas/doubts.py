"""Spellings that have one meaning by the rules, but may have been meant otherwise.

They are read by the rules, with a notice that gives the reading. Refusing one would break a study
that an earlier release has run.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda _: None)


@contextmanager
def noting(listener: Callable[[str], None]) -> Iterator[None]:
    """It gets a sentence on each doubtful spelling that is read meanwhile."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def doubt(typed: str, reading: str, otherwise: str) -> None:
    _listener.get()(f"'{typed.strip()}' is read as {reading}; {otherwise}")
