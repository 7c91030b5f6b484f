"""A time-fractional job, and its peer: NGSolve for the solves, and BLAS for the history.

    python fractional.py SUM THREADS

It prints the two errors at the end time. SUM is one of:

    rows      one product of a vector with the whole history in each step
    blocks    one product of matrices for every 64 steps, and that of a vector for the last few
"""

import sys
from contextlib import nullcontext
from math import gamma, pi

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


def main(summation: str, threads: str) -> None:
    import ngsolve as ng
    from jobs import Job
    from ngsolve_peer import COEFFICIENTS, DRIFT, TOLERANCE, Discretization

    ng.SetNumThreads(int(threads))
    a, t = COEFFICIENTS["1 + s/100"], (np.arange(STEPS + 1) / STEPS) ** GRADING
    k, y = np.diff(t), t**ALPHA + t**3
    rate = gamma(1 + ALPHA) + 6 / gamma(4 - ALPHA) * t ** (3 - ALPHA)
    load = (rate + np.vectorize(a)(y * y * pi**2 / 2) * 2 * pi**2 * y).tolist()

    def weights(first: int, last: int, steps: slice) -> np.ndarray:
        """Of these steps' changes in D^α U(tₙ), for first ≤ n ≤ last."""
        lags = t[first : last + 1, None] - t[1:][steps]
        powers = lags ** (1 - ALPHA) * np.expm1((1 - ALPHA) * np.log1p(k[steps] / lags))
        return powers / k[steps] / gamma(2 - ALPHA)

    with ng.TaskManager() if int(threads) > 1 else nullcontext():
        fe = Discretization(Job((N,)), N, "frozen")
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
            while True:  # one iteration for a and for U, by a factor that is kept while c·a drifts
                pull.data = fe.K * new
                scale = c * a(ng.InnerProduct(pull, new))
                residual.data = rhs - fe.M * new - scale * pull
                fe.inside.Project(residual)
                if ng.Norm(residual) <= TOLERANCE * ng.Norm(rhs):
                    break
                if not scale / DRIFT <= fe.factored_at <= scale * DRIFT:
                    fe.A.AsVector().data = fe.M.AsVector() + scale * fe.K.AsVector()
                new.data += fe.factorised(scale, DRIFT) * residual
            changes[n] = new.FV().NumPy() - values
            u.data = new
        print(*fe.errors(solution, y[-1]))  # its exact solution is t·sin πx·sin πy


if __name__ == "__main__":
    main(*sys.argv[1:])
