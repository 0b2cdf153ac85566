"""The audit, on the committed full-scale run. CI checks that the code still gives that run."""

import pandas as pd
import pytest
from cases import PANELS
from running import REFERENCE

from delaywell.paper.audit.claims import judge, read_tables

FIGURES = [f"fig{number}" for number in range(1, 10)]


@pytest.fixture
def tables():
    return read_tables(
        [*REFERENCE.glob("tables/*.parquet"), *REFERENCE.glob("figures/fig?.parquet")]
    )


def verdicts(tables, built=FIGURES):
    return pd.DataFrame(judge(tables, built)).set_index("claim").verdict


@pytest.mark.parametrize("panel", PANELS)
def test_the_full_scale_run_agrees_with_the_independent_simulation(tables, panel):
    row = PANELS[panel]
    same = " and ".join(f"{key} == {row[key]}" for key in ("sigma", "s_cor", "gain", "delay"))
    mode = "cancel" if "cancel" in panel else "target"
    ours = tables["regimes"].query(f"{same} and shift_mode == '{mode}' and method == 'mc'").iloc[0]
    error = 3 * (float(row["risk_mc_stderr"]) ** 2 + ours.risk_stderr**2) ** 0.5
    assert ours.risk == pytest.approx(float(row["risk_mc"]), abs=0.005 * ours.risk + error)


def test_every_claim_is_judged_and_has_its_place_in_the_paper(tables):
    claims = pd.DataFrame(judge(tables, FIGURES))
    assert len(claims) == claims.claim.nunique() >= 25
    assert claims[["source", "statement", "published", "computed", "tolerance"]].notna().all().all()
    assert set(claims.verdict) == {"reproduced", "partly", "differs"}


def test_the_printed_shift_is_the_first_iterate(tables):
    claim = next(c for c in judge(tables, FIGURES) if c["claim"] == "fig4b_cancelling_shift")
    assert (claim["verdict"], claim["published"]) == ("differs", 0.48)
    assert claim["computed"] == pytest.approx(0.50156, abs=5e-6)
    assert claim["alternative"] == pytest.approx(0.479, abs=5e-4)


@pytest.mark.parametrize(
    ("table", "column", "corrupt", "claim"),
    [
        ("diagnostics", "effective_sigma", lambda c: c + 0.02, "fig2b_effective_sigma"),
        ("diagnostics", "paper_iterations", lambda c: c * 3, "iteration_count"),
        ("regimes", "shift", lambda c: c + 0.02, "fig4a_cancelling_shift"),
        ("regimes", "peak", lambda c: -c, "drift_grows_with_sigma"),
        ("regimes", "peak", lambda c: c + 0.02, "fig4a_cancelled_peak_in_simulation"),
        ("regimes", "regime", lambda c: "bimodal", "laser_clean_at_gain_10_in_simulation"),
        ("accuracy", "l1", lambda c: 1 - c, "m2_beats_m0_fig8"),
        ("thresholds", "gain_clean", lambda c: 5 - c, "delay_needs_gain_for_clean_tail"),
        ("fig7", "x", lambda c: c + 1, "laser_barrier"),
    ],
)
def test_corrupting_a_table_flips_its_verdict(tables, table, column, corrupt, claim):
    assert verdicts(tables)[claim] == "reproduced"
    tables[table][column] = corrupt(tables[table][column])
    assert verdicts(tables)[claim] == "differs"


def test_a_claim_whose_figure_was_not_built_is_not_run(tables):
    judged = verdicts(tables, ["fig2"])
    assert judged.fig2b_effective_sigma == "reproduced"
    assert judged.fig4b_cancelling_shift == "not_run"
