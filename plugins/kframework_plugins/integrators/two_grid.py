from kframework import Array, History, Integrator, System


class TwoGrid(Integrator):
    """Implicit Euler for V on the mesh of round(n^power), then one linear solve on that of n.

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Vⁿ)) K Uⁿ = F(tₙ) + G(Vⁿ)

    Order 1. In P1 the H¹ error is O(k + h + H²), where H is the coarse mesh's size, so that
    power = ½ keeps its order. The L² error is O(k + H²).
    """

    name = "two-grid"
    order = 1

    def __init__(self, power: float = 0.5) -> None:
        if not 0 < power < 1:
            raise ValueError(f"power must lie between 0 and 1, not {power}")
        self.power = power
        self._v: Array | None = None

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        coarse, end = system.coarse(round(system.n**self.power)), t + dt
        v = coarse.initial if self._v is None else self._v
        v = self._v = coarse.solve_implicit(dt, coarse.mass(v), end)
        a = coarse.a(coarse.s(v, end), end)
        source = system.load(end) + system.reaction(system.prolong(coarse, v, end), end)
        return system.solve(dt * a, system.mass(history[-1]) + dt * source)
