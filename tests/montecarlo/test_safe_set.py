"""A safe interval that the user gives, and the rate of escaping from it or from a well."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import delaywell as dw
from delaywell.model.problem import Problem


def linear(safe):
    return dw.Model(drift="-k*x", parameters={"k": 1}, target=0, safe=safe)


def test_it_replaces_the_basin_and_the_neighbouring_well():
    plain = Problem(dw.BISTABLE, dw.Noise(1))
    assert (plain.safe, plain.exits) == ((0, math.inf), (-1, math.inf))
    model = dw.Model(**dw.BISTABLE.definition, safe=[0.5, math.inf])
    given = Problem(model, dw.Noise(1))
    assert given.safe == given.exits == (0.5, math.inf)
    assert model.definition == dw.BISTABLE.definition | {"safe": (0.5, None)}
    assert dw.Model(**model.definition) == model
    assert given.digest != plain.digest


@pytest.mark.parametrize(
    ("safe", "words"),
    [
        ((1, 2), "does not hold the target"),
        ((1, -1), "does not hold the target"),
        ((None, None), "Give it an edge"),
        ((-1, 0.5, 1), "two ends"),
        ((math.nan, 1), "finite"),
        (0.5, "Give its two ends"),
    ],
)
def test_a_bad_one_gets_its_cause(safe, words):
    with pytest.raises(dw.InputError, match=words):
        linear(safe)


@pytest.mark.parametrize("safe", [(None, 0.5), (-0.1, 0.3), (-4, None), (-15, 14)])
@pytest.mark.parametrize("method", ["m2", "m0"])
def test_the_risk_is_the_mass_outside_however_small(safe, method):
    law = stats.norm(0, (1 / (2 * 1.3)) ** 0.5)
    exact = law.cdf(safe[0] or -math.inf) + law.sf(safe[1] or math.inf)
    risk = dw.solve(linear(safe), dw.Noise(1, 0.3), method=method).risk
    assert risk / exact == pytest.approx(1, abs=1e-6)


def test_the_joint_solver_takes_it():
    risk = dw.solve(linear((None, 1)), dw.Noise(1, 0.3), method="joint").risk
    assert risk == pytest.approx(stats.norm(0, (1 / 2.6) ** 0.5).sf(1), rel=2e-3)


def test_a_simulation_takes_it():
    h = dw.simulate(linear((-1, 0.5)), dw.Noise(1, 0.3), paths=10_000)
    law = stats.norm(0, (1 / 2.6) ** 0.5)
    assert h.risk == pytest.approx(law.cdf(-1) + law.sf(0.5), abs=4 * h.risk_stderr)


def passage_rate(drift, coupling, home, edge, far):
    """One over the mean time from `home` down to `edge`, under white Stratonovich noise."""
    x = np.linspace(far, edge, 40_001)
    exponent = cumulative_trapezoid(2 * drift(x) / coupling(x) ** 2, x, initial=0)
    weight = np.exp(exponent - exponent.max()) / coupling(x)
    above, way = cumulative_trapezoid(weight, x, initial=0), x <= home
    return 1 / np.trapezoid(2 * above[way] / (weight * coupling(x) ** 2)[way], x[way])


@pytest.mark.parametrize(
    ("sigma", "gain", "paths"), [(0.5, 0, 5000), (1, 0, 20_000), (1, 1, 100_000), (0.7, 1, 300_000)]
)
def test_the_escape_rate_counts_arrivals_between_steps(sigma, gain, paths):
    """Counting at the steps alone is 8% low at σ = 1, and 28% to 40% low under control."""
    exact = passage_rate(lambda x: x - x**3 - gain * (x - 1), lambda x: sigma, 1, -1, 3.5)
    h = dw.simulate(dw.BISTABLE, dw.Noise(sigma), dw.Control(gain), paths=paths)
    assert abs(h.escape_rate - exact) < 0.015 * exact + 3 * h.escape_rate_stderr < 0.07 * exact
    assert h.escape_rate_bound > exact


def test_the_bound_on_a_well_that_is_only_grazed_is_a_true_bound():
    """The rate is 1.091e-5 by quadrature, and each run sees two escapes on average."""
    problem = dw.BISTABLE, dw.Noise(1.2), dw.Control(5)
    runs = [dw.simulate(*problem, paths=20_000, seed=seed) for seed in range(12)]
    assert min(h.escape_rate_bound for h in runs) > 1.091e-5
    assert np.mean([h.escape_rate for h in runs]) == pytest.approx(1.091e-5, rel=0.5)


def test_the_escape_rate_under_multiplying_noise():
    model = dw.Model(drift="x - x**2", coupling="x", target=1, safe=(0.3, None))
    exact = passage_rate(lambda x: x - x**2, lambda x: 0.8 * x, 1, 0.3, 12)
    h = dw.simulate(model, dw.Noise(0.8), paths=20_000)
    assert abs(h.escape_rate - exact) < 0.015 * exact + 2 * h.escape_rate_stderr


def test_under_coloured_noise_a_shorter_step_finds_no_more_escapes():
    problem = linear((None, 1)), dw.Noise(1, 0.1)
    h = dw.simulate(*problem, paths=40_000)
    fine = dw.simulate(*problem, paths=20_000, dt=h.dt / 8)
    assert h.escape_rate == pytest.approx(fine.escape_rate, rel=0.015 + 0.01)


def test_with_no_escape_there_is_a_bound_and_a_pointer_to_splitting():
    with pytest.warns(dw.ValidityWarning, match="No path left.*simulate_rare"):
        h = dw.simulate(dw.BISTABLE, dw.Noise(0.3, 0.1), dw.Control(3, 0.1), paths=1000)
    assert (h.risk, h.escape_rate, h.risk_bound) == (0, 0, 3 / 1000)
    assert np.isnan([h.risk_stderr, h.escape_rate_stderr]).all()
    assert h.escape_rate_bound == pytest.approx(3 / (1000 * h.duration))


def test_with_no_exit_the_rate_is_undefined():
    h = dw.simulate(linear(None), dw.Noise(1, 0.1), paths=100)
    assert math.isnan(h.escape_rate)
    assert "no neighbouring well" in h.escape_note
