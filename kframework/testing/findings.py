"""What a check saw."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..common.errors import describe

ORDER_TOLERANCE = 0.15


class Finding(NamedTuple):
    topic: str
    passed: bool | None  # None for information
    text: str

    def __str__(self) -> str:
        mark = {True: "ok", False: "FAILED", None: "info"}[self.passed]
        return f"{mark:<7}{self.topic}: {self.text}"


Verdict = tuple[bool | None, str]


def gather(checks: dict[str, Callable[[], Verdict]]) -> Iterator[Finding]:
    """Run each check; one that raises has failed."""
    for topic, check in checks.items():
        try:
            with np.errstate(all="ignore"):
                verdict = check()
        except (Exception, SystemExit) as error:
            verdict = False, describe(error)
        yield Finding(topic, *verdict)
