"""The linear delay equation's closed forms, against its spectrum and its characteristic roots."""

import cases
import numpy as np
import pytest
from scipy.special import lambertw

import delaywell as dw
from delaywell.analysis.stability import (
    Linearisation,
    critical_gain,
    is_stable,
    linear_variance,
    small_delay_variance,
)
from delaywell.formulas.delays import Lag


@pytest.mark.parametrize("s_cor", [0, 1e-3, 0.25, 30])
@pytest.mark.parametrize(
    ("rate", "gain", "delay"),
    [(1, 2, 0.4), (1, 9, 0.1), (0, 1, 1), (2, 2, 0.5), (5, 3, 0.7), (-1, 2, 0.3), (2, -1, 0.5)],
)
def test_the_variance_is_the_integral_of_the_spectrum(rate, gain, delay, s_cor):
    """With rate 5, gain 3 and s_cor 0.25, the closed form is 0/0."""
    exact = cases.linear_variance(rate, gain, delay, 1, s_cor)
    assert linear_variance(rate, gain, delay, s_cor) == pytest.approx(exact, rel=1e-6)


def test_limits_and_units():
    assert linear_variance(1, 2, 0, 0.3) == pytest.approx(1 / (6 * 1.9))
    assert linear_variance(1, 0, 1e4, 0.3) == pytest.approx(1 / 2.6)
    assert linear_variance(5, 3, 1e4) == pytest.approx(1 / 8)
    units = np.array([1e-15, 1, 1e15])
    scaled = linear_variance(1 / units, 2 / units, 0.4 * units, 0.3 * units) / units
    assert scaled == pytest.approx(0.176944, abs=1e-6)


@pytest.mark.parametrize(("rate", "delay"), [(0, 1), (1, 0.1), (-3, 0.3), (30, 2)])
def test_stability_ends_where_the_leading_root_crosses_the_axis(rate, delay):
    gain = critical_gain(rate, delay)
    root = lambertw(-gain * delay * np.exp(rate * delay)) / delay - rate
    assert root.real == pytest.approx(0, abs=1e-9)
    variances = linear_variance(rate, gain * np.array([0.999, 1.001, 2, 4, 5, 6]), delay, 0.1)
    assert np.isfinite(variances).tolist() == [True] + [False] * 5


def test_some_delays_have_no_critical_gain():
    assert critical_gain(1, 0) == np.inf
    assert np.isnan(critical_gain(-2, 0.6))
    assert np.isinf(linear_variance(-2, np.linspace(0, 20, 200), 0.6)).all()


def test_the_small_delay_variance_is_the_theorys(linear):
    p = dw.solve(linear, dw.Noise(1, 0.3), dw.Control(1, 0.1))
    assert small_delay_variance(1, 1, 0.1, 0.3) == pytest.approx(p.variance)


@pytest.mark.parametrize("share", [0.99, 1.01])
def test_the_winding_number_agrees_with_the_critical_gain(share):
    """Half of the gain is a delayed term, and the other half is the feedback."""
    half = share * float(critical_gain(0.5, 2.0)) / 2
    linear = Linearisation.of(np.array([[-0.5, -half]]), [Lag("past", 0, 0)], [2.0])
    assert is_stable(linear)
    assert is_stable(linear.with_feedback(half, 2.0)) == (share < 1)
