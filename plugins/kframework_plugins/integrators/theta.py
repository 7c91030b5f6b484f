from kframework import Array, History, Integrator, System


class Theta(Integrator):
    """The one-leg θ-method, from explicit Euler (θ = 0) to implicit Euler (θ = 1).

        M(Uⁿ − Uⁿ⁻¹)/k + a(s(Ū)) K Ū = F(tₙ₋₁ + θk) + G(Ū),    Ū = θUⁿ + (1 − θ)Uⁿ⁻¹

    Order 1, and 2 at θ = ½. A-stable for θ ≥ ½; below, it needs (1 − 2θ)·k·a·λ_max ≤ 2.
    """

    name = "theta"
    order = 1
    takes_values = True

    def __init__(self, theta: float = 0.5) -> None:
        if not 0 <= theta <= 1:
            raise ValueError("theta must be in [0, 1]")
        self.theta = theta
        self.order = 2 if theta == 0.5 else 1

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u, k = history[-1], self.theta * dt
        mean = system.solve_implicit(k, system.mass(u), t + k) if k else u
        if self.theta >= 0.01:
            return u + (mean - u) / self.theta
        # Dividing by so small a θ would lose digits.
        return u + dt * system.solve(0, system.slope(mean, t + k))
