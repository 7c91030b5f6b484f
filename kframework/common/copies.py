"""Copies that are cheap enough to make in every step."""

from typing import TypeVar

Thing = TypeVar("Thing")


def shallow_copy(thing: Thing) -> Thing:
    """Of a plain object. `copy.copy` would take as long as a modal step."""
    other = object.__new__(type(thing))
    other.__dict__.update(thing.__dict__)
    return other
