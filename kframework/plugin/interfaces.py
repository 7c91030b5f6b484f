"""What a plugin implements, and what it is given.

Every plugin class has a `name`, and its constructor's keywords are its parameters.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np

from ..common.arrays import Array
from ..geometry.quadrangulation import Quadrangulation
from ..geometry.triangulation import Triangulation


class Nodal(Protocol):
    """At the nodes of the unknowns, in the order of a state's entries."""

    points: Array  # (nodes, d)
    values: Array  # of U

    @property
    def g(self) -> Array: ...

    @property
    def potential(self) -> Array:
        """P(U), with P′ = g and P(0) = 0."""


class MemoryTerm(Protocol):
    """That of the memory term. It is zero and false if there is none."""

    def __call__(self, t: Any) -> Any:
        """Its value at a time, or at an array of them."""

    def weights(self, times: Sequence[float]) -> Array:
        """The wⱼ with (kernel∗U)(times[-1]) = Σ wⱼ U(tⱼ), if U is linear between the times."""


class System(Protocol):
    """M U′ = slope = F(t) + G(U, t) − a(s(U, t)) K U, in coordinates that the engine chooses.

    A scheme gets one in each step. Its states are 1-D arrays, which need not hold nodal values.
    With `caputo` or a `kernel`, the left side is M D^α U + K (kernel∗U).
    """

    a: Callable[..., float]  #: a(s, t); t may be left out unless a depends on it.
    da: Callable[..., float]  #: ∂a/∂s, with the same arguments.
    load: Callable[[float], Array]  #: F(t).
    h: float  #: The size of the real mesh, on any engine.
    n: int  #: Its refinement.
    dofs: int  #: The number of unknowns of the real space.
    dimension: int  #: That of the domain.
    initial: Array  #: U⁰.
    s_is_energy: bool  #: Whether s = UᵀKU, so that a·Ku is the gradient of ½∫₀ˢa.
    caputo: float  #: α; 1 for U′.
    #: `kernel(t)`, and `kernel.weights(times)`; zero and false if there is none.
    kernel: MemoryTerm
    end_time: float  #: The time T at which the run ends.

    def mass(self, u: Array) -> Array:
        """M u."""

    def stiffness(self, u: Array) -> Array:
        """K u."""

    def energy(self, u: Array) -> float:
        """uᵀKu."""

    def s(self, u: Array, t: float) -> float:
        """The argument of a."""

    def reaction(self, u: Array, t: float) -> Array:
        """G(u, t), or zeros."""

    def potential(self, u: Array, t: float) -> float:
        """∫P(U) with P′ = g and P(0) = 0, by the rule of `reaction`, which is its gradient."""

    def slope(self, u: Array, t: float) -> Array:
        """F + G − a K u."""

    def solve(self, c: complex, rhs: Array) -> Array:
        """The u with (M + cK) u = rhs, for Re c ≥ 0."""

    def solve_nonlocal(self, c: float, rhs: Array, t: float | None = None) -> Array:
        """The u with (M + c·a(s(u, t)) K) u = rhs; of several, the one that follows the last.

        Without t, it is the latest time at which the load has been asked for since the last call.
        """

    def solve_implicit(self, c: float, rhs: Array, t: float, added: float = 0.0) -> Array:
        """The u with M u − c·slope(u, t) = rhs, where a is larger by `added`."""

    def solve_jacobian(self, c: complex, u: Array, t: float, rhs: Array) -> Array:
        """The v with (M − cJ) v = rhs, where J is the derivative of the slope at (u, t)."""

    def apply(self, function: Callable[[Array], Array], u: Array) -> Array:
        """function(M⁻¹K) u, for a function of eigenvalues that decays or stays bounded."""

    def exact(self, t: float) -> Array:
        """The exact solution, by the cell's projection."""

    def pointwise(self, function: Callable[[Array, Array], Array], u: Array, t: float) -> Array:
        """The state with the nodal values function(values, points) of U's, except on Γ_D."""

    def nodal(self, u: Array, t: float) -> Nodal:
        """The nodes as `points`, and there the `values` of U, `g` and its `potential` P(U)."""

    def react(self, u: Array, t: float, dt: float) -> Array:
        """The state after u′ = g alone has acted at each node, from t to t + dt."""

    def coarse(self, n: int) -> System:
        """The same problem at a smaller n."""

    def prolong(self, coarse: Any, u: Array, t: float) -> Array:
        """A state of that system, interpolated here."""

    def record(self, name: str, value: float, warning: str = "") -> None:
        """If the step stands, put this in that column of the history, and warn in the row."""

    def count(self, name: str, amount: float = 1) -> None:
        """Add to the column of this name in the cell's row."""

    def _solve_stages(
        self, weights: Array, u: Array, t: float, times: Sequence[float]
    ) -> list[Array]:
        """The Yᵢ with M Yᵢ = M u + Σⱼ weightsᵢⱼ·slope(Yⱼ, tⱼ). It is for `RungeKutta` alone."""


class History(tuple[Array, ...]):
    """The latest states of a scheme, as a tuple with the newest last."""

    times: tuple[float, ...]  #: Those of the states.
    steps: tuple[float, ...]  #: The differences of the times, without their rounding.
    _rows: Array | None = None  # the states, if they lie in one array

    def combine(self, weights: Sequence[float] | Array) -> Array:
        """Σ weightsⱼ·Uʲ, with a weight for each state."""
        if len(weights) != len(self):
            raise ValueError(f"{len(self)} states need as many weights, not {len(weights)}")
        return np.asarray(weights) @ (np.stack(self) if self._rows is None else self._rows)


class Integrator(ABC):
    """A scheme in time."""

    name: str  #: What a study calls it.
    order: Any = None  #: A number, or a method that gives it for the order α of the derivative.
    memory: Any = 1  #: How many states `step` gets; None for all.
    skip_trial: bool = False  #: Run it even on a feature whose trial it does not pass.
    #: Optional: `True` lets it take `boundary_treatment = "values"`. Its U′ must then be the slope
    #: of the polynomial through its states and the new one.
    takes_values: bool

    @abstractmethod
    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        """The state at t + dt, from the last `memory` states (fewer at the start)."""


def order_of(scheme: Integrator, caputo: float = 1.0) -> float | None:
    return scheme.order(caputo) if callable(scheme.order) else scheme.order


def memory_of(scheme: Integrator, has_kernel: bool = False) -> int | None:
    """For the built-in fractional schemes it is a method, since only a kernel needs all."""
    return scheme.memory(has_kernel) if callable(scheme.memory) else scheme.memory


def keeps_the_past(scheme: Integrator) -> bool:
    return not isinstance(scheme.memory, int)


class TimeGrid(ABC):
    """Where the steps of a run lie."""

    name: str  #: What a study calls it.

    @abstractmethod
    def times(self, end: float, steps: int) -> Array:
        """The steps + 1 times, rising from 0 to `end`."""


class Coefficient(ABC):
    """The diffusion coefficient as a function of s, which by default is ‖∇u‖²."""

    name: str  #: What a study calls it.

    @abstractmethod
    def __call__(self, s: float) -> float:
        """a(s), which must not be negative. A method `da(s)` may give its derivative.

        Either gets the time through a second parameter that is called t, and has no default.
        """


class PerAxis(Protocol):
    """A parameter with a number for each axis. In a study, a flat list is then one value."""

    def __iter__(self) -> Iterator[float]: ...


class Mesh(ABC):
    """A family of meshes of one domain, finer as n grows.

    It may list in `files` the paths that it has read, so that a resumed run notices a change.
    """

    name: str  #: What a study calls it.
    powers_of_two: bool = False  #: Whether n must be one.
    notices: Sequence[str] = ()  #: Shown to the user once, before the run.

    @abstractmethod
    def build(self, n: int) -> Triangulation:
        """The mesh for this n."""

    def h(self, n: int) -> float:
        """The mesh size: the h of `dt` formulas and of rates."""
        return 1 / n

    def domain(self, n: int) -> Triangulation:
        """Any triangulation of the domain, for true integrals. A coarse one is quicker."""
        return self.build(n)

    def quadrangulate(self, n: int) -> Quadrangulation | None:
        """The mesh for this n in quadrilaterals or hexahedra, if it has such a form."""
        return None
