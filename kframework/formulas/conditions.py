"""Conditions on points, such as `x = 1` or `0.2 < y <= 0.5 and z > 0`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from ..common.errors import InputError
from .parser import parse
from .tree import AXES, Node, subtract

_RELATION = re.compile(r"(<=|>=|==|[=<>≤≥])")
_SAME = {"==": "=", "<=": "≤", ">=": "≥"}
_AND = re.compile(r"\band\b|&&?|∧", re.IGNORECASE)
_OR = re.compile(r"\bor\b|\|\||∨", re.IGNORECASE)
_UNEQUAL = re.compile(r"[!~/]=|<>|≠")


class Comparison(NamedTuple):
    """`difference` = 0, < 0 or ≤ 0."""

    difference: Node
    relation: str


class Condition(NamedTuple):
    """It holds where all its comparisons do, and within the mesh's `group` if it names one."""

    text: str
    comparisons: tuple[Comparison, ...]
    group: str = ""
    fault: str = ""  # of that name as a condition, to be told if there is no such group


def chains(text: str) -> list[list[str]]:
    """The parts joined by `and`, each as formulas and relations in turn: ["0", "<", "x"]."""
    if _OR.search(text):
        raise InputError(f'in {text!r}, write "or" as a list of conditions: ["x = 0", "x = 1"]')
    if _UNEQUAL.search(text):
        raise InputError(f'in {text!r}, write "unequal" as two conditions, with < and with >')
    found = [_RELATION.split(_without_brackets(part)) for part in _AND.split(text)]
    if any(len(words) < 3 for words in found):
        raise InputError(f'{text!r} is no condition: compare two formulas, as in "x = 1"')
    return [[_SAME.get(word, word.strip()) for word in words] for words in found]


def parse_condition(text: str, constants: Mapping[str, float]) -> Condition:
    comparisons = []
    for words in chains(text):
        sides = [parse(word, AXES, constants) for word in words[::2]]
        for left, relation, right in zip(sides, words[1::2], sides[1:], strict=False):
            if relation in ">≥":
                left, relation, right = right, {">": "<", "≥": "≤"}[relation], left
            comparisons.append(Comparison(subtract(left, right), relation))
    return Condition(text, tuple(comparisons))


def condition_or_group(text: str, constants: Mapping[str, float]) -> Condition:
    """Any text may be the name of a group, which only a mesh can tell."""
    try:
        return parse_condition(text, constants)
    except InputError as error:
        if not text.strip():
            raise
        return Condition(text, (), text.strip(), str(error))


def _without_brackets(text: str) -> str:
    """Those around a whole comparison, as in (x > 0) & (y > 0)."""
    text, depth = text.strip(), 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if not depth:
            return _without_brackets(text[1:-1]) if 0 < place == len(text) - 1 else text
    return text
