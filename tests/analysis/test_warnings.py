import re

import numpy as np
import pytest
from support import BASIC, SINES, cell, run


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.parametrize(
    "start", [{"exact": SINES}, {"initial": "0", "forcing": f"2 pi^2 (1 + pi^2/2) {SINES}"}]
)
@pytest.mark.parametrize(("dt", "flips"), [(0.0255, False), (0.0265, True)])
@pytest.mark.sweep
def test_modified_euler_oscillates_past_its_limit(engine, start, dt, flips):
    # Only even steps are recorded, and they look smooth.
    keys = {"n": 32, "dt": dt, "end_time": 1500 * dt, "samples": 11, "engine": engine}
    assert ("oscillates" in cell(**start, **keys, integrator="modified-euler")["message"]) == flips


def test_an_oscillation_that_decays_with_the_solution():
    # The energies are 4.92, 3.62, 4.02, 2.70, 3.24, 2.07, 2.52, …; the true ones only fall.
    keys = {"exact": f"exp(-t) {SINES}", "n": 16, "dt": "h"}
    assert "oscillates" in cell(**keys, integrator="modified-euler")["message"]
    assert cell(**keys, integrator="crank-nicolson")["message"] == ""


def test_a_zigzag_that_dies_down_is_given_its_times():
    keys = {"initial": "0", "forcing": f"2 pi^2 (1 + pi^2/2) {SINES}", "dt": 0.02, "end_time": 2}
    results = run(**keys, integrator="modified-euler", samples=101)
    t, s = results.history[["t", "energy"]].to_numpy().T
    reverses = (s[1:-1] > 1.0102 * np.maximum(s[:-2], s[2:])) | (
        s[1:-1] < 0.9898 * np.minimum(s[:-2], s[2:])
    )
    first, last = t[1:-1][reverses][[0, -1]]
    assert f"between t = {first:.4g} and {last:.4g}: dt" in results.frame["message"][0]


def test_implicit_euler_does_not():
    assert cell(exact=SINES, dt=0.5, end_time=50)["message"] == ""


@pytest.mark.slow
def test_an_oscillation_in_the_middle_of_a_long_run_is_seen():
    exact = f"1.3 exp(-((t - 150)/10)^2) {SINES}"
    row = cell(exact=exact, end_time=300, dt=0.025, integrator="modified-euler", samples=2)
    assert "oscillates from step to step (seen at t = 14" in row["message"]


def test_a_stall_at_rounding():
    keys = {"mesh": "unit-interval", "space": "p2", "n": [4, 8]}
    assert "as small as rounding" in run(exact="t x(1 - x)", **keys).frame["message"][1]


RIPPLED = {"exact": "exp(-t) (sin(pi x) + sin(45 pi x)/20)", "n": [8, 16, 32]}
SMOOTH = {"exact": "sin(3t + 1) sin(pi x)", "n": [32, 64, 128]}
TOO_FAST = {"exact": "sin(200t) sin(pi x)", "dt": [1 / 8, 1 / 16]}


@pytest.mark.parametrize(
    ("keys", "step", "words"),
    [
        (RIPPLED | {"dt": 0.001}, "h", "do not show whether"),
        (RIPPLED | {"dt": 0.1}, "h", "do not show whether"),
        (RIPPLED | {"dt": [0.1, 0.05]}, "h", "with dt = 0.1 the error is 1.00 times this one$"),
        (RIPPLED | {"integrator": ["sdirk3", "implicit-euler"]}, "h", "sdirk3 .* (0.99|1.00)"),
        (SMOOTH | {"dt": 0.1}, "h", "do not show whether"),
        (SMOOTH | {"dt": [0.2, 0.1]}, "h", "with dt = 0.2 the error is 1.6. times this one$"),
        (SMOOTH | {"dt": [0.1, 0.2]}, "h", "with dt = 0.1 the error is 0.6.*, so lower dt"),
        (SMOOTH | {"integrator": ["sdirk3", "implicit-euler"]}, "h", "sdirk3 the error is 0.[0-2]"),
        (SMOOTH | {"dt": 0.001, "compare_at": 0.9}, "h", "compare_at"),
        (TOO_FAST | {"n": 64}, "dt", "do not show whether"),
        (TOO_FAST | {"n": [64, 32]}, "dt", "with h = 0.0156 the error is 1.00 times this one$"),
        (SMOOTH | {"n": [8, 4], "dt": [0.01, 0.005], "integrator": "bdf2"}, "dt", "so raise n"),
    ],
)
def test_a_stall_gets_only_the_advice_that_the_rows_support(keys, step, words):
    frame = run(**keys, mesh="unit-interval", coefficient="1").frame
    last = {key: keys[key][-1] for key in ("n", "dt") if isinstance(keys.get(key), list)}
    message = frame.loc[(frame[list(last)] == list(last.values())).all(axis=1), "message"].iloc[-1]
    causes = re.findall(rf"rate in {step} has stalled \(.*?\): ([^;]*)", message)
    assert causes
    assert all(re.search(words, cause) for cause in causes), message


def test_a_smooth_space_error_that_two_meshes_share_is_not_blamed_on_dt():
    """Both end Γ_N at y = 0.75, and U is at rest."""
    keys = {"initial": "0", "flux": "1", "neumann": "x = 1 and y <= 0.86", "coefficient": "1"}
    keys |= {"n": [4, 8], "end_time": 2, "reference": "refined"}
    results = run(**keys, integrator=["sdirk2", "implicit-euler"])
    messages = " ".join(results.frame["message"])
    assert "has stalled" in messages
    assert not re.search("lower dt|time error dominates", messages)
    assert results.summary()["most_accurate"][0] == ""


def test_rounding_on_a_fine_mesh_is_not_blamed_on_dt():
    keys = {"mesh": "unit-interval", "space": "p2", "n": [4096, 16384], "dt": 0.5}
    assert "as small as rounding" in run(exact="t sin(pi x)", **keys).frame["message"][1]


def test_a_blow_up_that_stays_finite():
    keys = {"n": 32, "coefficient": "1", "dt": 1.13e-4, "end_time": 0.017}
    row = cell(exact=f"exp(-t) {SINES}", integrator={"name": "theta", "theta": 0}, **keys)
    assert "the scheme is unstable" in row["message"]


@pytest.mark.parametrize("engine", ["auto", "sparse"])
def test_decay_into_rounding(engine):
    keys = {"mesh": "unit-interval", "n": 32, "dt": 0.002, "end_time": 2, "engine": engine}
    assert "may be noise" in cell(initial="sin(2 pi x)", **keys)["message"]


def test_several_solutions_are_warned_of_only_where_visited():
    keys = {"initial": "0", "coefficient": "0.1 + 1/(1 + s^2)"}
    assert "several solutions" in cell(**keys, forcing="6")["message"]
    assert cell(**keys, forcing="2")["message"] == ""


def test_an_exact_solution_that_is_zero_only_at_the_nodes():
    assert "between boundary nodes" in cell(exact="sin(4 pi x)", n=4)["message"]


@pytest.mark.parametrize(
    "keys",
    [
        {"exact": f"exp(-t) {SINES}", "n": [8, 16], "dt": "h^2", "integrator": BASIC},
        {
            "exact": f"sin(9t) {SINES}",
            "n": [8, 16, 32],
            "dt": "h/4",
            "coefficient": "1 + s/100",
            "integrator": BASIC,
        },
        {
            "initial": "0",
            "forcing": "10",
            "end_time": 20,
            "dt": 0.01,
            "integrator": [*BASIC, "bdf2", "sdirk3"],
        },
        {
            "initial": SINES,
            "end_time": 30,
            "dt": 0.01,
            "integrator": [*BASIC[:2], "bdf2", "sdirk2"],
        },
        {"initial": "0", "integrator": BASIC},
    ],
)
def test_a_healthy_study_gets_none(keys):
    assert set(run(**keys).frame["message"]) == {""}
