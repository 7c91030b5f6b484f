"""Numbers that are computed from a function: functionals and measures, and what they are given."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from ..common.arrays import Array
from .signatures import signature

if TYPE_CHECKING:
    from .formula import Formula

OVER_TIME = ("end", "max", "l2")
# The forms that are linear or quadratic in U, and those that only a measure may have.
LINEAR, QUADRATIC = ("integral", "point"), ("l2", "energy")
ERRORS, AT_NODES = ("l2_error", "h1_error"), ("nodal_error", "superclose_error")
NORMS = ("l2_norm", *ERRORS, *AT_NODES)
ERROR_LABEL = re.compile(r"([^(]*)_error(?=$|\(| #)")  # it may go on with parameters or a number


class Field(Protocol):
    """A function on Ω, with the q points of a quadrature rule."""

    @property
    def points(self) -> Array:
        """(q, d): the quadrature points, in d dimensions."""

    @property
    def values(self) -> Array:
        """(q,): the function at those points."""

    @property
    def gradients(self) -> Array:
        """(d, q): its gradient there, taken cell by cell."""

    @property
    def nodes(self) -> Array:
        """(m, d): those of the space, boundary included; without any, the mesh's vertices."""

    @property
    def coefficients(self) -> Array | None:
        """In `space`, boundary included. None for a function that does not lie there."""

    @property
    def space(self) -> Any:
        """The `Elements` or `Basis` that the space's plugin has made; or None, likewise."""

    def integrate(self, array: Any) -> float:
        """The integral over Ω of what has these values (q,) at `points`."""

    def at(self, points: Any) -> Array:
        """(m,): the values at the points (m, d) of Ω."""

    def interpolate(self, other: Field) -> Field:
        """The interpolant of another field, in the space of the cell."""


@dataclass(frozen=True)
class Form:
    """Declares a plugin's value to be one that vectors and matrices give, with no quadrature.

    `name` is that of the built-in which has this value.
    """

    name: str  #: "integral", "l2", "energy" or "point"; for a measure also a standard norm.
    weight: Formula | None = None  #: That of "integral", "l2" or "energy".
    at: tuple[float, ...] = ()  #: The coordinates of a "point".

    def __post_init__(self) -> None:
        if self.name not in (known := (*LINEAR, *QUADRATIC, *NORMS)):
            raise ValueError(f"a form is one of {', '.join(known)}, unlike {self.name!r}")
        if self.weight and (self.name in ("point", *NORMS) or "u" in self.weight.variables):
            raise ValueError("a weight is a formula in x, y and z, and belongs to an integral")


class Functional(ABC):
    """s(u), the argument of the coefficient."""

    name: str  #: What a study calls it.
    formula: str = ""  #: Text for captions, where {p} stands for the parameter p.
    form: Form | None = None  #: Declares it linear or quadratic; it is then not called.

    @abstractmethod
    def __call__(self, U: Field) -> float:
        """Its value. With an exact solution it also gets that, to derive f."""


class Measure(ABC):
    """A column of the results. One whose name ends in _error gets rates."""

    name: str  #: What a study calls it, and the name of its column.
    over_time: str = "end"  #: Or "max" from t = 0, or "l2": (Σ kₙ·valueₙ²)^½ over n ≥ 1.
    heading: str = ""  #: Text for tables; by default the label.
    formula: str = ""  #: Text for axes, where {u} stands for the reference.
    latex: str = ""  #: The same in LaTeX for captions, where {t} is the time of the comparison.
    form: Form | None = None  #: Declares it linear or quadratic; it is then not called.

    @abstractmethod
    def __call__(self, U: Field, u: Field, t: float) -> float:
        """Its value at one time. u is the exact solution or the reference; None without one."""


def form_of(plugin: Functional | Measure) -> Form | None:
    """A class that inherits a form, but has a value of its own, no longer has that form."""
    nearest = next(vars(c) for c in type(plugin).__mro__ if {"form", "__call__"} & {*vars(c)})
    declared = "form" in nearest or "form" in getattr(plugin, "__dict__", ())
    return plugin.form if declared and isinstance(plugin.form, Form) else None


def fault_of(plugin: Functional | Measure) -> str:
    """What is wrong with the attributes that the core relies on, if anything."""
    form, is_measure = form_of(plugin), isinstance(plugin, Measure)
    arguments = ("U", "u", "t") if is_measure else ("U",)
    try:
        signature(plugin).bind(*arguments)
    except TypeError:
        return f"it must take the arguments ({', '.join(arguments)})"
    except ValueError:  # it has no signature to tell by
        pass
    for name in ("heading", "formula", "latex") if is_measure else ("formula",):
        if not isinstance(value := getattr(plugin, name), str):
            return f"{name} must be text, not {value!r}"
    if not isinstance(plugin, Measure):
        return (
            f"only a measure can have the form '{form.name}'" if form and form.name in NORMS else ""
        )
    if plugin.over_time not in OVER_TIME:
        return f'over_time must be "end", "max" or "l2", not {plugin.over_time!r}'
    if not (plugin.name[:1].isalpha() and plugin.name.isprintable()):
        return "its name is that of a column, and must start with a letter"
    return ""


def is_error(label: str) -> bool:
    return bool(ERROR_LABEL.match(label))
