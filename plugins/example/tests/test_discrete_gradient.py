import numpy as np
import pytest

import kframework
from kframework.testing import check_integrator


def test_it_is_found_by_name_and_has_order_two():
    assert "observed 2.00, declared 2" in check_integrator("discrete-gradient")[0]


@pytest.mark.parametrize(
    ("scheme", "exact"), [("discrete-gradient", True), ("crank-nicolson", False)]
)
def test_the_energy_law_holds_to_rounding(scheme, exact):
    n, dt = 16, 0.01
    study = kframework.Study(
        initial="2 sin(pi x) + sin(3 pi x)",
        forcing="40",
        end_time=0.1,
        mesh="unit-interval",
        space="p1-lumped",  # M = I/n
        n=n,
        dt=dt,
        integrator=scheme,
        coefficient="sqrt(1 + s)",
        reference="none",
        solutions="all",
    )
    results = kframework.run(study)
    dissipated = (np.diff(results.solution(0).values, axis=0) ** 2).sum(axis=1) / n / dt
    change = np.diff(results.history["lyapunov"])
    assert np.allclose(change, -dissipated, rtol=1e-8, atol=1e-10) == exact
