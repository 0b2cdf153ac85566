"""States that leak, are absorbed or have heavy tails: no false zero, and the true cause."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad

import delaywell as dw

ALLEE = {"drift": "x*(1 - x)*(x - 0.3)", "coupling": "x", "target": 1}


def fold(**options):
    """Behind the barrier at -1 the state runs off to minus infinity, in finite time."""
    return dw.Model(drift="1 - x^2", target=1, **options)


@pytest.mark.parametrize("method", ["m2", "white", "joint"])
@pytest.mark.parametrize(
    ("model", "sigma", "words"),
    [
        ({"drift": "1 - x^2", "target": 1}, 0.5, "leaks over the barrier at x = -1"),
        ({"drift": "1 - x^2", "target": 1}, 3, "leaks over the barrier at x = -1"),
        ({"drift": "1 - exp(-x) - x/2", "target": 1.6}, 0.4, "leaks over the barrier at x = 0"),
        ({"drift": "exp(-2*x) - exp(-x)", "target": 0}, 0.4, "too weak to hold"),
        (ALLEE, 0.15, "absorbed at x = 0"),
        (ALLEE | {"safe": (0.8, None)}, 0.01, "absorbed at x = 0"),
    ],
)
def test_a_state_that_is_lost_has_no_density(model, sigma, words, method):
    with pytest.raises(dw.SolverError, match=words) as caught:
        dw.solve(dw.Model(**model), dw.Noise(sigma, 0.05), method=method)
    assert caught.value.cause == "not_normalisable"


def test_a_leak_behind_another_well_counts_only_if_paths_can_reach_it():
    model = dw.Model(drift="(x - x^3)*(1 + x/4)", target=1)  # it runs away below -4
    weak, strong = dw.Noise(0.7), dw.Noise(3)
    found = dw.simulate(model, weak, paths=20_000, seed=1)
    assert found.warning is None
    with pytest.warns(dw.ValidityWarning, match="long-lived"):
        exact = dw.solve(model, weak, method="white").risk
    assert found.risk == pytest.approx(exact, abs=4 * found.risk_stderr)
    with pytest.warns(dw.ValidityWarning, match="barrier at x = -4"):
        assert not dw.simulate(model, strong, paths=2000, seed=1).stationary
    with pytest.raises(dw.SolverError, match="barrier at x = -4"):
        dw.solve(model, strong, method="white")


@pytest.mark.parametrize("sigma", [0.02, 0.3])
def test_behind_a_runaway_barrier_the_risk_is_undefined(sigma):
    with pytest.warns(dw.ValidityWarning, match="long-lived.*`safe`"):
        p = dw.solve(fold(), dw.Noise(sigma))
    assert math.isnan(p.risk)
    assert p.variance == pytest.approx(sigma**2 / 4, rel=0.05)
    row = dw.sweep(fold(), sigma=sigma).iloc[0]
    assert math.isnan(row.risk)
    assert row.warning == p.warning


def test_a_safe_edge_in_front_of_the_barrier_has_a_long_lived_risk():
    def weight(x):
        return math.exp(2 * (x - x**3 / 3 - 2 / 3) / 0.3**2)

    with pytest.warns(dw.ValidityWarning, match="long-lived"):
        p = dw.solve(fold(safe=(0.2, None)), dw.Noise(0.3))
    assert p.risk == pytest.approx(quad(weight, -1, 0.2)[0] / quad(weight, -1, 4)[0], rel=1e-5)


@pytest.mark.parametrize("sigma", [1, 0.15])
def test_control_that_closes_a_runaway_leaves_a_risk_behind_the_barrier(sigma):
    model = dw.Model(potential="-exp(-x^2) - 0.05*x^2", target=0)
    barrier = math.log(20) ** 0.5

    def weight(x):
        return math.exp(2 * (math.exp(-x * x) - 1 - 0.2 * x * x) / sigma**2)

    outside = quad(weight, barrier, 12, epsabs=0)[0]
    p = dw.solve(model, dw.Noise(sigma), dw.Control(0.5))
    assert p.risk / (outside / (quad(weight, 0, barrier)[0] + outside)) == pytest.approx(1)
    assert p.warning is None


def test_a_deeper_well_that_the_control_digs_far_away_is_found():
    model = dw.Model(potential="-exp(-x^2) - 0.3*x", target=0.15)
    p = dw.solve(model, dw.Noise(0.1), dw.Control(0.01))
    assert (p.mean, p.risk) == pytest.approx((30.15, 1))


def test_a_risk_that_underflows_is_a_bound_and_one_without_an_edge_is_zero(linear):
    with pytest.warns(dw.ValidityWarning, match="upper bound"):
        assert 0 < dw.solve(dw.BISTABLE, dw.Noise(0.01), dw.Control(1)).risk < 1e-200
    for method in ("m2", "joint"):
        p = dw.solve(linear, dw.Noise(1, 0.1), method=method)
        assert (p.risk, p.warning) == (0, None)


def test_moments_that_do_not_exist_are_not_numbers():
    """The tails of these densities fall as |x| to the power -1 - 2/σ²."""
    both = dw.Model(drift="-x", coupling="sqrt(1 + x^2)", target=0)
    assert dw.solve(both, dw.Noise(0.8)).variance == pytest.approx(1 / (2 / 0.64 - 2))
    assert dw.solve(both, dw.Noise(1)).variance == math.inf
    assert math.isnan(dw.solve(both, dw.Noise(1.5)).mean)
    below = dw.Model(drift="c - x", coupling="x", parameters={"c": -1}, target=-1)
    assert dw.solve(below, dw.Noise(1.5)).mean == -math.inf


def test_the_joint_solver_withdraws_a_moment_that_its_grid_would_set():
    model = dw.Model(drift="c - x", coupling="x", parameters={"c": 1}, target=1)
    with pytest.warns(dw.ValidityWarning, match="variance rests on where the grid ends"):
        p = dw.solve(model, dw.Noise(1.2, 0.1), method="joint")
    assert math.isnan(p.variance)
    assert dw.solve(model, dw.Noise(0.4, 0.1), method="joint").variance < 0.2


def test_a_transient_towards_extinction_has_its_exact_moments():
    """So near to zero, log x is a Brownian motion with the drift -2."""
    model = dw.Model(drift="x*(x - 1)*(2 - x)", coupling="x", target=2)
    e = dw.evolve(model, dw.Noise(1.5), times=[2], mean=1e-6, std=2e-7)
    mean = np.trapezoid(np.log(e.x) * e.pdf[0], e.x)
    variance = np.trapezoid((np.log(e.x) - mean) ** 2 * e.pdf[0], e.x)
    start = stats.truncnorm(-5, 6, loc=1e-6, scale=2e-7)
    first = start.expect(np.log)
    assert mean == pytest.approx(first - 2 * 2, abs=2e-3)
    spread = start.expect(lambda x: (np.log(x) - first) ** 2)
    assert variance == pytest.approx(spread + 1.5**2 * 2, rel=1e-3)
    assert e.warning is None


def test_a_transient_that_leaks_loses_mass_at_the_exact_rate():
    early = dw.evolve(fold(), dw.Noise(0.6, 0.1), times=[0.2], mean=1, std=0.1)
    assert np.trapezoid(early.pdf[0], early.x) == pytest.approx(1, abs=1e-5)
    assert early.warning is None

    with pytest.warns(dw.ValidityWarning, match="for good"):
        e = dw.evolve(fold(), dw.Noise(0.6), times=[1000, 3000], mean=1, std=0.1)
    # The mean time to get well behind the barrier, by quadrature.
    x = np.linspace(3, -3, 6001)
    weight = np.exp(2 * (x - x**3 / 3) / 0.36)
    lifetime = np.trapezoid((cumulative_trapezoid(weight, x, initial=0) / weight)[2000:], x[2000:])
    left = np.trapezoid(e.pdf, e.x)
    assert left == pytest.approx(np.exp(-e.times * 0.18 / lifetime), rel=2e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"times": [1e200]}, "too long"), ({"std": 1e-14}, "Widen"), ({"times": [3]}, "domain")],
)
def test_a_transient_that_cannot_be_followed_says_why(options, words):
    model = dw.Model(drift="1 - x^2", target=1, domain=(0, 3))
    with pytest.raises((dw.InputError, dw.SolverError), match=words):
        dw.evolve(model, dw.Noise(1), **{"times": [0.01], "mean": 1, "std": 0.1} | options)


def test_simulated_extinction_is_not_stationary_but_has_a_rate_to_a_safe_edge():
    with pytest.warns(dw.ValidityWarning, match="absorbed at x = 0.*safe="):
        h = dw.simulate(dw.Model(**ALLEE), dw.Noise(0.15), paths=1000)
    assert not h.stationary
    assert np.isnan([h.risk, h.escape_rate]).all()
    with pytest.warns(dw.ValidityWarning, match="begin afresh"):
        h = dw.simulate(dw.Model(**ALLEE, safe=(0.05, None)), dw.Noise(0.15), paths=200_000)
    assert h.escape_rate == pytest.approx(1.391e-5, abs=3 * h.escape_rate_stderr)  # by quadrature


def test_a_simulated_tail_that_was_not_reached_is_flagged():
    """The first variance is 3.80 by quadrature, and the second infinite."""
    slow = dw.Model(drift="2*exp(-2*x) - 2*exp(-x) - 0.05", target=0)
    with pytest.warns(dw.ValidityWarning, match="still spread|few paths"):
        dw.simulate(slow, dw.Noise(0.7), paths=10_000)
    heavy = dw.Model(drift="-x", coupling="sqrt(1 + x^2)", target=0)
    with pytest.warns(dw.ValidityWarning, match="variance is infinite"):
        assert math.isnan(dw.simulate(heavy, dw.Noise(1), paths=1000).variance)


@pytest.mark.filterwarnings("error")
def test_snapshots_need_no_stationary_state(linear):
    s = dw.snapshots(fold(), dw.Noise(0.6), times=[0.2], mean=1, paths=2000)
    assert s.pdf @ np.diff(s.edges) == pytest.approx(1, abs=1e-3)
    s = dw.snapshots(linear, dw.Noise(0.1), dw.Control(5, 1), times=[1], mean=1, paths=2000)
    assert s.mean == pytest.approx(6 / math.e - 5, abs=0.006)
