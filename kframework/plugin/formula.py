"""Data that a user gives as text or as a Python function."""

from __future__ import annotations

import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import wraps
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import CellFailure, InputError
from ..formulas.evaluate import Sampler
from ..formulas.of_solution import parse_in_u
from ..formulas.pointwise import is_pointwise
from ..formulas.substitution import with_solution
from ..formulas.tree import AXES, Node, python_function
from . import identity
from .signatures import signature


class Formula:
    """A function of x, y, z and u, as the type of a plugin's parameter.

    A study gives it as text, or from Python as a function. Quadrature finds its jumps and layers.
    """

    def __init__(self, given: Any, constants: Mapping[str, float] | None = None) -> None:
        self._text = text_of(given)
        if callable(given):
            names = ("u", *AXES) if requires(given, "u") else AXES
            self._tree = as_tree(given, names, end=1, on_cells=True)
        else:
            self._tree = parse_in_u(self._text, AXES, constants or {})
        self._digest, self.variables = identity.of_tree(self._tree), self._tree.variables

    def __call__(self, points: Array, u: Array | None = None) -> Array:
        """(q,): the values at the points (q, d), where the solution has the values u."""
        sample = Sampler(np.transpose(points))
        if u is None and "u" in self.variables:
            raise ValueError(f"the formula '{self}' uses u, and is given no values for it")
        return sample(self._tree) if u is None else with_solution(self._tree, sample, 0.0, u)

    def _finite_on(self, points: Array, what: str) -> Array:
        """At points whose first axis is that of the coordinates."""
        if not np.isfinite(values := Sampler(points)(self._tree)).all():
            raise CellFailure(f"{what} is infinite or undefined in part of the domain")
        return values

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"<Formula {self._text!r} {self._digest}>"  # all that there is to it, for digests


def formulas_of(plugin: object) -> list[Node]:
    """The trees of the formulas that a plugin keeps."""
    kept = getattr(plugin, "__dict__", {}).values()
    return [value._tree for value in kept if isinstance(value, Formula)]


def filled(template: str, parameters: Mapping[str, Any]) -> str:
    """With each {name} replaced by that parameter: in brackets, if a factor needs them."""

    def value(found: re.Match[str]) -> str:
        if (given := parameters.get(found[1])) is None:
            return found[0]
        is_factor = "·" in (
            template[found.start() - 1 : found.start()],
            template[found.end() :][:1],
        )
        return f"({given})" if is_factor and not str(given).isalnum() else str(given)

    return re.sub(r"\{(\w+)\}", value, template)


def name_of(function: object) -> str:
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def text_of(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(text_of, value))}]"
    return name_of(value) if callable(value) else str(value).strip()


def requires(function: Callable[..., Any], name: str) -> bool:
    """Whether it has a parameter of this name, without a default."""
    found = signature(getattr(function, "pyfunc", function)).parameters.get(name)
    return bool(found and found.default is found.empty)


def as_tree(
    function: Callable[..., Any], variables: Sequence[str], end: float, on_cells: bool
) -> Node:
    parameters = signature(getattr(function, "pyfunc", function)).parameters.values()  # vectorized
    names = [p.name for p in parameters if p.default is p.empty or p.name in variables]
    if not set(names) <= set(variables):
        allowed = f"{', '.join(variables[:-1])} or {variables[-1]}"
        raise InputError(f"a function's arguments must be named {allowed}, not {names}")
    if isinstance(function, np.vectorize) and function.otypes is None:
        function = copy(function)
        function.otypes = "d"  # or a 0 at the first point makes every value a whole number
    if names != [p.name for p in parameters if p.kind != p.KEYWORD_ONLY][: len(names)]:
        function = _by_keyword(function, names)
    if not is_pointwise(_spare(function), names, end, on_cells):
        raise InputError(
            "the function's value at one point depends on the other points. Each argument is an "
            "array of one coordinate at many points: write lambda x, y: x * y and not "
            "x[0] * x[1], use no len, max, sum or norm of an array, and give np.vectorize "
            "otypes=[float]"
        )
    return python_function(function, names)


def to_try(tree: Node) -> Node:
    """The tree, or if it is a Python function a copy of it."""
    if tree.op != "function":
        return tree
    return python_function(_spare(tree.value), [arg.value for arg in tree.args])


def _spare(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy to try. Calls may change a function: np.vectorize can then no longer be pickled."""
    try:
        return pickle.loads(identity.pack(function))
    except Exception:
        return function


def _by_keyword(function: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    """For f(x, k=2, t=0), whose second value is t and not k."""

    @wraps(function)
    def by_position(*args: Any) -> Any:
        return function(**dict(zip(names, args, strict=True)))

    return by_position
