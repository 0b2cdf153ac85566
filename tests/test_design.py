import numpy as np
import pytest

import delaywell as dw

NOISE = dw.Noise(1.2, 0.25)


@pytest.mark.parametrize("shift", ["target", "cancel"])
def test_the_theory_proposes_the_least_gain_and_simulation_confirms_one(shift):
    d = dw.design(dw.BISTABLE, NOISE, delay=0.1, max_risk=0.02, shift=shift, paths=50_000)
    at, under = (
        dw.solve(dw.BISTABLE, NOISE, dw.Control(share * d.theory_gain, 0.1, shift))
        for share in (1, 0.998)
    )
    assert at.regime == "unimodal"
    assert at.risk <= 0.02 < under.risk
    assert d.met
    assert d.theory_gain <= d.control.gain < 1.1 * d.theory_gain
    assert dw.simulate(dw.BISTABLE, NOISE, d.control, paths=200_000, seed=9).risk < 0.02
    assert (d.predicted.peak == pytest.approx(1, abs=1e-6)) == (shift == "cancel")


def test_the_gain_rises_where_the_theory_understates_the_risk():
    d = dw.design(dw.LASER, dw.Noise(2, 0.02), delay=0.05, max_risk=0.025, paths=30_000)
    assert d.trials[d.theory_gain].risk > 0.03
    assert d.met
    assert d.predicted.risk < d.simulated.risk < 0.025
    assert f"{d.theory_gain:g}" in d.message


def test_a_loose_risk_still_needs_a_clean_tail():
    d = dw.design(dw.BISTABLE, dw.Noise(1, 0.1), delay=0.1, max_risk=0.4, paths=20_000)
    assert d.theory_gain == pytest.approx(0.814, abs=0.001)


def test_without_a_risk_the_gain_is_the_safest_allowed():
    d = dw.design(dw.LASER, dw.Noise(2, 0.02), delay=0.08, paths=5000)
    risks = [
        dw.solve(dw.LASER, dw.Noise(2, 0.02), dw.Control(gain, 0.08)).risk
        for gain in np.linspace(0, 11.2, 50)
    ]
    assert d.predicted.risk <= min(risks) * 1.001
    assert dw.design(dw.BISTABLE, NOISE, delay=0.1, max_gain=3, paths=5000).control.gain == 3


def test_a_request_out_of_reach_gets_the_best_there_is():
    d = dw.design(dw.BISTABLE, NOISE, delay=0.4, max_risk=1e-4, paths=5000)
    assert not d.met
    assert np.isnan(d.theory_gain)
    assert "No gain" in d.message
    assert d.predicted.risk == pytest.approx(np.nanmin(d.tradeoff["risk"]), rel=1e-3)


def test_a_risk_too_small_to_see_is_not_called_confirmed():
    d = dw.design(dw.BISTABLE, NOISE, delay=0.01, max_risk=1e-12, paths=1000)
    assert not d.met
    assert "paths" in d.message
