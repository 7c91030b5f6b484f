"""The benchmark jobs, for kframework and for its peers alike. All use P1 and end time 1."""

import json
from dataclasses import dataclass
from typing import NamedTuple

SINES = "t*sin(pi*x)*sin(pi*y)"
BUMP = "4*sin(pi*x)*sin(pi*y)*exp(-10*(x - 0.3 - 0.4*t)^2)"


class Method(NamedTuple):
    """How the NGSolve script solves."""

    solver: str
    threads: int


METHODS = [
    Method(solver, threads) for solver in ("jacobi", "frozen", "cholesky") for threads in (2, 1)
]


@dataclass(frozen=True)
class Job:
    sizes: tuple[int, ...]
    steps: int | None = None  # None is dt = h²
    schemes: tuple[str, ...] = ("modified-euler",)
    coefficients: tuple[str, ...] = ("1 + s",)
    exact: str = SINES
    dimension: int = 2
    projection: str = "interpolate"
    load_degree: int = 4  # cheap, since a peer integrates a moving load in every step
    fastest: Method = METHODS[0]  # as `bench.py --race` finds

    @property
    def all_steps(self) -> int:
        return self.steps or self.sizes[-1] ** 2

    def study(self, steps: int | None = None) -> str:
        """The study file; with `steps`, of only that many first steps of a one-cell job."""
        end = f"{steps}/{self.all_steps}" if steps else "1"
        mesh = "unit-square" if self.dimension == 2 else "unit-cube"
        dt = f"1/{self.steps}" if self.steps else "h^2"
        return f"""
            [problem]
            exact = "{self.exact}"
            end_time = "{end}"
            [matrix]
            mesh = "{mesh}"
            n = {list(self.sizes)}
            integrator = {json.dumps(self.schemes)}
            coefficient = {json.dumps(self.coefficients)}
            projection = "{self.projection}"
            dt = "{dt}"
            [options]
            samples = {2 if steps else 200}
            [quadrature]
            load = {self.load_degree}
        """


JOBS = {
    "matrix": Job(
        (8, 16, 32, 64),
        schemes=("implicit-euler", "modified-euler", "crank-nicolson"),
        coefficients=("1 + s", "sqrt(1 + s)", "2 + s/(1 + s)"),
        fastest=Method("jacobi", 1),
    ),
    "fine": Job((256,), 4096),
    "long": Job((256,)),
    "moving": Job((128,), 4096, ("crank-nicolson",), ("1 + s/100",), BUMP, projection="ritz"),
    "cube": Job((48,), exact=f"{SINES}*sin(pi*z)", dimension=3),
    "million": Job((1024,), 10_000),
}
