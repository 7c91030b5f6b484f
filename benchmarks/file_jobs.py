"""The jobs on unstructured meshes from files, for kframework and for its peer alike."""

from dataclasses import dataclass, replace
from pathlib import Path


@dataclass(frozen=True)
class FileJob:
    """On the unit disk or ball, as Netgen meshes it with cells of this size."""

    size: float
    steps: int
    dimension: int = 2
    degree: int = 1
    scheme: str = "modified-euler"
    coefficient: str = "1 + s"
    reaction: str = ""
    end: float = 0.25
    fastest: str = "jacobi"  # the peer's solver, as `bench.py --race` finds

    def mesh(self, folder: Path) -> Path:
        return folder / f"{self.dimension}d-{self.size}.vol"

    @property
    def initial(self) -> str:
        radius = " + ".join(f"{x}*{x}" for x in "xyz"[: self.dimension])
        return f"2*(1 - ({radius}))*sin(x + 3*y + 0.3)"

    def study(self, folder: Path) -> str:
        return f"""
            [problem]
            initial = "{self.initial}"
            {f'reaction = "{self.reaction}"' if self.reaction else ""}
            end_time = {self.end}
            [matrix]
            mesh = {{ name = "file", path = '{self.mesh(folder)}' }}
            n = 1
            space = "p{self.degree}"
            integrator = "{self.scheme}"
            coefficient = "{self.coefficient}"
            dt = "{self.end}/{self.steps}"
            [options]
            reference = "none"
        """


_FRONT = FileJob(0.014, 1000, coefficient="(1 + s/1000)/100", reaction="40*u*(1 - u*u)", end=0.5)
FILE_JOBS = {
    "disk": FileJob(0.008, 2000),
    "brief": FileJob(0.008, 50, fastest="frozen"),
    "ball": FileJob(0.05, 400, dimension=3),
    "front": _FRONT,
    "front-implicit": replace(_FRONT, steps=200, scheme="implicit-euler"),
    "front-p2": replace(_FRONT, size=0.028, degree=2),
    "front-ball": replace(_FRONT, size=0.05, steps=200, dimension=3),
    "sine-source": FileJob(0.014, 1000, reaction="30*sin(u)"),
}
FILE_JOBS |= {
    f"{name}-x10": replace(job, steps=10 * job.steps)
    for name, job in FILE_JOBS.items()
    if job.reaction
}
# Those that suit us least.
FILE_JOBS |= {
    "front-small": replace(_FRONT, size=0.028),
    "ball-p2": FileJob(0.1, 200, dimension=3, degree=2),
    "stiff": FileJob(0.008, 100, reaction="10*u*(1 - u*u)"),
}
