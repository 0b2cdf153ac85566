"""The theory warns where the small-delay step is far off, and only there."""

import math

import cases
import numpy as np
import pytest

import delaywell as dw
from delaywell.theory.validity import SweptValues, delay_errors

B, LASER = dw.BISTABLE, dw.LASER
# Model, sigma, s_cor, gain, delay and the delay equation's risk, by importance sampling to about
# 1%, or by plain simulation for the white noise.
RISKS = [
    (B, 0.45, 0.25, 2, 0.3, 3.94e-6),
    (B, 0.35, 0.25, 2, 0.3, 3.92e-9),
    (B, 0.6, 0.2, 4, 0.2, 2.45e-6),
    (B, 0.3, 0.25, 1, 0.4, 1.45e-7),
    (B, 1.2, 0, 9, 0.1, 0.0148),
    (LASER, 0.7, 0.02, 10, 0.05, 4.16e-9),
    (LASER, 0.9, 0.02, 18, 0.05, 1.06e-6),
]


def errors(model, *numbers):
    found = delay_errors(model, SweptValues(*np.array([[*numbers, model.target]], float).T))
    return [float(error[0]) for error in found]


@pytest.mark.parametrize(("model", "sigma", "s_cor", "gain", "delay", "risk"), RISKS)
def test_a_wrong_risk_warns_of_its_direction(model, sigma, s_cor, gain, delay, risk):
    p = dw.solve(model, dw.Noise(sigma, s_cor), dw.Control(gain, delay))
    assert f"too {'high' if p.risk > risk else 'low'}" in p.warning
    assert "simulate_rare" in p.warning
    assert 0.4 < errors(model, sigma, s_cor, gain, delay)[2] / math.log(p.risk / risk) < 2.5


@pytest.mark.parametrize("s_cor", [0, 0.05, 0.3, 3])
def test_on_a_linear_model_the_warning_follows_the_true_error(linear, s_cor):
    table = dw.sweep(linear, sigma=1, s_cor=s_cor, gain=[0.5, 2, 5, 9], delay=[0.02, 0.1])
    for row in table.itertuples():
        p = dw.solve(linear, dw.Noise(1, s_cor), dw.Control(row.gain, row.delay))
        exact = cases.linear_variance(1, row.gain, row.delay, 1, s_cor)
        assert bool(p.warning) == (abs(math.log(p.variance / exact)) > math.log(1.1))
        assert row.warning == p.warning if p.warning else not isinstance(row.warning, str)


def test_the_warning_is_issued_with_the_size_of_the_error(linear):
    with pytest.warns(dw.ValidityWarning, match=r"3\.72 times"):  # 0.5 for 0.13452
        dw.solve(linear, dw.Noise(1), dw.Control(9, 0.1))


def test_the_papers_points_where_the_step_costs_under_five_percent_do_not_warn():
    problems = [cases.problem(panel) for panel in cases.PANELS]
    good = [p for p in problems if p[2].gain * p[2].delay <= (0.31 if p[0] is B else 0.1)]
    assert len(good) > 10
    assert not any(dw.solve(*problem).warning for problem in good)


@pytest.mark.parametrize(
    ("model", "sigma", "s_cor", "gain"),
    [(B, 0.3, 0.45, 0.5), (B, 0.5, 0.25, 2), (LASER, 0.7, 0.02, 10), (LASER, 0.7, 0.008, 10)],
)
def test_without_a_delay_the_warning_follows_the_closures_error(model, sigma, s_cor, gain):
    problem = model, dw.Noise(sigma, s_cor), dw.Control(gain)
    m2, m0, truth = (dw.solve(*problem, method) for method in ("m2", "m0", "full"))
    assert ("too low" in (m2.warning or "")) == (m2.risk < truth.risk / 1.5)
    assert m0.risk < truth.risk / 100
    assert "too low" in m0.warning
    row = dw.sweep(model, sigma=sigma, s_cor=s_cor, gain=gain).fillna({"warning": ""}).iloc[0]
    assert row.warning == (m2.warning or "")


def test_the_push_of_multiplicative_noise_on_the_mean_is_judged():
    """For dx = (1 - x - a (x(t - τ) - 1)) dt + σ x ∘ dW the mean is linear, whatever the delay."""
    model = dw.Model(drift="1 - x", coupling="x", target=1)
    p = dw.solve(model, dw.Noise(0.5), dw.Control(3, 0.2))
    offset = (p.mean - 4 / (4 - 0.5**2 / 2)) / p.variance**0.5
    assert errors(model, 0.5, 0, 3, 0.2)[1] == pytest.approx(offset, rel=0.15)
    assert "mean is off" in p.warning


def test_a_transient_that_runs_too_fast_warns_and_gives_no_total_error():
    with pytest.warns(dw.ValidityWarning, match="at t = 0.1"):
        e = dw.evolve(B, dw.Noise(0.8, 0.25), dw.Control(4, 0.2), times=[0.1], mean=-1, std=0.1)
    assert math.isnan(e.error)
    assert e.grid_error < 1e-4


def test_a_transient_can_be_off_where_the_stationary_density_is_good(linear):
    problem, start = (linear, dw.Noise(0.5, 0.1), dw.Control(1, 0.1)), {"mean": 2, "std": 0.15}
    assert dw.solve(*problem).warning is None
    early = dw.evolve(*problem, times=[0.1], **start)
    # Until the delay has passed, the feedback is constant and the mean is 4 exp(-t) - 2.
    assert abs(np.trapezoid(early.x * early.pdf[0], early.x) - (4 * math.exp(-0.1) - 2)) > 0.015
    assert "small-delay" in early.warning
    late = dw.evolve(*problem, times=[6], **start)
    assert late.warning is None
    assert late.error < 1e-4
