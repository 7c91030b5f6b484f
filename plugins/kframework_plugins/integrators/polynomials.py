"""Formulas from the polynomial through the states of a history, whatever its steps."""

from functools import lru_cache
from itertools import accumulate
from math import prod

from kframework import Array, History

Weights = tuple[float, ...]


def extrapolate(history: History, ahead: float) -> Array:
    """The polynomial's value so long after the last state."""
    return _combine(_lagrange(_distances(history.steps, ahead)), history)


def backward_difference(history: History, dt: float) -> tuple[float, Array]:
    """k and V such that the polynomial through these states and U has the slope (U − V)/k at U."""
    k, weights = _backward(history.steps, dt)
    return k, _combine(weights, history)


@lru_cache(maxsize=64)
def _backward(steps: Weights, dt: float) -> tuple[float, Weights]:
    """With the states dⱼ before U, 1/k = Σ 1/dⱼ, and state j has the weight k·ℓⱼ/dⱼ in V."""
    distances = _distances(steps, dt)
    k = dt / sum(dt / d for d in distances)
    return k, tuple(
        k * weight / d for weight, d in zip(_lagrange(distances), distances, strict=True)
    )


def _distances(steps: Weights, ahead: float) -> Weights:
    """From each state, oldest first, to a time ahead of the last."""
    return tuple(accumulate(reversed(steps), initial=ahead))[::-1]


@lru_cache(maxsize=64)
def _lagrange(distances: Weights) -> Weights:
    """The ℓⱼ: the Lagrange polynomials of the states' times, at the time ahead."""
    return tuple(prod(e / (e - d) for e in distances if e != d) for d in distances)


def _combine(weights: Weights, history: History) -> Array:
    total = weights[0] * history[0]
    for weight, state in zip(weights[1:], history[1:], strict=True):
        total += weight * state
    return total
