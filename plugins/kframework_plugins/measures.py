"""Built-in measures. The first eight are in every row."""

import numpy as np

from kframework import Array, Field, Form, Measure, hookimpl

from .functionals import Place
from .spaces.dg import InteriorPenalty


def norm(U: Field, components: Array) -> float:
    """In L², of values (q,) or gradients (d, q)."""
    return float(np.sqrt(U.integrate((np.atleast_2d(components) ** 2).sum(axis=0))))


class L2Norm(Measure):
    name, heading, form = "l2_norm", "‖U‖", Form("l2_norm")

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return norm(U, U.values)


class Energy(Measure):
    """‖∇U‖². It is UᵀKU, also in a space that supplies its own K."""

    name, heading, form = "energy", "‖∇U‖²", Form("energy")

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return norm(U, U.gradients) ** 2


class Mass(Measure):
    name, formula, latex, form = "mass", "∫ U", r"\int_\Omega U^N", Form("integral")

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return U.integrate(U.values)


class Min(Measure):
    name, heading, formula = "min", "min U", "minᵢ U(xᵢ)"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return float(U.at(U.nodes).min())


class Max(Measure):
    name, heading, formula = "max", "max U", "maxᵢ U(xᵢ)"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return float(U.at(U.nodes).max())


class Point(Place, Measure):
    name = "point"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return float(U.at([self.place])[0])

    @property
    def form(self) -> Form:  # type: ignore[override]
        return Form("point", at=self.place)

    @property
    def heading(self) -> str:  # type: ignore[override]
        return f"U({self.coordinates})"


class L1Error(Measure):
    name, heading = "l1_error", "L¹ error"
    formula, latex = "∫ |{u} − U|", r"\|{u}({t})-U^N\|_{L^1}"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return U.integrate(np.abs(u.values - U.values))


class L2Error(Measure):
    name, heading, form = "l2_error", "L² error", Form("l2_error")
    formula, latex = "‖{u} − U‖", r"\|{u}({t})-U^N\|"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return norm(U, u.values - U.values)


class H1Error(Measure):
    name, heading, form = "h1_error", "H¹ error", Form("h1_error")
    formula, latex = "‖∇({u} − U)‖", r"\|\nabla({u}({t})-U^N)\|"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return norm(U, u.gradients - U.gradients)


class MaxL2Error(L2Error):
    name, heading, over_time = "max_l2_error", "max L² error", "max"
    formula, latex = "max ‖{u} − U‖", r"\max_j\|{u}(t_j)-U^j\|"


class MaxH1Error(H1Error):
    name, heading, over_time = "max_h1_error", "max H¹ error", "max"
    formula, latex = "max ‖∇({u} − U)‖", r"\max_j\|\nabla({u}(t_j)-U^j)\|"


class L2H1Error(H1Error):
    name, heading, over_time = "l2_h1_error", "L²(H¹) error", "l2"
    formula = "‖∇({u} − U)‖ in L²(0, T)"
    latex = r"(\sum_j \Delta t_j\|\nabla({u}(t_j)-U^j)\|^2)^{1/2}"


class DGError(Measure):
    """With the penalties σ of the space `dg`. No other has any, so that it is `h1_error` there."""

    name, heading = "dg_error", "DG error"
    formula, latex = "‖{u} − U‖ in the DG norm", r"\|{u}({t})-U^N\|_{DG}"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        jumps = U.space.jumps(U, u) if isinstance(U.space, InteriorPenalty) else 0.0
        return float(np.hypot(norm(U, u.gradients - U.gradients), jumps))


class NodalError(Measure):
    name, heading, form = "nodal_error", "nodal error", Form("nodal_error")
    formula, latex = "maxᵢ |{u} − U|(xᵢ)", r"\max_i|{u}({t})-U^N|(x_i)"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return float(np.abs(u.at(U.nodes) - U.at(U.nodes)).max())


class SupercloseError(Measure):
    name, heading, form = "superclose_error", "superclose error", Form("superclose_error")
    formula, latex = "‖∇(I{u} − U)‖", r"\|\nabla(I{u}({t})-U^N)\|"

    def __call__(self, U: Field, u: Field, t: float) -> float:
        return norm(U, U.interpolate(u).gradients - U.gradients)


STANDARD: list[type[Measure]] = [
    L2Norm,
    Energy,
    L2Error,
    H1Error,
    MaxL2Error,
    MaxH1Error,
    NodalError,
    SupercloseError,
]


@hookimpl
def kframework_measures() -> list[type[Measure]]:
    return [*STANDARD, Mass, Min, Max, Point, L1Error, L2H1Error, DGError]
