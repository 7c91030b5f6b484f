"""Modified Euler as a user's plugin, which the modal engine must guard."""

from kframework import Array, History, Integrator, System, hookimpl


class OwnEuler(Integrator):
    name = "own-euler"
    order = 1

    def step(self, system: System, history: History, t: float, dt: float) -> Array:
        u = history[-1]
        a, source = system.a(system.s(u, t), t), system.load(t + dt) + system.reaction(u, t)
        return system.solve(dt * a, system.mass(u) + dt * source)


@hookimpl
def kframework_integrators() -> list[type[Integrator]]:
    return [OwnEuler]
