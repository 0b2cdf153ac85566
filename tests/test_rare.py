"""Rare events against exact values, in each situation that the method must serve."""

import math

import numpy as np
import pytest

import delaywell as dw
from delaywell.model.linear import linear_variance

B, N, C = dw.BISTABLE, dw.Noise, dw.Control
pytestmark = pytest.mark.filterwarnings("ignore::delaywell.errors.ValidityWarning")


def rare(model, noise, control=None, **options):
    return dw.simulate_rare(model, noise, control, **{"rtol": 0.08, "threads": 1} | options)


def agrees(events, name, exact, slack=0.02):
    """Within three standard errors, which must be as small as was asked."""
    value, error = getattr(events, name), getattr(events, f"{name}_stderr")
    assert 0 < error <= events.rtol * value
    return abs(value - exact) < 3 * error + slack * exact


def test_one_well_with_delay():
    events = rare(B, N(0.35, 0.25), C(2, 0.3), rtol=0.05)
    assert agrees(events, "risk", 3.92e-9)  # by importance sampling, to 0.6%
    assert not agrees(events, "risk", 1.4e-9)  # what M=2 gives
    assert events.stationary
    assert events.rtol_met
    assert events.regime != "bimodal"
    assert math.isnan(events.escape_rate)
    assert 0 < events.escape_rate_bound < 1e-15
    assert "escape rate is below" in events.warning


def test_oscillating_feedback_with_two_ways_out():
    deviation = math.sqrt(linear_variance(1, 4, 0.35, 0.3))
    model = dw.Model(drift="-x", target=0, safe=(-6 * deviation, 6.1 * deviation))
    events = rare(model, N(1, 0.3), C(4, 0.35))
    assert agrees(events, "risk", (math.erfc(6 / 2**0.5) + math.erfc(6.1 / 2**0.5)) / 2)
    assert events.path_x[:-1].min() < -deviation
    assert events.path_x[:-1].max() > deviation


def test_two_wells_of_unequal_weight():
    """White noise without delay, so the density, the risk and the rate are quadratures."""
    events = rare(B, N(0.2), C(0.1))
    assert agrees(events, "risk", 9.496e-5)
    assert agrees(events, "escape_rate", 4.740e-8)
    assert events.regime == "bimodal"
    assert events.warning is None

    x = np.linspace(-2, 2, 40_001)
    below = np.cumsum(np.exp((x**2 - x**4 / 2 - 0.1 * (x - 1) ** 2) / 0.2**2))
    exact = np.diff(np.interp(events.edges, x + 5e-5, below / below[-1])) / np.diff(events.edges)
    assert exact.min() < 1e-6
    assert np.median(events.stderr / events.pdf) < 0.1
    assert (np.abs(events.pdf - exact) < 5 * events.stderr + 0.03 * exact).mean() > 0.97

    assert events.path_times[-1] == 0
    assert (np.diff(events.path_times) > 0).all()
    assert events.path_x.max() > 0.9
    assert events.path_x[-1] <= -1 < events.path_x[-2]


def test_extinction_has_a_rate_and_no_stationary_density():
    model = dw.Model(drift="x*(1-x)*(x-0.3)", coupling="x", target=1)
    with pytest.warns(dw.ValidityWarning, match="never come back"):
        events = rare(model, N(0.15))
    assert agrees(events, "escape_rate", 1.391e-5)  # quadrature
    assert not events.stationary
    assert math.isnan(events.risk)
    assert events.table_row()["status"] == "not_stationary"


def test_threads_change_nothing_and_seeds_do():
    one, three, other = (rare(B, N(0.2), C(0.1), rtol=0.2, **options) for options in OPTIONS)
    assert one.row() == three.row()
    assert one.risk != other.risk
    assert np.array_equal(one.pdf, three.pdf)
    assert np.array_equal(one.path_x, three.path_x)


OPTIONS = {}, {"threads": 3}, {"seed": 1}


def test_a_budget_that_runs_out_is_reported():
    with pytest.warns(dw.ValidityWarning, match="budget of 3e.07 path-steps ran out"):
        events = rare(B, N(0.2), C(0.1), rtol=0.001, max_steps=3e7)
    assert not events.rtol_met
    assert events.table_row()["status"] == "rtol_not_met"
    assert 0.001 * events.risk < events.risk_stderr < 0.3 * events.risk
    assert events.path_steps < 6e7


@pytest.mark.parametrize(
    "option", [{"rtol": 0}, {"rtol": 5}, {"seed": -1}, {"dt": 0}, {"threads": 0}, {"max_steps": 0}]
)
def test_bad_options_are_refused(option):
    with pytest.raises(dw.InputError, match=next(iter(option))):
        rare(B, N(0.2), **option)


def test_frame_and_plot():
    from matplotlib.figure import Figure

    events = rare(B, N(0.2), C(0.1), rtol=0.2)
    frame = events.to_frame()
    assert (frame.pdf * (frame.right - frame.left)).sum() == pytest.approx(1, abs=1e-4)
    at_risk = frame[frame.right <= 0]
    assert (at_risk.pdf * (at_risk.right - at_risk.left)).sum() == pytest.approx(events.risk, 0.01)
    axes = Figure().subplots()
    assert events.plot(axes) is axes
    assert axes.get_yscale() == "log"
    assert np.array_equal(axes.figure.axes[1].lines[0].get_xdata(), events.path_x)
