"""The two ways things go wrong, and the wording of their messages."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

NOT_FINITE = "overflow: the solution is no longer finite"
SHORTER_STEPS = "; take a smaller dt, or give a tolerance for adaptive steps"


class InputError(ValueError):
    """Bad input. The message names the cause and is shown to the user as it is."""


class CellFailure(Exception):
    """One cell cannot be finished. The message goes in its row, and the other cells go on."""


class RuleTooCoarse(Exception):
    """The run must start again, since its steps so far took a rule that has proved too coarse."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence offering the nearest known word, or all of them."""
    by_folded = {name.casefold(): name for name in known}
    if near := get_close_matches(word.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[near[0]]}'?"
    return f"Known: {', '.join(sorted(by_folded.values()))}."


def describe(error: BaseException) -> str:
    """One line for an exception, with the last place it passed outside libraries."""
    if isinstance(error, InputError | CellFailure):
        return str(error)
    ours = str(Path(__file__).parent.parent)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((ours, "<frozen"))
    ]
    frames = [f for f in frames if "site-packages" not in f.filename] or frames
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Turn whatever a plugin raises into a failure that names it."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise CellFailure(f"{culprit}: {describe(error)}") from error
