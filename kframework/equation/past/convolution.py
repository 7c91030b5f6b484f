"""(ω∗g)(t) = ∫₀ᵗ ω(t − τ) g(τ) dτ, where either factor may be singular, jump or peak.

(0, t) is cut at those instants, and each piece is integrated from both of its ends in x = ln δ,
where δ is the distance from that end. A power of δ is then an exponential, which adaptive Gauss
rules take in a few panels. What is left next to the end is summed as the power law that it shows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from ...common.arrays import EPSILON, Array
from ...formulas.rounding import CANCELLED

NODES, WEIGHTS = leggauss(10)
DEPTHS = np.array([0, *2.0 ** np.arange(10)])  # the first panels' ends, in e-folds of δ
TOLERANCE = 1e-13  # of ∫|ω||g|, for each panel
MOST_HALVINGS, MOST_PANELS = 45, 2000  # the latter for each time
CLOSEST = 1e-10  # to a break, relative: δ still has six digits in τ
BESIDE = 32 * EPSILON  # of a break: so far from it, a jump is on the known side


Values = Callable[[Array], Array]  # from (times,) to (functions, times)


class Signal(NamedTuple):
    """Functions of time, for t > 0."""

    values: Values
    breaks: tuple[float, ...] = ()  # jumps, kinks and narrow peaks
    earliest: float = 1e-290  # before which their formulas underflow or overflow
    noise: Values | None = None  # the part of their values that may be rounding


class Convolution(NamedTuple):
    values: Array  # (functions, times)
    sizes: Array  # (times,): the largest ∫|ω||g|, or more where g has cancelled
    errors: Array  # (times,): those that are left; inf if unknown


class _Ends(NamedTuple):
    """Of all pieces. From one of them, τ = `tau` + `sign`·δ and t − τ = `lag` − `sign`·δ."""

    owner: Array  # the index of t
    tau: Array
    lag: Array
    sign: Array
    reach: Array  # half the piece's length


def convolve(kernel: Signal, signal: Signal, times: Array) -> Convolution:
    """The kernel is one function."""
    ends = _ends(kernel, signal, times)

    def integrand(which: Array, x: Array, g: Values = signal.values) -> Array:
        """(functions, ends, points), with the factor δ of the substitution."""
        _, tau, lag, sign, reach = (part[which, None] for part in ends)
        delta = reach * np.exp(x)
        tau, lag = (
            at + way * np.maximum(delta, np.minimum(BESIDE * at, reach))
            for at, way in ((tau, sign), (lag, -sign))
        )
        omega = kernel.values(lag.ravel()) * delta.ravel()
        return (omega * g(tau.ravel())).reshape(-1, *x.shape)

    def gauss(
        which: Array, low: Array, high: Array, g: Values = signal.values
    ) -> tuple[Array, Array]:
        half = (high - low) / 2
        values = integrand(which, (low + half)[:, None] + half[:, None] * NODES, g)
        return half * (values @ WEIGHTS), half * (np.abs(values) @ WEIGHTS).max(axis=0)

    def per_time(which: Array, parts: Array) -> Array:
        return np.bincount(ends.owner[which], parts, len(times))

    with np.errstate(all="ignore"):
        every, deepest = np.arange(len(ends.owner)), _deepest(kernel, signal, ends)
        tails, errors = _tails(integrand(every, deepest[:, None] + np.arange(3)))
        totals = np.array([per_time(every, tail) for tail in tails])
        left = per_time(every, errors)

        edges = np.maximum(-DEPTHS, deepest[:, None])
        which, panel = np.nonzero(np.diff(edges))
        low, high = edges[which, panel + 1], edges[which, panel]
        whole, magnitudes = gauss(which, low, high)
        if signal.noise:  # no rule is refined for that
            noise = np.nan_to_num(gauss(which, low, high, signal.noise)[1], posinf=0)
            magnitudes = np.maximum(magnitudes, noise / CANCELLED)
        sizes = per_time(which, magnitudes) + per_time(every, np.abs(tails).max(axis=0))
        for halvings in range(MOST_HALVINGS, 0, -1):
            middle = (low + high) / 2
            (lower, _), (upper, _) = gauss(which, low, middle), gauss(which, middle, high)
            change = np.abs(lower + upper - whole).max(axis=0)
            more = change > TOLERANCE * sizes[ends.owner[which]]
            more &= halvings > 1 and more.sum() < MOST_PANELS * len(times)
            totals += [per_time(which[~more], part[~more]) for part in lower + upper]
            left += per_time(which[~more], change[~more])
            if not more.any():
                break
            which, whole = np.tile(which[more], 2), np.hstack([lower[:, more], upper[:, more]])
            low, high = np.append(low[more], middle[more]), np.append(middle[more], high[more])
        sizes = np.maximum(sizes, np.abs(totals).max(axis=0))
    return Convolution(totals, sizes, np.where(np.isfinite(left + sizes), left, np.inf))


def _ends(kernel: Signal, signal: Signal, times: Array) -> _Ends:
    t = times[:, None]
    taus, lags = (np.array([0.0, *factor.breaks]) for factor in (signal, kernel))
    taus, lags = (np.where(cut < t * (1 - BESIDE), cut, 0) for cut in (taus, lags))
    tau, lag = np.hstack([taus, t - lags]), np.hstack([t - taus, lags])
    order = np.argsort(tau, axis=1, kind="stable")
    tau, lag = (np.take_along_axis(cuts, order, axis=1) for cuts in (tau, lag))
    owner, piece = np.nonzero(np.diff(tau) > BESIDE * tau[:, 1:])
    reach = np.tile(np.diff(tau)[owner, piece] / 2, 2)
    sign, at = np.repeat([1, -1], len(owner)), (np.tile(owner, 2), np.append(piece, piece + 1))
    return _Ends(at[0], tau[at], lag[at], sign, reach)


def _deepest(kernel: Signal, signal: Signal, ends: _Ends) -> Array:
    """The least x at each end."""
    closest = np.select(
        [ends.tau == 0, ends.lag == 0],
        [signal.earliest, kernel.earliest],
        CLOSEST * np.minimum(ends.tau, ends.lag),
    )
    return np.clip(np.log(closest / ends.reach), -DEPTHS[-1], -4)


def _tails(last: Array) -> tuple[Array, Array]:
    """From three values an e-fold apart: the integral below them, and its error."""
    first = last[..., 0]
    power, next_power = np.moveaxis(np.log(np.abs(last[..., 1:] / last[..., :-1])), -1, 0)
    tails = np.where(first == 0, 0, first / np.where(power > 0, power, 0))
    drift = np.clip((np.abs(next_power - power) - 8 * EPSILON) / power**2, 0, 1)
    return tails, np.where(first == 0, 0, np.abs(tails) * drift).max(axis=0)
