"""The matrices that a space brings must be semidefinite, and M symmetric."""

from dataclasses import replace
from math import pi, sin

import numpy as np
import pytest
from scipy import sparse
from support import run

from kframework.linalg.definite import flaw_of
from kframework_plugins.spaces import P1


def differences(size):
    return sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size)).tocsr()


@pytest.mark.parametrize("dimension", [2, 3])  # by pivots, and by conjugate gradients
@pytest.mark.parametrize("end", ["smooth", "rough"])
@pytest.mark.parametrize("beyond", [-0.01, 0, 0.01])
def test_one_slightly_negative_eigenvalue_is_found(dimension, end, beyond):
    size = 400
    least, matrix = 4 * sin(pi / (2 * size + 2)) ** 2, differences(size)
    matrix = (matrix if end == "smooth" else abs(matrix)) - (1 + beyond) * least * sparse.eye(size)
    units = sparse.diags_array(np.geomspace(1e-2, 1e2, size))
    assert bool(flaw_of(sparse.csr_array(units @ matrix @ units), dimension)) == (beyond > 0)


class Altered(P1):
    name = "altered"

    def __init__(self, matrix: str, diagonal: float = 0, above: float = 0):
        self.matrix, self.diagonal, self.above = matrix, diagonal, above

    def elements(self, grid):
        size = len(grid.points)
        own = differences(size) + self.diagonal * sparse.eye(size)
        return replace(
            super().elements(grid), **{self.matrix: own + self.above * sparse.eye(size, k=1)}
        )


@pytest.mark.parametrize(
    ("matrix", "change", "words"),
    [
        ("mass", {"diagonal": -0.2}, "negative eigenvalue"),  # the least is 0.152 at n = 8
        ("stiffness", {"diagonal": -0.2}, "negative eigenvalue"),
        ("mass", {"above": 0.01}, "not symmetric"),
        ("stiffness", {"above": -0.3}, "negative eigenvalue"),  # of its symmetric part
        ("mass", {"diagonal": np.nan}, "undefined"),
        ("stiffness", {"diagonal": np.nan}, "undefined"),
    ],
)
def test_every_row_of_such_a_space_names_it(matrix, change, words):
    spaces = [Altered(matrix, **change), Altered(matrix, diagonal=-0.1)]
    frame = run(initial="sin(pi x)", mesh="unit-interval", space=spaces, dt=[0.5, 0.25]).frame
    assert list(frame["status"]) == ["failed"] * 2 + ["ok"] * 2
    for message in frame["message"][:2]:
        assert message.startswith("space 'altered")
        assert f"its {matrix} matrix" in message
        assert words in message
