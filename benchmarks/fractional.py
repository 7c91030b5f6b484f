"""A time-fractional job, and its peer: NGSolve assembles, SciPy solves, BLAS sums the past.

    python fractional.py SUM

It prints the two errors at the end time. SUM is one of:

    rows      one product of a vector with the whole history in each step
    blocks    one product of matrices for every 64 steps, and that of a vector for the last few
"""

import sys
from math import gamma, pi
from typing import Any

import numpy as np

ALPHA, GRADING, N, STEPS, BLOCK = 0.5, 3, 128, 4000, 64


def study(steps: int = STEPS, n: int = N, scheme: str = "l1") -> str:
    return f"""
        [problem]
        exact = "(t^{ALPHA} + t^3)*sin(pi*x)*sin(pi*y)"
        caputo = {ALPHA}
        end_time = 1
        [matrix]
        n = {n}
        integrator = "{scheme}"
        coefficient = "1 + s/100"
        time_grid = {{ name = "graded", r = {GRADING} }}
        dt = "1/{steps}"
        [quadrature]
        load = 4
    """


def main(summation: str) -> None:
    import ngsolve as ng
    from jobs import Job
    from ngsolve_peer import COEFFICIENTS, TOLERANCE, Discretization
    from scipy import fft

    ng.SetNumThreads(1)  # its threads and those of BLAS would hinder each other
    a, t = COEFFICIENTS["1 + s/100"], (np.arange(STEPS + 1) / STEPS) ** GRADING
    k, y = np.diff(t), t**ALPHA + t**3
    rate = gamma(1 + ALPHA) + 6 / gamma(4 - ALPHA) * t ** (3 - ALPHA)
    load = (rate + np.vectorize(a)(y * y * pi**2 / 2) * 2 * pi**2 * y).tolist()

    # The eigenvalues of K, and of the part of M that sines diagonalise.
    x, z = np.meshgrid(*[np.cos(pi * np.arange(1, N) / N)] * 2)
    of_mass, of_stiffness = (3 + x + z + x * z) / (6 * N * N), 4 - 2 * x - 2 * z

    def inside(vector: Any) -> np.ndarray:
        return vector.FV().NumPy().reshape(N + 1, N + 1)[1:-1, 1:-1]

    def weights(first: int, last: int, steps: slice) -> np.ndarray:
        """Of these steps' changes in D^α U(tₙ), for first ≤ n ≤ last."""
        lags = t[first : last + 1, None] - t[1:][steps]
        powers = lags ** (1 - ALPHA) * np.expm1((1 - ALPHA) * np.log1p(k[steps] / lags))
        return powers / k[steps] / gamma(2 - ALPHA)

    fe = Discretization(Job((N,)), N, "jacobi")
    solution = fe.initial()
    u = solution.vec
    rhs, new, known, pull, residual = (u.CreateVector() for _ in range(5))
    values, changes = u.FV().NumPy(), np.zeros((STEPS, len(u)))
    start, far = 0, np.zeros((STEPS, 1))
    for n in range(STEPS):
        if summation == "blocks" and n % BLOCK == 0:
            start, far = n, weights(n + 1, n + BLOCK, slice(0, n)) @ changes[:n]
        past = far[n - start] + weights(n + 1, n + 1, slice(start, n))[0] @ changes[start:n]
        c = gamma(2 - ALPHA) * float(k[n]) ** ALPHA
        known.FV().NumPy()[:] = values - c * past
        rhs.data = fe.M * known + c * load[n + 1] * fe.shape_load
        new.FV().NumPy()[:] = values + 3 * (changes[n - 1] - changes[n - 2]) + changes[n - 3]
        while True:  # one iteration for a and for U, by sine transforms
            pull.data = fe.K * new
            scale = c * a(ng.InnerProduct(pull, new))
            residual.data = rhs - fe.M * new - scale * pull
            fe.inside.Project(residual)
            if ng.Norm(residual) <= TOLERANCE * ng.Norm(rhs):
                break
            spectrum = fft.dstn(inside(residual), 1) / (of_mass + scale * of_stiffness)
            inside(new)[:] += fft.idstn(spectrum, 1)
        changes[n] = new.FV().NumPy() - values
        u.data = new
    print(*fe.errors(solution, y[-1]))  # its exact solution is t·sin πx·sin πy


if __name__ == "__main__":
    main(*sys.argv[1:])
