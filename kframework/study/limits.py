"""Limits on a study, set far above real use. They turn a hang or a crash into a message."""

from math import comb, factorial

CELLS = 20_000
STEPS = 100_000_000
SAMPLES = 100_000
RECORDS = 20_000_000  # rows of history in one study
TOLERANCE = 1e-13  # the least: an estimate of the error is rounding below it
QUADRATURE_DEGREE = 30


def unknowns(simplices: float, dimension: int, degree: int) -> float:
    """About how many a mesh of this many cells has."""
    return simplices * degree**dimension / factorial(dimension)


def bytes_needed(simplices: float, dimension: int, degree: int, unknowns: float) -> float:
    """Assembly, a factorisation and a basis; a little above the measured peaks."""
    entries = simplices * comb(degree + dimension, dimension) ** 2
    return 80 * entries + 1800 * unknowns
