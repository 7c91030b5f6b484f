"""Kundu, Pani and Khebchareon's tables, and docs/paper.md beside them."""

from functools import cache

import pytest
from pytest import approx
from support import ROOT

import kframework

# Table 1's row h = 1/8 is printed as 0.000287 and 0.003242. Its own rates imply these values.
PRINTED = {
    1: (
        [0.002493, 0.000715, 0.000187, 0.000048, 0.000012],
        [0.010547, 0.006027, 0.003161, 0.001605, 0.000806],
    ),
    2: (
        [0.091805, 0.024631, 0.006364, 0.001576, 0.000358],
        [0.470744, 0.268189, 0.141461, 0.072073, 0.036255],
    ),
}


@cache
def table(number):
    return kframework.run(f"paper-table-{number}").frame


@pytest.mark.parametrize("number", [1, 2])
def test_tables(number, tmp_path):
    l2, h1 = PRINTED[number]
    assert list(table(number)["h1_error"]) == approx(h1, abs=3e-6)
    assert list(table(number)["l2_error"]) == approx(l2, rel=0.075)
    assert not table(number)["message"].any()

    text = (ROOT / f"studies/paper-table-{number}.toml").read_text()
    (study := tmp_path / "accurate.toml").write_text(text.rpartition("[quadrature]")[0])
    accurate = kframework.run(study).frame
    assert accurate["h1_error"].iloc[-1] == approx({1: 0.0015035, 2: 0.0628996}[number], rel=1e-3)
    page = (ROOT / "docs/paper.md").read_text()
    for frame in (table(number), accurate):
        assert [
            v for v in frame[["l2_error", "h1_error"]].to_numpy().flat if f"{v:.6f}" not in page
        ] == []
