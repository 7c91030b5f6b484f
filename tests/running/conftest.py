import signal

import pytest


@pytest.fixture
def ctrl_c():
    """A shell starts a job in the background with SIGINT ignored, which children inherit."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
