"""Whether a and G of an extrapolated state are belied by the state that a step then gives."""

from kframework import Array, System

OFF = 0.2  # of a
MOVES = 0.05  # of the size of the step's equation, by the difference in G


class LinearizationWatch:
    def __init__(self) -> None:
        self._worst, self._size = 1.0, 0.0  # as a multiple of what is allowed; and of MU or cG

    def compare(self, system: System, y: Array, t: float, c: float, a: float, g: Array) -> None:
        """For the step M y + c(aKy − g) = …. It records the ratio of the two values of a."""
        ratio = (a + 1e-300) / (system.a(system.s(y, t), t) + 1e-300)
        gaps = [
            (
                (max(ratio, 1 / ratio) - 1) / OFF,
                f"a of the extrapolated state is {ratio:.3g} times that of the computed one",
            )
        ]
        if g @ g:
            self._size = max(self._size, _norm(system.mass(y)), c * _norm(g))
            moved = c * _norm(system.reaction(y, t) - g) / self._size
            gaps += [
                (
                    moved / MOVES,
                    f"g of the computed state would change the step by {moved:.2g} of its size",
                )
            ]
        excess, seen = max(gaps)
        warning = f"at t = {t:.4g}, {seen}: the linearisation does not follow the solution"
        system.record("a_ratio", ratio, warning if excess > self._worst else "")
        self._worst = max(self._worst, excess)


def _norm(vector: Array) -> float:
    return float(vector @ vector) ** 0.5
