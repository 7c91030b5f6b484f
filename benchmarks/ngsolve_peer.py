"""A job as an experienced NGSolve user would script it. It shares no code with kframework.

    python ngsolve_peer.py JOB SOLVER THREADS [STEPS]

Prints JSON: the cells' errors or norms. With STEPS it stops early. It assembles matrices and
separable loads once. Implicit steps use the secant method from an extrapolated coefficient.

    jacobi     Jacobi-preconditioned CG from a quadratic extrapolation of the states
    frozen     the same, preconditioned by a `sparsecholesky` factor that is kept while c drifts
    cholesky   `sparsecholesky`, refactorised by `Update()` for each solve
"""

import json
import math
import sys
from collections.abc import Callable
from contextlib import nullcontext
from itertools import permutations, product
from typing import Any

import netgen.meshing
import ngsolve as ng
import numpy as np
from jobs import BUMP, CUBIC, JOBS, Job

COEFFICIENTS: dict[str, Callable[[float], float]] = {
    "1 + s": lambda s: 1 + s,
    "sqrt(1 + s)": lambda s: math.sqrt(1 + s),
    "2 + s/(1 + s)": lambda s: 2 + s / (1 + s),
    "1 + s/100": lambda s: 1 + s / 100,
}
TOLERANCE = 1e-9
DRIFT = 1.05  # of c, before a frozen factor is renewed


def unit_mesh(n: int, d: int) -> tuple[Any, Any]:
    """Cubes cut around their main diagonal; and which vertices are inside."""
    lattice = np.array(list(product(range(n + 1), repeat=d)))
    origins = np.flatnonzero((lattice < n).all(axis=1))
    strides = [(n + 1) ** i for i in range(d)]
    cells = [origins[:, None] + np.cumsum([0, *order]) for order in permutations(strides)]
    mesh = netgen.meshing.Mesh(dim=d)
    mesh.AddPoints(np.pad(lattice / n, ((0, 0), (0, 3 - d))))
    region = mesh.AddRegion("domain", dim=d)
    mesh.AddElements(dim=d, index=region, data=np.vstack(cells).astype(np.int32), base=0)
    return ng.Mesh(mesh), ng.BitArray(((lattice > 0) & (lattice < n)).all(axis=1).tolist())


class Discretization:
    def __init__(self, job: Job, n: int, solver: str) -> None:
        d, self.job, self.solver = job.dimension, job, solver
        self.mesh, self.free = unit_mesh(n, d)
        self.space = ng.H1(self.mesh, order=1)
        u, v = self.space.TnT()
        self.M = ng.BilinearForm(u * v * ng.dx).Assemble().mat
        self.K = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx).Assemble().mat
        self.A = self.M.CreateMatrix()
        self.A.AsVector().data = self.M.AsVector() + self.K.AsVector()
        self.inside = ng.Projector(self.free, True)
        self.factor: Any = None
        self.factored_at = math.inf
        self.work = self.M.CreateColVector()

        self.t, self.a = ng.Parameter(0), ng.Parameter(1)
        axes, shape = [ng.x, ng.y, ng.z][:d], ng.TRIG if d == 2 else ng.TET
        sines = math.prod(ng.sin(math.pi * axis) for axis in axes)
        bump = 4 * ng.exp(-10 * (ng.x - 0.3 - 0.4 * self.t) ** 2)
        self.exact = sines * (bump if job.exact == BUMP else self.t)
        self.gradient = ng.CF(tuple(self.exact.Diff(axis) for axis in axes))
        self.dx = ng.dx(intrules={shape: ng.IntegrationRule(shape, job.load_degree)})
        if job.exact == BUMP:
            # Derived by hand: half the operations of the automatic derivatives.
            c, sine, cosine = (
                ng.x - 0.3 - 0.4 * self.t,
                ng.sin(math.pi * ng.x),
                ng.cos(math.pi * ng.x),
            )
            diffusion = (2 * math.pi**2 + 20 - 400 * c * c) * sine + 40 * math.pi * c * cosine
            forcing = bump * ng.sin(math.pi * ng.y) * (8 * c * sine + self.a * diffusion)
            self.form = ng.LinearForm(self.space)
            self.form += forcing.Compile() * v * self.dx
        elif job.reaction == CUBIC:
            cubic = (40 * u * (1 - u * u) * v).Compile() * self.dx  # exact for P1
            self.reaction = ng.BilinearForm(self.space, nonlinear_matrix_free_bdb=True)
            self.reaction += cubic  # over three times as quick as `Apply` or a `LinearForm`
            self.reaction.Assemble()
        elif job.exact:
            self.shape_load = ng.LinearForm(sines * v * self.dx).Assemble().vec

    def add_load(self, rhs: Any, weight: float, t: float, a: Callable[[float], float]) -> None:
        if self.job.exact == BUMP:
            self.t.Set(t)
            self.a.Set(a(bump_energy(t)))
            rhs.data += weight * self.form.Assemble().vec
        elif self.job.exact:
            d = self.job.dimension
            eigenvalue = d * math.pi**2
            rhs.data += (
                weight * (1 + a(t * t * eigenvalue / 2**d) * eigenvalue * t) * self.shape_load
            )

    def add_reaction(self, rhs: Any, weight: float, u: Any) -> None:
        if self.job.reaction == CUBIC:
            self.work.data = self.reaction.mat * u
            rhs.data += weight * self.work

    def initial(self) -> Any:
        u = ng.GridFunction(self.space)
        if not self.job.exact:
            x, y = self.mesh.ngmesh.Coordinates().T
            u.vec.FV().NumPy()[:] = 8 * x * (1 - x) * y * (1 - y) * np.sin(x + 3 * y)
        if self.job.exact == BUMP:
            self.t.Set(0)
            form = ng.LinearForm(self.gradient * ng.grad(self.space.TestFunction()) * self.dx)
            u.vec.data = self.K.Inverse(self.free, inverse="sparsecholesky") * form.Assemble().vec
        return u

    def energy(self, u: Any) -> float:
        self.work.data = self.K * u
        return float(ng.InnerProduct(self.work, u))

    def solve(self, c: float, rhs: Any, u: Any) -> None:
        """(M + cK) u = rhs, starting from u."""
        self.A.AsVector().data = self.M.AsVector() + c * self.K.AsVector()
        if self.solver == "cholesky":
            u.data = self.factorised(c, 1) * rhs
            return
        self.work.data = rhs - self.A * u
        self.inside.Project(self.work)
        allowed, residual = TOLERANCE * ng.Norm(rhs), ng.Norm(self.work)
        if residual > allowed:
            frozen = self.solver == "frozen"
            inverse = self.factorised(c, DRIFT) if frozen else self.A.CreateSmoother(self.free)
            cg = ng.CGSolver(
                self.A, inverse, tol=allowed / residual, maxiter=5000, printrates=False
            )
            u.data += cg * self.work

    def factorised(self, c: float, drift: float) -> Any:
        if not c / drift <= self.factored_at <= c * drift:
            if self.factor is None:
                self.factor = self.A.Inverse(self.free, inverse="sparsecholesky")
            else:
                self.factor.Update()
            self.factored_at = c
        return self.factor

    def errors(self, u: Any, t: float) -> list[float]:
        if not self.job.exact:
            return [
                math.sqrt(ng.InnerProduct((self.M * u.vec).Evaluate(), u.vec)),
                self.energy(u.vec),
            ]
        self.t.Set(t)
        slope = self.gradient - ng.grad(u)
        squares = ng.CF(((self.exact - u) ** 2, slope * slope)).Compile()
        return [math.sqrt(square) for square in ng.Integrate(squares, self.mesh, order=6)]


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(60)


def bump_energy(t: float) -> float:
    """‖∇u‖² for u = g(x) sin πy, by Gauss quadrature in x."""
    x = (_NODES + 1) / 2
    c = x - 0.3 - 0.4 * t
    g = 4 * np.exp(-10 * c * c) * np.sin(np.pi * x)
    slope = g * (np.pi / np.tan(np.pi * x) - 20 * c)
    return float(_WEIGHTS @ (slope**2 + np.pi**2 * g**2) / 4)


def march(
    fe: Discretization, scheme: str, a: Callable[[float], float], dt: float, steps: int
) -> Any:
    solution = fe.initial()
    u = solution.vec
    rhs, new, old, older = (u.CreateVector() for _ in range(4))
    old.data = older.data = u
    k = dt / 2 if scheme == "crank-nicolson" else dt
    alphas, slope = [a(fe.energy(u))] * 3, -1.0
    for n in range(steps):
        rhs.data = fe.M * u
        fe.add_load(rhs, k, n * dt + k, a)
        fe.add_reaction(rhs, k, u)
        if fe.solver != "cholesky":
            new.data = 3 * u - 3 * old + older
            older.data, old.data = old, u
        if scheme == "modified-euler":
            fe.solve(k * a(fe.energy(u)), rhs, new)
        else:
            alpha, last = 3 * alphas[2] - 3 * alphas[1] + alphas[0], None
            while True:
                fe.solve(k * alpha, rhs, new)
                if abs(mismatch := a(fe.energy(new)) - alpha) <= TOLERANCE * alpha:
                    break
                if last:
                    slope = (mismatch - last[1]) / (alpha - last[0])
                last, alpha = (alpha, mismatch), alpha - mismatch / slope
            alphas = [*alphas[1:], alpha - mismatch / slope]
        if scheme == "crank-nicolson":
            u *= -1
            u.data += 2 * new
        else:
            u.data = new
    return solution


def main(name: str, solver: str, threads: str, most_steps: str = "") -> None:
    job, cells = JOBS[name], []
    ng.SetNumThreads(int(threads))
    with ng.TaskManager() if int(threads) > 1 else nullcontext():
        for n in job.sizes:
            fe, whole = Discretization(job, n, solver), job.steps or n * n
            steps = min(whole, int(most_steps or whole))
            for scheme, text in product(job.schemes, job.coefficients):
                u = march(fe, scheme, COEFFICIENTS[text], job.end / whole, steps)
                cells.append([scheme, text, n, *fe.errors(u, job.end * steps / whole)])
    print(json.dumps(cells))


if __name__ == "__main__":
    main(*sys.argv[1:])
