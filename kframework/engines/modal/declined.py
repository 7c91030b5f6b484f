"""How the modal engine hands a cell back."""

from __future__ import annotations


class ModalDeclined(BaseException):
    """The modal engine cannot vouch for a cell.

    Not an `Exception`, so that a scheme's own `except` cannot swallow it.
    """


class ReadsCoordinates(ModalDeclined):
    """The scheme has asked something that depends on the coordinates."""


class ExactMissing(BaseException):
    """The scheme has asked for the exact solution at this time, and the basis does not hold it."""

    def __init__(self, t: float) -> None:
        self.t = t
