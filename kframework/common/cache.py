"""One cache for the whole process, with one budget in bytes.

Whatever is worth keeping has a `Section` of the cache: the meshes of a run, the references on a
mesh, the load vectors of a problem. A section lives as long as the object that holds it. When all
sections together exceed the budget, the values used longest ago are dropped, whichever section they
are in. Only the latest values of each section are spared, since they are probably in use.

A dropped value is made again when it is next asked for. So a value must depend on its key alone,
and then the budget decides how long a result takes but never what it is.

The budget is half of the memory that this process could use. Its threads share the one cache; the
caller of `Cache.fit` allows for other processes and for limits.
"""

from __future__ import annotations

import ctypes
import gc
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from threading import RLock
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from .arrays import Array

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")

LARGEST_BUDGET = 2e9  # holds the finest reference mesh together with all coarser ones
SHARE_OF_MEMORY = 1 / 2  # the rest is for what a cell needs in passing, and for poor estimates
OVERDRAFT = 1 / 4  # of the budget: added between clear-outs, so that they stay rare when it is full
BOOKKEEPING = 2000  # bytes for a key and the Python objects around a value


@dataclass
class _Entry:
    value: Any
    stated_bytes: float  # the size that its maker gave
    array_bytes: float  # else that of its arrays, which other entries may share
    last_used: int


class Cache:
    """Keeps the accounts of all sections. Threads that race here merely drop a little more."""

    def __init__(self) -> None:
        self.budget = self._credit = LARGEST_BUDGET  # credit: bytes to add until the next count
        self._sections: WeakValueDictionary[int, Section] = WeakValueDictionary()
        self._arrays: WeakValueDictionary[int, Array] = WeakValueDictionary()
        self._clock = count()

    def held(self) -> float:
        """The bytes in all sections, with shared arrays counted once."""
        entries = (
            e for section in _alive(self._sections) for e in section._entries.copy().values()
        )
        return sum(e.stated_bytes for e in entries) + sum(a.nbytes for a in _alive(self._arrays))

    def fit(self, free: float) -> None:
        """Set the budget, given how many more bytes this process may take."""
        held = self.held()
        self.budget = min(LARGEST_BUDGET, SHARE_OF_MEMORY * max(0, free + held))
        self._credit = self.budget - held

    def _admit(self, size: float) -> None:
        """Make room for this many more bytes."""
        self._credit -= size
        if self._credit < 0:
            while (excess := self.held() + size - self.budget) > 0 and self._drop_oldest(excess):
                collect_garbage()
            self._credit = max(-excess, OVERDRAFT * self.budget)

    def _drop_oldest(self, excess: float) -> bool:
        """Drop values of about this many bytes. False if there was none to drop."""
        spare = [
            (entry.last_used, entry.stated_bytes + entry.array_bytes, section, key)
            for section in _alive(self._sections)
            for key, entry in section._spare()
        ]
        for _, size, section, key in sorted(spare, key=lambda item: item[0]):
            section._entries.pop(key, None)
            if (excess := excess - size) <= 0:
                break
        return bool(spare)


CACHE = Cache()
AFTER_COLLECTION: list[Callable[[], None]] = []  # for memory that the collector cannot free


class Section:
    """Values of one kind in the cache. The latest `in_use` of them are never dropped."""

    def __init__(self, in_use: int = 1) -> None:
        self._cache, self._in_use = CACHE, in_use
        self._entries: dict[Hashable, _Entry] = {}
        self._making = 0  # values under way, which take the place of those in use
        self._lock = RLock()
        self._cache._sections[id(self)] = self

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def get(self, key: Hashable, make: Callable[[], Value], size: float | None = None) -> Value:
        """The value kept under this key, or else a new one.

        If its `size` in bytes is given, room is made before it is. Otherwise its arrays are
        measured afterwards, which does not suit a value that grows.
        """
        with self._lock:  # another thread may be making this very value
            if (entry := self._entries.get(key)) is None:
                entry = self._entries[key] = self._new_entry(make, size)
            entry.last_used = next(self._cache._clock)
            return entry.value

    def resize(self, key: Hashable, size: float) -> None:
        """For a value that has grown since it was made."""
        if entry := self._entries.get(key):
            growth = BOOKKEEPING + size - entry.stated_bytes
            self._cache._admit(growth)
            entry.stated_bytes += growth

    def _new_entry(self, make: Callable[[], Any], size: float | None) -> _Entry:
        cache, stated = self._cache, BOOKKEEPING + (size or 0)
        self._making += 1
        try:
            cache._admit(stated)
            value = make()
            arrays = {} if size is not None else {id(a): a for a in _arrays_in(value, set())}
            cache._admit(sum(a.nbytes for key, a in arrays.items() if key not in cache._arrays))
            cache._arrays.update(arrays)
        finally:
            self._making -= 1
        return _Entry(value, stated, sum(a.nbytes for a in arrays.values()), next(cache._clock))

    def _spare(self) -> list[tuple[Hashable, _Entry]]:
        latest_first = sorted(self._entries.copy().items(), key=lambda item: -item[1].last_used)
        return latest_first[max(0, self._in_use - self._making) :]


class Cached(Generic[Key, Value]):
    """A function whose results are kept in the cache; `size` gives the bytes of each."""

    def __init__(self, compute: Callable[[Key], Value], size: Callable[[Key], int]) -> None:
        self._compute, self._size = compute, size
        self._results = Section(in_use=2)  # a step needs both of its ends

    def __call__(self, key: Key) -> Value:
        return self._results.get(key, lambda: self._compute(key), self._size(key))


def collect_garbage() -> None:
    """Free what has been dropped, and hand the memory back to the system."""
    gc.collect()  # the parts of a mesh's data refer to one another
    for release in AFTER_COLLECTION:
        release()
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # only glibc hoards freed memory, and has this
            ctypes.CDLL(None).malloc_trim(0)


def _arrays_in(value: object, seen: set[int]) -> Iterator[Array]:
    """The arrays behind a value's items and public attributes. A view keeps its whole array."""
    if id(value) in seen:
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        yield value.base if isinstance(value.base, np.ndarray) else value
        return
    if isinstance(value, list | tuple):
        parts = list(value)
    elif isinstance(value, dict):
        parts = list(value.values())
    else:
        attributes = getattr(value, "__dict__", {}).copy()
        parts = [part for name, part in attributes.items() if not name.startswith("_")]
    for part in parts:
        yield from _arrays_in(part, seen)


def _alive(objects: WeakValueDictionary[int, Value]) -> list[Value]:
    """Safe while another thread adds to them, which iteration is not."""
    return [found for reference in objects.valuerefs() if (found := reference()) is not None]
