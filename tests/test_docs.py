"""The figures that the docs quote are those that the code and the reference run give."""

import re

import pytest
from running import REFERENCE, ROOT

import delaywell as dw

REGIMES = ["bimodal", "inflated_tail", "unimodal"]


def page(name):
    """Its text, with each paragraph on one line."""
    return re.sub(r"(?<=[^|\n])\n(?=[^|\n]) *", " ", (ROOT / name).read_text())


def table_under(heading, name):
    section = page(name).partition(heading)[2].partition("\n#")[0]
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith("| ")]
    return rows[1:]


@pytest.fixture(scope="module")
def tables():
    return dw.load(REFERENCE).tables


def test_each_quoted_threshold_is_where_the_regime_changes():
    rows = table_under("survive the true delay?", "docs/paper.md")
    assert len(rows) == 5
    for delay, *gains in (map(float, row) for row in rows):
        for index, gain in enumerate(gains):
            passed, method = index // 2, ("m2", "full")[index % 2]
            axes = {"sigma": 1, "s_cor": 0.3, "gain": [gain - 0.025, gain], "delay": delay}
            found = dw.sweep(dw.BISTABLE, **axes, method=method).regime
            assert list(found) == REGIMES[passed : passed + 2]
