"""A formula as it was written, for typesetting. Its tree has lost names, fractions and roots."""

from __future__ import annotations

from typing import NamedTuple

from .tree import Node


class Written(NamedTuple):
    """Brackets leave no trace but the nesting of the parts.

    | form                                | parts                | text                |
    | "number"                            |                      | its digits          |
    | "variable", "parameter", "constant" |                      | its name            |
    | "sum"                               | terms                |                     |
    | "product"                           | factors and divisors |                     |
    | "divisor", "negative"               | what follows / or −  |                     |
    | "power"                             | base and exponent    |                     |
    | "call"                              | arguments            | the name in `CALLS` |
    """

    tree: Node  # what is computed; for a divisor, what is divided by
    form: str
    parts: tuple[Written, ...] = ()
    text: str = ""
