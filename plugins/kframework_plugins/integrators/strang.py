from kframework import Array, History, Integrator, System

from .sdirk2 import GAMMA


class Strang(Integrator):
    """Strang's splitting: half a step of u′ = g at the nodes, `sdirk2` without g, the other half.

    Order 2, with lumped mass and reaction. Otherwise it tends to a solution that is as far from the
    space's own as g is from its interpolant. The order may fall where g is not zero on Γ_D.
    """

    name = "strang"
    order = 2

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = system.react(history[-1], t, dt / 2)
        u = _diffuse(system, u, t, dt)
        return system.react(u, t + dt / 2, dt / 2)


def _diffuse(system: System, u: Array, t: float, dt: float) -> Array:
    k, start = GAMMA * dt, system.mass(u)
    y = system.solve_nonlocal(k, start + k * system.load(t + k), t + k)
    known = start + (1 - GAMMA) / GAMMA * (system.mass(y) - start)
    return system.solve_nonlocal(k, known + k * system.load(t + dt), t + dt)
