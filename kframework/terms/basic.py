"""The terms of Kirchhoff's own equation, u_t − a(s) Δu = f."""

from collections.abc import Mapping

from ..common.errors import InputError
from ..formulas.calculus import derivative, laplacian
from ..formulas.tokens import names_in
from ..formulas.tree import Node, negate
from .term import Parts, Term


class Rate(Term):
    role, basic = "inertial", True

    def applied_to(self, u: Node, au: Parts) -> Parts:
        return Parts(inside=derivative(u, "t"))


class Diffusion(Term):
    role, basic = "diffusive", True

    def operator(self, u: Node, without: Parts) -> Parts:
        return Parts(inside=negate(laplacian(u)), outward=u)

    def applied_to(self, u: Node, au: Parts) -> Parts:
        return au


class Forcing(Term):
    key, symbol, basic = "forcing", "f", True
    writes = (("f", "+ f"),)

    @classmethod
    def read(cls, text: str, constants: Mapping[str, float], exact: Node | None) -> Node:
        if "u" in names_in(text) - constants.keys():
            raise InputError("it cannot depend on u: give such terms as reaction = ...")
        return super().read(text, constants, exact)

    def load(self) -> Parts:
        return Parts(inside=self.formula)
