"""Built-in spaces."""

from kframework import Space, hookimpl

from .lagrange import P1, P2, P3, P1Lumped


@hookimpl
def kframework_spaces() -> list[type[Space]]:
    return [P1, P1Lumped, P2, P3]
