"""The peer for meshes from files.

python ngsolve_on_files.py JOB FOLDER mesh             writes the job's mesh, unless it is there
python ngsolve_on_files.py JOB FOLDER SOLVER THREADS   prints ‖U‖ and ‖∇U‖² at the end
"""

import sys
from collections import deque
from math import comb
from pathlib import Path
from typing import Any

import ngsolve as ng
import numpy as np
from file_jobs import FILE_JOBS, FileJob

TOLERANCE = 1e-9  # of a residual, beside the right-hand side
PICARD = 0.03  # the reduction that is worth having while a and g still change
DRIFT = 1.2  # of c, that a kept factor serves
ORDER = 5  # of the extrapolation in time


def write_mesh(job: FileJob, path: Path) -> None:
    from netgen.csg import CSGeometry, Pnt, Sphere
    from netgen.geom2d import SplineGeometry

    if job.dimension == 3:
        domain = CSGeometry()
        domain.Add(Sphere(Pnt(0, 0, 0), 1))
    else:
        domain = SplineGeometry()
        domain.AddCircle(c=(0, 0), r=1)
    domain.GenerateMesh(maxh=job.size).Save(str(path))


class Stepper:
    """Solves (M + k·a·K) U = M·Uⁿ⁻¹ + k·G, with a and G taken at a given state."""

    def __init__(self, job: FileJob, mesh: Any, solver: str) -> None:
        self.space = space = ng.H1(mesh, order=job.degree, dirichlet=".*")
        u, v = space.TnT()
        self.mass = ng.BilinearForm(u * v * ng.dx).Assemble().mat
        self.stiffness = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx).Assemble().mat
        self.source = None
        if job.reaction:
            cell = ng.TET if job.dimension == 3 else ng.TRIG
            measure = ng.dx(intrules={cell: ng.IntegrationRule(cell, 4 * job.degree)})
            g = eval(job.reaction, {"u": u, "sin": ng.sin})
            self._form = ng.BilinearForm(space, nonlinear_matrix_free_bdb=True)
            self._form += (g * v).Compile() * measure
            self.source = self._form.Assemble().mat
        self.k, self.a = job.end / job.steps, eval(f"lambda s: {job.coefficient}")
        self.matrix, self.free = self.mass.CreateMatrix(), space.FreeDofs()
        self.interior, self.keeps_factor = ng.Projector(self.free, True), solver == "frozen"
        self.factor: Any = None
        self.factored_at = np.inf
        self.rhs, self.residual = self.mass.CreateColVector(), self.mass.CreateColVector()

    def form(self, matrix: Any, u: Any) -> float:
        self.residual.data = matrix * u
        return float(ng.InnerProduct(self.residual, u))

    def improve(self, u: Any, inertia: Any, state: Any, least: float = 0) -> bool:
        """Whether u needed it. Its residual falls by no smaller a factor than `least`."""
        c = self.k * self.a(self.form(self.stiffness, state))
        self.matrix.AsVector().data = self.mass.AsVector() + c * self.stiffness.AsVector()
        self.rhs.data = inertia + self.k * self.source * state if self.source else inertia
        self.residual.data = self.rhs - self.matrix * u
        self.interior.Project(self.residual)
        wanted = TOLERANCE * ng.Norm(self.rhs) / ng.Norm(self.residual)
        if wanted < 1:
            options = {"tol": max(wanted, least), "maxiter": 10_000, "printrates": False}
            u.data += ng.CGSolver(self.matrix, self._preconditioner(c), **options) * self.residual
        return bool(wanted < 1)

    def _preconditioner(self, c: float) -> Any:
        if not self.keeps_factor:
            return self.matrix.CreateSmoother(self.free)
        if not 1 / DRIFT <= c / self.factored_at <= DRIFT:
            self.factor, self.factored_at = self.matrix.Inverse(self.free, "sparsecholesky"), c
        return self.factor


def interpolant(job: FileJob, mesh: Any, free: Any) -> np.ndarray:
    """In NGSolve's hierarchical basis, whose function of an edge is −1/8 at its middle."""

    def u(points: np.ndarray) -> np.ndarray:
        return np.asarray(eval(job.initial, dict(zip("xyz", points.T, strict=False), sin=np.sin)))

    vertices, is_free = mesh.ngmesh.Coordinates(), np.array(list(free))
    values = u(vertices) * is_free[: len(vertices)]
    if job.degree == 2:
        edges = np.array([[vertex.nr for vertex in edge.vertices] for edge in mesh.edges])
        surplus = u(vertices[edges].mean(axis=1)) - values[edges].mean(axis=1)
        values = np.append(values, -8 * surplus) * is_free
    return values


def solve(job: FileJob, path: Path, solver: str) -> tuple[float, float]:
    mesh = ng.Mesh(str(path))
    stepper = Stepper(job, mesh, solver)
    old, new, inertia = (stepper.mass.CreateColVector() for _ in range(3))
    states = deque([interpolant(job, mesh, stepper.free)], ORDER)  # the latest first
    old.FV().NumPy()[:] = states[0]
    for _ in range(job.steps):
        weights = [-((-1) ** j) * comb(len(states), j) for j in range(1, len(states) + 1)]
        new.FV().NumPy()[:] = sum(w * state for w, state in zip(weights, states, strict=True))
        inertia.data = stepper.mass * old
        if job.scheme == "modified-euler":
            stepper.improve(new, inertia, old)
        else:
            while stepper.improve(new, inertia, new, PICARD):
                pass
        old.data = new
        states.appendleft(new.FV().NumPy().copy())
    return stepper.form(stepper.mass, old) ** 0.5, stepper.form(stepper.stiffness, old)


def main(name: str, folder: str, solver: str, threads: str = "1") -> None:
    job = FILE_JOBS[name]
    path = job.mesh(Path(folder))
    if solver != "mesh":
        ng.SetNumThreads(int(threads))
        with ng.TaskManager():
            print(*solve(job, path, solver))
    elif not path.exists():
        write_mesh(job, path)


if __name__ == "__main__":
    main(*sys.argv[1:])
