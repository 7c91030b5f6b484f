"""A cache bounded in bytes, for results whose size depends on the mesh."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Recent(Generic[Key, Value]):
    """Keeps the latest results of a function: two at least, and more while they fit."""

    def __init__(self, compute: Callable[[Key], Value], size: Callable[[Key], int]) -> None:
        self._compute, self._size = compute, size
        self._values: dict[Key, Value] = {}
        self._bytes, self._lock = 0, Lock()

    def __call__(self, key: Key) -> Value:
        with self._lock:  # another thread may be computing this very value
            return self._get(key)

    def _get(self, key: Key) -> Value:
        if key in self._values:
            value = self._values.pop(key)
        else:
            value = self._compute(key)
            self._bytes += self._size(key) + 2000
        self._values[key] = value
        while self._bytes > 2**27 and len(self._values) > 2:
            del self._values[oldest := next(iter(self._values))]
            self._bytes -= self._size(oldest) + 2000
        return value
