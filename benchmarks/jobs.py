"""The benchmark jobs, for kframework and for its peer alike. All use P1."""

import json
from dataclasses import dataclass
from typing import NamedTuple

SINES = "t*sin(pi*x)*sin(pi*y)"
BUMP = "4*sin(pi*x)*sin(pi*y)*exp(-10*(x - 0.3 - 0.4*t)^2)"
WAVE = "8*x*(1 - x)*y*(1 - y)*sin(x + 3*y)"
CUBIC = "40*u*(1 - u^2)"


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
    exact: str = SINES  # without one, u₀ = WAVE and f = 0
    reaction: str = "0"
    end: float = 1
    dimension: int = 2
    projection: str = "interpolate"
    load_degree: int = 4  # cheap, since a peer integrates a moving load in every step
    fastest: Method = METHODS[0]  # as `bench.py --race` finds

    @property
    def all_steps(self) -> int:
        return self.steps or self.sizes[-1] ** 2

    def study(self) -> str:
        mesh = "unit-square" if self.dimension == 2 else "unit-cube"
        dt = f"{self.end}/{self.steps}" if self.steps else "h^2"
        data = f'exact = "{self.exact}"' if self.exact else f'initial = "{WAVE}"'
        return f"""
            [problem]
            {data}
            {f'reaction = "{self.reaction}"' if self.reaction != "0" else ""}
            end_time = {self.end}
            [matrix]
            mesh = "{mesh}"
            n = {list(self.sizes)}
            integrator = {json.dumps(self.schemes)}
            coefficient = {json.dumps(self.coefficients)}
            projection = "{self.projection}"
            dt = "{dt}"
            [options]
            reference = "{"exact" if self.exact else "none"}"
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
    "decay": Job((256,), 4096, exact="", end=0.25),
    "long": Job((256,)),
    "moving": Job((128,), 4096, ("crank-nicolson",), ("1 + s/100",), BUMP, projection="ritz"),
    "cube": Job((48,), exact=f"{SINES}*sin(pi*z)", dimension=3),
    "reaction": Job((128,), 4096, exact="", reaction=CUBIC, end=0.25),
}
MILLION = Job((1024,), 10_000)
OPERATOR = """
    diffusivity = [["2 + x*y/2", "x/3"], ["x/3", "1 + y^2"]]
    robin = "2 + x"
    pseudo_parabolic = 0.001
"""
ON_DISK = """
    [problem]
    initial = "2*(1 - x^2 - y^2)*sin(x + 3*y + 0.3)"
    neumann = "x > 0.5"
    end_time = 0.25
    %s
    [matrix]
    mesh = "disk"
    n = 128
    integrator = "modified-euler"
    dt = "0.25/2000"
    [options]
    reference = "none"
"""
