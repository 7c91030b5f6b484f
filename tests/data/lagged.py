"""The plugin of the first release's README."""

from kframework import Integrator, hookimpl


class LaggedMidpoint(Integrator):
    name = "lagged-midpoint"
    order = 1

    def step(self, system, history, t, dt):
        u = history[-1]
        a = system.a(system.energy(u))
        rhs = system.mass(u) + dt / 2 * system.load(t + dt / 2)
        return 2 * system.solve(dt / 2 * a, rhs) - u


@hookimpl
def kframework_integrators():
    return [LaggedMidpoint]
