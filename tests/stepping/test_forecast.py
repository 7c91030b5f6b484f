"""The start of Newton's method."""

from functools import reduce

import numpy as np
from pytest import approx

from kframework.stepping.implicit.forecast import Past

X = np.linspace(1, 2, 1000)


def forecast(u, times):
    """At the last time, from the others."""
    first = Past((times[0],), (u(times[0]),))
    return reduce(lambda past, t: past.after(t, u(t)), times[1:-1], first).forecast(times[-1])


def test_a_smooth_solution_is_foreseen_on_any_grid():
    for times in (np.linspace(0, 1, 40), np.linspace(0, 1, 60) ** 2):
        assert forecast(lambda t: np.exp(t * X), times) == approx(np.exp(X), rel=1e-9)


def test_each_stage_follows_its_own_kind():
    def u(t):
        return np.exp(t * X) + 1e-3 * (round(100 * t, 6) % 1 > 0)

    times = np.add.outer(np.arange(20), [0.3, 1]).ravel() / 100
    for some in (times, times[:-1]):
        assert forecast(u, some) == approx(u(some[-1]), rel=1e-7)


def test_a_jump_that_the_sample_misses_is_not_amplified():
    def u(t):
        return np.exp(t * X) + (t > 0.9) * (X[1] == X)

    assert forecast(u, np.linspace(0, 1, 40)) == approx(u(1), rel=0.01)


def test_a_time_may_be_solved_for_again():
    assert forecast(lambda t: t * X, [0, 1, 2, 1.5, 2, 2.5, 3]) == approx(3 * X)
