"""The modal basis, against dense algebra."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg

from kframework.discrete.discretization import Discretization, Quadrature
from kframework.discrete.unknowns import Unknowns
from kframework.engines.modal.krylov import Krylov
from kframework.kernels.kernel import on_threads
from kframework.linalg import blocks, solvers
from kframework.linalg import pencil as pencils
from kframework_plugins.meshes import UnitSquare
from kframework_plugins.spaces import P1


def square(n):
    return Unknowns(Discretization(UnitSquare().build(n), P1(), Quadrature())).pencil()


def nearly_dependent(pencil, count):
    """The loads of a bump at close places: they span about a dozen directions, down to rounding."""
    x, y = pencil._space.nodes.T
    bumps = [np.exp(-10 * (x - place) ** 2) * y for place in np.linspace(0.3, 0.7, count)]
    return np.array([pencil.mass @ bump for bump in bumps])


@pytest.mark.parametrize("loads", [1, 14, 70])
def test_a_basis_is_orthonormal_holds_its_seeds_and_knows_its_matrices(loads):
    pencil = square(24)
    rows, state = nearly_dependent(pencil, loads), 1e-200 * np.cos(np.arange(pencil.size))
    *_, (_, modes) = Krylov(pencil, [0 * state, state, 3 * state], rows, room=4).nested_pairs(300)
    v, mass, stiffness = modes.vectors, pencil.mass.toarray(), pencil.stiffness.toarray()
    weighted = mass + pencil.shift * stiffness
    assert v @ weighted @ v.T == approx(np.eye(len(v)), abs=1e-14)
    assert modes.mass == approx(v @ mass @ v.T, abs=1e-14)
    assert pencil.shift * modes.stiffness == approx(pencil.shift * v @ stiffness @ v.T, abs=1e-14)
    responses = np.linalg.solve(weighted, rows.T).T
    seeds = np.vstack([state, responses, np.linalg.solve(weighted, mass @ responses.T).T])
    missed = seeds - modes.coordinates(seeds) @ v
    assert (np.abs(missed).max(axis=1) < 2e-12 * np.abs(seeds).max(axis=1)).all()


def test_a_basis_that_fills_the_space_has_its_eigenvalues():
    pencil = square(7)
    loads = np.random.default_rng(0).normal(size=(11, pencil.size))
    *_, (smaller, larger) = Krylov(pencil, [loads[0]], loads, room=100).nested_pairs(100)
    assert smaller is larger
    exact = linalg.eigvalsh(pencil.stiffness.toarray(), pencil.mass.toarray())
    assert larger.spectrum[0] == approx(exact, rel=1e-12)


def test_a_basis_has_the_same_bits_on_any_threads(monkeypatch):
    monkeypatch.setitem(pencils.SINES_PAY, 2, 0)
    monkeypatch.setattr(solvers, "LONG_ROW", 0)
    monkeypatch.setattr(blocks, "PIECE", 10_000)

    def basis(threads):
        with on_threads(threads):
            pencil = square(24)
            assert pencil.has_sines
            krylov = Krylov(pencil, [np.ones(pencil.size)], nearly_dependent(pencil, 9), room=100)
            *_, (_, modes) = krylov.nested_pairs(100)
        return modes.vectors

    vectors, pencil = basis(1), square(24)
    assert np.array_equal(basis(3), vectors)
    products = vectors @ ((pencil.mass + pencil.shift * pencil.stiffness) @ vectors.T)
    assert products == approx(np.eye(len(vectors)), abs=1e-14)
