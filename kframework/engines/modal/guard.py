"""Running a scheme on states that report any look at their coordinates.

Modal coordinates differ from nodal ones in their entries and in their number. A scheme that only
adds and scales vectors and takes inner products cannot tell. One that asks for a length, an entry,
a maximum or a mean might compute something else, under conditions that no trial need meet. So the
control run hands it vectors that refuse all such questions, in every step of the real problem.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from ...common.arrays import Array
from ...plugin.interfaces import Integrator, System
from .declined import ReadsCoordinates

_ARITHMETIC = {np.add, np.subtract, np.negative, np.positive, np.multiply, np.divide, np.square}
_PRODUCTS = {np.matmul, np.vecdot}
_SANITY_CHECKS = {np.isfinite, np.isnan, np.isinf}
_FUNCTIONS = {
    *(np.dot, np.vdot, np.inner, np.einsum, np.tensordot, np.sum),
    *(np.copy, np.copyto, np.zeros_like, np.empty_like, np.stack, np.vstack, np.column_stack),
}
# The control run fails long before this, unless the scheme iterates for ever in its coordinates.
MOST_SOLVES_IN_A_STEP = 100_000


def _refuse(what: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise ReadsCoordinates(f"the scheme reads {what}")

    return refuse


class Opaque(np.ndarray[Any, Any]):
    __len__ = _refuse("the length of the state (for zeros, write 0 * u)")
    shape = size = nbytes = property(__len__)
    __getitem__ = __setitem__ = __iter__ = _refuse("single entries of the state")
    tolist = tobytes = item = take = argmax = argmin = argsort = nonzero = __iter__
    flat = data = property(__iter__)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **keywords: Any) -> Any:
        if method == "reduce" and ufunc is not np.add:
            _refuse(f"the {ufunc.__name__} of the state's entries")()
        if not (ufunc in _ARITHMETIC or ufunc in _PRODUCTS or ufunc in _SANITY_CHECKS):
            squared = ufunc is np.power and isinstance(inputs[1], int | float) and inputs[1] == 2
            if not (squared or ufunc is np.conjugate):
                _refuse(f"single entries of the state, through {ufunc.__name__}")()
        if "out" in keywords:
            keywords["out"] = _plain(keywords["out"])
        result = getattr(ufunc, method)(*map(_plain, inputs), **keywords)
        return result if ufunc in _SANITY_CHECKS else _hidden(result)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        euclidean = function is np.linalg.norm and (*arguments, keywords.get("ord"))[1] in (None, 2)
        if not (euclidean or function in _FUNCTIONS):
            _refuse(f"the entries of the state or their number, through {function.__name__}")()
        return _hidden(function(*_plain(arguments), **{k: _plain(v) for k, v in keywords.items()}))


def _plain(value: Any) -> Any:
    if type(value) is Opaque:
        return value.view(np.ndarray)
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value


def _hidden(value: Any) -> Any:
    return value.view(Opaque) if type(value) is np.ndarray and value.ndim else value


class _OpaqueSystem:
    """A system whose vectors go out opaque, and come in plain."""

    def __init__(self, system: System) -> None:
        self._system, self.a, self.solves_in_step = system, system.a, 0

    def load(self, t: float) -> Array:
        return self._system.load(t).view(Opaque)

    def mass(self, u: Array) -> Array:
        return self._system.mass(_plain(u)).view(Opaque)

    def stiffness(self, u: Array) -> Array:
        return self._system.stiffness(_plain(u)).view(Opaque)

    def energy(self, u: Array) -> float:
        return self._system.energy(_plain(u))

    def solve(self, c: float, rhs: Array) -> Array:
        self._count()
        return self._system.solve(c, _plain(rhs)).view(Opaque)

    def solve_nonlocal(self, c: float, rhs: Array) -> Array:
        self._count()
        return self._system.solve_nonlocal(c, _plain(rhs)).view(Opaque)

    def _count(self) -> None:
        self.solves_in_step += 1
        if self.solves_in_step > MOST_SOLVES_IN_A_STEP:
            raise ReadsCoordinates("the scheme's iteration does not end in other coordinates")


class Guarded(Integrator):
    """A scheme that raises `ReadsCoordinates` if it looks at any."""

    def __init__(self, scheme: Integrator) -> None:
        self.scheme, self.name, self.memory = scheme, scheme.name, scheme.memory
        self._system: Any = None

    def step(self, system: System, history: Sequence[Array], t: float, dt: float) -> Array:
        self._system = self._system or _OpaqueSystem(system)
        self._system.solves_in_step = 0
        states = tuple(u.view(Opaque) for u in history)
        return _plain(self.scheme.step(self._system, states, t, dt))


def is_built_in(scheme: Integrator) -> bool:
    """Whether it is a built-in or the reference, which the tests run guarded once for all."""
    return type(scheme).__module__.startswith(("kframework_plugins.", "kframework.simulation."))
