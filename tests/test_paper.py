"""Kundu, Pani and Khebchareon's tables, and docs/paper.md beside them."""

from math import floor

import pytest
from pytest import approx
from support import ROOT, SINES, cell, run

import kframework

# Errors in millionths. Table 1 has three misprints: 287 and 3242 at h = 1/8, where its own rates
# imply 187 and 3160, and the rate 1.801077.
PRINTED = {
    1: {
        "l2_error": [2493, 715, 187, 48, 12],
        "l2_rate": [1.801877, 1.931655, 1.956815, 1.904400],
        "h1_error": [10547, 6027, 3160, 1605, 806],
        "h1_rate": [0.807341, 0.931121, 0.977676, 0.993114],
    },
    2: {
        "l2_error": [91805, 24631, 6364, 1576, 358],
        "l2_rate": [1.898054, 1.952374, 2.013456, 2.135151],
        "h1_error": [470744, 268189, 141461, 72073, 36255],
        "h1_rate": [0.811695, 0.922836, 0.972865, 0.991270],
    },
}


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.sweep
def test_tables(number, tmp_path):
    results = kframework.run(f"paper-table-{number}")
    table, printed = results.frame, PRINTED[number]
    for text in (repr(results), results.latex()):
        assert all(f"0.{error:06}" in text for error in printed["l2_error"] + printed["h1_error"])
    for norm in ("l2", "h1"):
        assert [floor(1e6 * error) for error in table[f"{norm}_error"]] == printed[f"{norm}_error"]
        assert list(table[f"{norm}_rate"][1:]) == approx(printed[f"{norm}_rate"], abs=5e-6)
    assert not table["message"].any()

    text = (ROOT / f"studies/paper-table-{number}.toml").read_text().rpartition("[quadrature]")[0]
    (study := tmp_path / "true.toml").write_text(
        text.replace("1.0001", "1").replace("\ncompare_at = 1", "")
    )
    true = kframework.run(study).frame
    assert true["h1_error"].iloc[-1] == approx({1: 0.0015035, 2: 0.0628996}[number], rel=1e-3)
    page = (ROOT / "docs/paper.md").read_text()
    for frame, decimals in ((table, 8), (true, 6)):
        errors = frame[["l2_error", "h1_error"]].to_numpy().flat
        assert [error for error in errors if f"{error:.{decimals}f}" not in page] == []


@pytest.mark.parametrize("engine", ["sparse", "modal"])
@pytest.mark.versions
def test_comparing_with_u_at_another_time(engine):
    # The scheme is exact here, so the error is u(3) − u(1) = 2x(1 − x).
    keys = {"exact": "t x(1 - x)", "mesh": "unit-interval", "space": "p2", "engine": engine}
    row = cell(**keys, compare_at=3)
    assert (row["l2_error"], row["h1_error"]) == approx((2 / 30**0.5, 2 / 3**0.5))
    assert row["compared_at"] == 3
    assert row["max_l2_error"] < 1e-10


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": "1", "compare_at": 1}, "needs an exact solution"),
        ({"exact": SINES, "compare_at": -1}, "must not be negative"),
        ({"initial": "1", "mesh": "unit-cube", "load": "seven-point"}, "a rule on triangles"),
    ],
)
def test_the_paper_s_settings_are_refused_where_they_mean_nothing(keys, message):
    with pytest.raises(kframework.InputError, match=message):
        run(**keys)
