"""Built-in functionals. Each declares its form if it is linear or quadratic."""

from dataclasses import dataclass

from kframework import Array, Field, Form, Formula, Functional, hookimpl


class Weighted(Functional):
    def __init__(self, weight: Formula | None = None) -> None:
        if weight and "u" in weight.variables:
            raise ValueError("the weight is a formula in x, y and z, and cannot depend on u")
        self.weight = weight

    def integral(self, U: Field, density: Array) -> float:
        return U.integrate(self.weight(U.points) * density if self.weight else density)


class Energy(Weighted):
    """∫ weight·|∇u|². Without a weight it is UᵀKU, also in a space that supplies its own K."""

    name = "energy"

    def __call__(self, U: Field) -> float:
        return self.integral(U, (U.gradients**2).sum(axis=0))

    @property
    def form(self) -> Form:  # type: ignore[override]
        return Form("energy", self.weight)

    @property
    def formula(self) -> str:  # type: ignore[override]
        return "∫ {weight}·|∇u|²" if self.weight else "‖∇u‖²"


class L2(Weighted):
    """∫ weight·u², also where the mass matrix is lumped."""

    name = "l2"

    def __call__(self, U: Field) -> float:
        return self.integral(U, U.values**2)

    @property
    def form(self) -> Form:  # type: ignore[override]
        return Form("l2", self.weight)

    @property
    def formula(self) -> str:  # type: ignore[override]
        return "∫ {weight}·u²" if self.weight else "‖u‖²"


class Integral(Weighted):
    """∫ weight·of(u), by default ∫ u."""

    name = "integral"

    def __init__(self, of: Formula | None = None, weight: Formula | None = None) -> None:
        super().__init__(weight)
        self.of = of

    def __call__(self, U: Field) -> float:
        return self.integral(U, self.of(U.points, U.values) if self.of else U.values)

    @property
    def form(self) -> Form | None:  # type: ignore[override]
        return None if self.of else Form("integral", self.weight)

    @property
    def formula(self) -> str:  # type: ignore[override]
        return "∫ " + "{weight}·" * bool(self.weight) + ("{of}" if self.of else "u")


@dataclass
class Place:
    """A point of the domain, with a coordinate for each of its dimensions."""

    x: float
    y: float | None = None
    z: float | None = None

    def __post_init__(self) -> None:
        if self.y is None and self.z is not None:
            raise ValueError("it has x and z, and so needs y")
        self.place = tuple(c for c in (self.x, self.y, self.z) if c is not None)
        self.coordinates = ", ".join(["{x}", "{y}", "{z}"][: len(self.place)])  # for a formula


class Point(Place, Functional):
    """u(x, y, z)."""

    name = "point"

    def __call__(self, U: Field) -> float:
        return float(U.at([self.place])[0])

    @property
    def form(self) -> Form:  # type: ignore[override]
        return Form("point", at=self.place)

    @property
    def formula(self) -> str:  # type: ignore[override]
        return f"u({self.coordinates})"


@hookimpl
def kframework_functionals() -> list[type[Functional]]:
    return [Energy, L2, Integral, Point]
