"""Ctrl-C, remembered.

Python drops a `KeyboardInterrupt` that lands in a finaliser or a callback, and a plugin or a
library may catch it or turn it into another error. So it is raised again where we are in charge.
"""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import current_thread, main_thread
from typing import Any

_pressed = False


def check() -> None:
    if _pressed and current_thread() is main_thread():
        raise KeyboardInterrupt


@contextmanager
def remembered() -> Iterator[None]:
    """After a Ctrl-C, the block ends in a `KeyboardInterrupt` whatever else it does."""
    global _pressed
    if current_thread() is not main_thread():
        yield
        return
    try:
        with ExitStack() as stack:
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # else the caller's
                stack.enter_context(_listening())
            check()
            yield
    finally:
        if _pressed:
            _pressed = False
            raise KeyboardInterrupt from None


@contextmanager
def _listening() -> Iterator[None]:
    def press(*_: object) -> None:
        global _pressed
        _pressed = True
        raise KeyboardInterrupt

    def tell_of_others(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, KeyboardInterrupt):
            tell(dropped)

    tell, sys.unraisablehook = sys.unraisablehook, tell_of_others
    try:
        signal.signal(signal.SIGINT, press)
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = tell


@contextmanager
def postponed() -> Iterator[None]:
    """Keep Ctrl-C from this thread until the block ends, and from the processes that it starts."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield
