"""Runge–Kutta schemes that change what a tableau does, as the first release allowed."""

from typing import Any, NamedTuple

from ..common.arrays import Array


def has_own_stages(scheme: object, base: Any) -> bool:
    """Whether it overrides the method `stages` of this base class."""
    own = getattr(type(scheme), "stages", None)  # which may also be just their number
    return callable(own) and own is not base.stages


def for_stages(system: Any) -> Any:
    """The system, unless it is a user's stand-in, or a wrapper that changes one of the basic calls.

    The `solve_implicit` that such a wrapper passes on would go around its changes.
    """
    if hasattr(type(system), "solve_implicit"):
        return system
    kept = getattr(system, "__dict__", ())  # the modal engine's wrapper keeps what it passes on
    basic = "a", "load", "energy", "stiffness", "solve_nonlocal"
    changes = "solve_implicit" not in kept and any(
        name in kept or hasattr(type(system), name) for name in basic
    )
    return _BasicCalls(system) if changes or not hasattr(system, "solve_implicit") else system


class _BasicCalls(NamedTuple):
    """What a stage needs, from the calls of the basic equation."""

    system: Any

    def solve_implicit(self, c: float, rhs: Array, t: float) -> Array:
        return self.system.solve_nonlocal(c, rhs + c * self.system.load(t))

    def slope(self, u: Array, t: float) -> Array:
        system = self.system
        return system.load(t) - system.a(system.energy(u)) * system.stiffness(u)
