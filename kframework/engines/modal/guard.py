"""Running a scheme on states that report any look at their coordinates.

Modal coordinates differ from nodal ones in their entries and in their number. A scheme that only
adds and scales vectors and takes inner products cannot tell. One that asks for a length, an entry,
a maximum or a mean might compute something else, under conditions that no trial need meet. So the
control run hands it vectors that refuse all such questions, in every step of the real problem.
"""

from __future__ import annotations

from collections.abc import Callable
from operator import methodcaller
from typing import Any, NoReturn, cast

import numpy as np
from numpy import asarray

from ...common.arrays import Array
from ...plugin.interfaces import History, Integrator, System
from ...plugin.runge_kutta import RungeKutta
from .declined import ReadsCoordinates

_ARITHMETIC = {np.add, np.subtract, np.negative, np.positive, np.multiply, np.divide, np.square}
_PRODUCTS = {np.matmul, np.vecdot}
_SANITY_CHECKS = {np.isfinite, np.isnan, np.isinf}
_FUNCTIONS = {
    *(np.dot, np.vdot, np.inner, np.einsum, np.tensordot, np.sum),
    *(
        np.real,
        np.imag,
        np.copy,
        np.copyto,
        np.zeros_like,
        np.empty_like,
        np.stack,
        np.vstack,
        np.column_stack,
    ),
}
# The control run fails long before this, unless the scheme iterates for ever in its coordinates.
MOST_SOLVES_IN_A_STEP = 100_000


def _refuse(what: str) -> Callable[..., NoReturn]:
    def refuse(*_: object, **__: object) -> NoReturn:
        raise ReadsCoordinates(f"the scheme reads {what}")

    return refuse


def _quick(ufunc: np.ufunc, name: str) -> Any:
    """An operator that spares the commonest operands NumPy's slow way to `__array_ufunc__`."""
    usual, reflected = getattr(np.ndarray, name), name.startswith("__r")

    def operator(self: Array, other: Any) -> Any:
        if (kind := type(other)) is Opaque:
            other = asarray(other)
        elif kind is not float and kind is not int:
            return usual(self, other)
        plain = asarray(self)
        return (ufunc(other, plain) if reflected else ufunc(plain, other)).view(Opaque)

    return operator


class Opaque(np.ndarray[Any, Any]):
    __add__, __sub__ = _quick(np.add, "__add__"), _quick(np.subtract, "__sub__")
    __mul__, __rmul__ = _quick(np.multiply, "__mul__"), _quick(np.multiply, "__rmul__")
    __truediv__ = _quick(np.divide, "__truediv__")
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


_opaque = methodcaller("view", Opaque)


def _plain(value: Any) -> Any:
    if type(value) is Opaque:
        return value.view(np.ndarray)
    if type(value) in (tuple, History):
        return tuple(map(_plain, value))
    return list(map(_plain, value)) if type(value) is list else value


def _hidden(value: Any) -> Any:
    if type(value) is np.ndarray and value.ndim:
        return value.view(Opaque)
    return list(map(_hidden, value)) if type(value) is list else value


class _GuardedSystem:
    """A system whose vectors go out opaque, and come in plain."""

    def __init__(self, system: System) -> None:
        self.solves_in_step, self._system = 0, system

    def __deepcopy__(self, memo: object) -> _GuardedSystem:
        return self

    def __getattr__(self, name: str) -> Any:
        member, solves = getattr(self._system, name), "solve" in name

        def guarded(*arguments: Any, **keywords: Any) -> Any:
            if solves:
                self._count_a_solve()
            plain = {key: _plain(value) for key, value in keywords.items()}
            return _hidden(member(*map(_plain, arguments), **plain))

        if not callable(member):
            return _hidden(member)
        # So that the next call does not come here.
        setattr(self, name, member if name in ("a", "da", "kernel") else guarded)
        return getattr(self, name)

    # What most steps call is written out, which takes a third of the time.
    def load(self, t: float) -> Array:
        return self._system.load(t).view(Opaque)

    def mass(self, u: Array) -> Array:
        return self._system.mass(asarray(u)).view(Opaque)

    def stiffness(self, u: Array) -> Array:
        return self._system.stiffness(asarray(u)).view(Opaque)

    def s(self, u: Array, t: float) -> float:
        return self._system.s(asarray(u), t)

    def reaction(self, u: Array, t: float) -> Array:
        return self._system.reaction(asarray(u), t).view(Opaque)

    def solve(self, c: complex, rhs: Array) -> Array:
        self._count_a_solve()
        return self._system.solve(c, asarray(rhs) if type(rhs) is Opaque else rhs).view(Opaque)

    def _count_a_solve(self) -> None:
        self.solves_in_step += 1
        if self.solves_in_step > MOST_SOLVES_IN_A_STEP:
            raise ReadsCoordinates("the scheme's iteration does not end in other coordinates")


class Guarded(Integrator):
    """A scheme that raises `ReadsCoordinates` if it looks at any."""

    def __init__(self, scheme: Integrator) -> None:
        self._wrapped, self._system, self._states = scheme, cast(Any, None), list[Array]()
        self.name, self.order, self.memory = scheme.name, scheme.order, scheme.memory

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = self._wrapped.step(*self._guard(system, history), t, dt)
        return asarray(u) if type(u) is Opaque else _plain(u)

    def _embedded_step(self, system: System, history: History, t: float, dt: float) -> Any:
        pair = cast(RungeKutta, self._wrapped)
        return _plain(pair._embedded_step(*self._guard(system, history), t, dt))

    def _guard(self, system: System, history: History) -> tuple[System, History]:
        self._system = self._system or _GuardedSystem(system)
        self._system.solves_in_step = 0
        if history._rows is None:
            guarded = History(map(_opaque, history))
        else:  # a whole history only grows
            self._states += map(_opaque, history[len(self._states) :])
            guarded = History(self._states)
            guarded._rows = _opaque(history._rows)
        guarded.times, guarded.steps = history.times, history.steps
        return self._system, guarded
