import numpy as np
import pytest
from cases import l1_to_function, l1_to_histogram
from scipy import stats

import delaywell as dw


def test_a_linear_model_is_gaussian(linear):
    p = dw.solve(linear, dw.Noise(1.3, 0.3), dw.Control(2, 0.1, 0.6), "joint")
    exact = stats.norm(0.4, (1.3**2 / 0.8 / (6 * (1 + 3 * 0.3 / 0.8))) ** 0.5)
    assert l1_to_function(p.x, p.pdf, exact.pdf(p.x)) < 2e-4
    assert p.regime == "unimodal"


def test_multiplicative_noise_on_gompertz_growth_is_log_normal():
    model = dw.Model(drift="-x*log(x)", coupling="x", target=1)
    p = dw.solve(model, dw.Noise(0.6, 0.5), method="joint")
    assert l1_to_function(p.x, p.pdf, stats.lognorm((0.6**2 / 3) ** 0.5).pdf(p.x)) < 2e-4


@pytest.mark.parametrize(
    ("model", "noise", "gain"),
    [
        (dw.BISTABLE, dw.Noise(1.2, 0.25), 0),
        (dw.BISTABLE, dw.Noise(1.4, 0.5), 1),
        (dw.LASER, dw.Noise(2, 0.02), 4),
    ],
)
@pytest.mark.long
def test_without_delay_it_agrees_with_simulation_where_the_closure_does_not(model, noise, gain):
    problem = model, noise, dw.Control(gain, 0)
    h, joint, m2 = dw.simulate(*problem), dw.solve(*problem, "joint"), dw.solve(*problem)
    assert joint.risk == pytest.approx(h.risk, rel=0.01)
    distances = [l1_to_histogram(p.x, p.pdf, h.edges, h.pdf) for p in (joint, m2)]
    assert distances[0] < 0.003 < 0.01 < distances[1]
    assert joint.regime == h.regime


def test_it_fails_clearly_where_refining_does_not_meet_the_tolerance(monkeypatch):
    monkeypatch.setattr("delaywell.theory.joint.MAX_BAND_ENTRIES", 2e6)
    with pytest.raises(dw.SolverError, match="did not converge"):
        dw.solve(dw.BISTABLE, dw.Noise(0.5, 5), method="joint")


def test_white_noise_needs_no_closure():
    joint, white = (dw.solve(dw.LASER, dw.Noise(2, 0), method=m) for m in ("joint", "white"))
    assert np.array_equal(joint.pdf, white.pdf)
