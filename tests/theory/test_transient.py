from itertools import pairwise

import numpy as np
import pytest
from cases import l1_to_function, l1_to_histogram
from scipy import stats
from scipy.integrate import dblquad

import delaywell as dw
from delaywell.model.problem import Problem
from delaywell.theory.transient.scheme import march
from delaywell.theory.transient.setup import set_up

TIMES = [0, 0.02, 0.3, 1, 4]
START = {"mean": 1.0, "std": 0.1}


def linear_law(t, rate, sigma, correlation, rest=0.0):
    """Of x' = -rate (x - rest) + sigma ξ, from START."""
    forced, _ = dblquad(
        lambda u, v: np.exp(-rate * (u + v)) * correlation(v - u), 0, t, 0, lambda v: v
    )
    variance = START["std"] ** 2 * np.exp(-2 * rate * t) + 2 * sigma**2 * forced
    return stats.norm(rest + (START["mean"] - rest) * np.exp(-rate * t), variance**0.5)


def exponential(lag):
    return np.exp(-lag / 0.3) / 0.6


@pytest.mark.parametrize("method", ["m0", "m2"])
@pytest.mark.parametrize("delay", [0, 0.2])
def test_a_linear_model_is_exact_at_all_times_in_physical_time(linear, method, delay):
    control, factor = dw.Control(2, delay, 0.6), 1 - 2 * delay
    e = dw.evolve(linear, dw.Noise(1, 0.3), control, times=TIMES, method=method, **START)
    for time, pdf in zip(e.times, e.pdf, strict=True):
        law = linear_law(time, 3 / factor, 1 / factor, exponential, rest=0.4)
        assert l1_to_function(e.x, pdf, law.pdf(e.x)) < 1e-3
    if delay:
        unscaled = linear_law(0.3, 3, 1, exponential, rest=0.4)
        assert l1_to_function(e.x, e.pdf[2], unscaled.pdf(e.x)) > 0.1


def test_any_autocorrelation_is_exact_for_a_linear_model(linear):
    noise, formula = dw.Noise(1, 0.3), "exp(-(lag/s_cor)^2)*cos(2*lag)"
    e = dw.evolve(linear, noise, times=TIMES, autocorrelation=formula, **START)
    for time, pdf in zip(e.times, e.pdf, strict=True):
        law = linear_law(time, 1, 1, lambda lag: np.exp(-((lag / 0.3) ** 2)) * np.cos(2 * lag))
        assert l1_to_function(e.x, pdf, law.pdf(e.x)) < 1e-3


def test_the_history_integral_agrees_with_the_three_equations():
    problem = dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.2)
    ode, history = (
        dw.evolve(*problem, times=[0.3, 2], autocorrelation=formula, **START)
        for formula in (None, "exp(-lag/s_cor)/(2*s_cor)")
    )
    for first, second in zip(ode.pdf, history.pdf, strict=True):
        assert l1_to_function(ode.x, first, np.interp(ode.x, history.x, second)) < 3e-4


@pytest.fixture(scope="module")
def levels():
    control, times = dw.Control(1, 0.1), np.array([0.1, 1.0])
    setup = set_up(Problem(dw.BISTABLE, dw.Noise(1.2, 0.25), control), times, -1, 0.2, "m2", None)
    return [march(setup, level)[1] for level in range(4)]


def test_the_scheme_is_of_second_order(levels):
    gaps = [
        np.abs(fine[:, ::2] + fine[:, 1::2] - coarse).sum(axis=1)
        for coarse, fine in pairwise(levels[1:])
    ]
    assert np.log2(gaps[0] / gaps[1]) == pytest.approx(2, abs=0.25)


def test_the_scheme_keeps_mass_and_sign_on_every_grid(levels):
    for masses in levels:
        assert masses.sum(axis=1) == pytest.approx(1, abs=1e-11)
        assert masses.min() >= 0


@pytest.mark.parametrize("method", ["m0", "m2"])
@pytest.mark.parametrize(
    ("problem", "start"),
    [
        ((dw.BISTABLE, dw.Noise(1.4, 0.2), dw.Control(1, 0.1, "cancel")), (-1, 0.2)),
        ((dw.LASER, dw.Noise(2, 0.02), dw.Control(4, 0.02)), (42, 2)),
    ],
)
def test_it_settles_on_the_stationary_density(problem, start, method):
    e = dw.evolve(*problem, times=[40], mean=start[0], std=start[1], method=method)
    p = dw.solve(*problem, method)
    assert l1_to_function(e.x, e.pdf[0], np.interp(e.x, p.x, p.pdf)) < 3e-4
    assert e.moments[0] == pytest.approx(p.moment, rel=1e-3)


def test_it_follows_simulated_snapshots_better_with_more_terms():
    problem = dw.BISTABLE, dw.Noise(0.8, 0.1), dw.Control(1, 0)
    start = {"times": [0.2, 0.6, 1.2, 4], "mean": -1, "std": 0.2}
    simulated = dw.snapshots(*problem, **start)
    m2, m0 = (
        np.array(
            [
                l1_to_histogram(e.x, pdf, simulated.edges, heights)
                for pdf, heights in zip(e.pdf, simulated.pdf, strict=True)
            ]
        )
        for e in (dw.evolve(*problem, method=method, **start) for method in ("m2", "m0"))
    )
    assert m2.max() < 0.02
    assert (m2[2:] < m0[2:] / 2).all()


def test_snapshots_of_a_linear_model_are_exact(linear):
    s = dw.snapshots(linear, dw.Noise(1, 0.3), times=TIMES, **START)
    for time, heights in zip(s.times, s.pdf, strict=True):
        exact = np.diff(linear_law(time, 1, 1, exponential).cdf(s.edges))
        assert np.abs(exact - heights * np.diff(s.edges)).sum() < 0.01


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"times": [-1]}, "negative"),
        ({"mean": 0.1}, "support"),
        ({"autocorrelation": "lag"}, "lag 0"),
    ],
)
def test_a_bad_transient_gets_its_cause(options, words):
    with pytest.raises(dw.InputError, match=words):
        dw.evolve(dw.LASER, dw.Noise(2, 0.02), **{"times": [1], "mean": 42, "std": 1} | options)


def test_the_risk_at_each_time_is_the_gaussians_tail():
    model, times = dw.Model(drift="-x", target=0, safe=(-2.5, 1.3)), np.array([4, 0, 0.3, 4])
    found = dw.evolve(model, dw.Noise(1), times=times, **START)
    law = stats.norm(np.exp(-times), np.sqrt(0.5 + (0.01 - 0.5) * np.exp(-2 * times)))
    assert found.risk == pytest.approx(law.cdf(-2.5) + law.sf(1.3), rel=2e-3)
    no_well = dw.evolve(dw.Model(drift="1", target=0), dw.Noise(1), times=[1], **START)
    assert np.isnan(no_well.risk).all()


@pytest.mark.filterwarnings("ignore::delaywell.ValidityWarning")
def test_absorbed_mass_is_as_safe_as_its_end():
    """Neutral genetic drift ends at 1 with the probability of its start, and else at 0."""
    model = dw.Model(drift="0", coupling="sqrt(x*(1 - x))", target=0.3, safe=(0.1, None))
    found = dw.evolve(model, dw.Noise(1, calculus="ito"), times=[12], mean=0.3, std=0.02)
    assert found.risk == pytest.approx([0.7], abs=1e-3)
