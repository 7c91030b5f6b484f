"""Counting the bytes that C libraries hold."""

import ctypes
import gc
import sys

import pytest

from kframework.common import cache as caching

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it relies on Linux's accounts")


class MallocInfo(ctypes.Structure):
    names = "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost"
    _fields_ = tuple((name, ctypes.c_size_t) for name in names.split())


def growth(action):
    """Of the bytes allocated, in a second call. The process's size is too noisy a measure."""
    if not (info := getattr(ctypes.CDLL(None), "mallinfo2", None)):
        pytest.skip("it needs glibc 2.33")
    info.restype, sizes = MallocInfo, []
    for _ in range(2):
        gc.disable()  # or it may happen to free things on the right thread
        try:
            action()
        finally:
            gc.enable()
        caching.collect_garbage()
        sizes.append(info().uordblks + info().hblkhd)
    return sizes[1] - sizes[0]
