"""Built-in coefficients."""

from kframework import Coefficient, hookimpl

from .families import Affine, Constant, Kirchhoff, Oscillating, Power, Saturating


@hookimpl
def kframework_coefficients() -> list[type[Coefficient]]:
    return [Kirchhoff, Constant, Affine, Power, Saturating, Oscillating]
