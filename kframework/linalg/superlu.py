"""SciPy's sparse LU, with its memory given back and its failures told apart.

SciPy frees a factorisation only on the thread that made it; dropped on any other, it leaks. Yet the
cache and the garbage collector drop things on any thread. So each thread keeps hold of the factors
that it made, and lets go of them itself.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from scipy.linalg.blas import dtrsv
from scipy.sparse.linalg import SuperLU, splu

from ..common.arrays import Array, Sparse
from ..common.cache import AFTER_COLLECTION

# BLAS takes its buffer at the first call, and would try for ever if factors had left no room.
dtrsv([[1.0]], [1.0])


class Singular(ArithmeticError):
    """A pivot is zero."""


class _MadeHere(threading.local):
    def __init__(self) -> None:
        self.factors: dict[weakref.ref[LU], SuperLU] = {}


_made_here = _MadeHere()


class LU:
    """The factors of a CSC matrix; `options` are those of `splu`."""

    def __init__(self, matrix: Sparse, **options: Any) -> None:
        free_dropped()
        self._factors, self._key = _made_here.factors, weakref.ref(self, _free_if_made_here)
        hash(self._key)  # a dead reference has a hash only if it had one, and `splu` may raise
        with _plain_errors():
            self._factors[self._key] = splu(matrix, **options)

    def solve(self, rhs: Array, symmetric: bool = False) -> Array:
        """For a single vector, the solve with the transpose is a quarter quicker."""
        try:
            quicker = symmetric and rhs.size == len(rhs)
            return self._factors[self._key].solve(rhs, "T" if quicker else "N")
        except RuntimeError:  # entered only then, since small solves take microseconds
            with _plain_errors():
                raise

    def pivots(self) -> Array:
        return self._factors[self._key].U.diagonal()


def _free_if_made_here(key: weakref.ref[LU]) -> None:
    _made_here.factors.pop(key, None)


def free_dropped() -> None:
    """Free this thread's factors whose `LU` was dropped on another thread."""
    for key in _made_here.factors.copy():
        if key() is None:
            _free_if_made_here(key)


AFTER_COLLECTION.append(free_dropped)


def free_all() -> None:
    """For a thread that is about to end, after which nothing could free its factors."""
    _made_here.factors.clear()


@contextmanager
def _plain_errors() -> Iterator[None]:
    """SciPy raises RuntimeError both for a zero pivot and for an allocation that fails."""
    try:
        yield
    except (RuntimeError, SystemError, MemoryError) as error:
        text = str(error).lower()
        if "singular" in text:
            raise Singular from None
        # Beyond 2 GiB, its count of the missing bytes overflows into the code for bad arguments.
        if isinstance(error, MemoryError) or "alloc" in text or "invalid arguments" in text:
            raise MemoryError("out of memory in a sparse factorisation") from None
        raise
