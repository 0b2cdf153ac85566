"""The Fokker-Planck methods on equations as people write them. W is a Wiener process."""

import math

import numpy as np
import pytest
from cases import l1_to_function, linear_variance
from scipy import stats
from scipy.integrate import quad, solve_ivp

import delaywell as dw

METHODS = ("m2", "m0", "white", "joint")
ROOT = dw.Model(
    drift="k*(c - x)", coupling="sqrt(x)", parameters={"k": 0.1, "c": 0.042}, target=0.042
)
DEMOGRAPHIC = dw.Model(
    drift="-k*x*(x - c)", coupling="sqrt(x)", parameters={"k": 1, "c": 1}, target=1
)
KINKED = dw.Model(drift="0.2 - abs(1 - x)*x", target=0.276)


def ito(sigma):
    return dw.Noise(sigma, calculus="ito")


def line(push, rate, **options):
    """All linear models share one formula, and so one compilation."""
    return dw.Model(drift="c - k*x", parameters={"c": push, "k": rate}, **options)


def walled(push, rate, target, upper=None, **options):
    return line(push, rate, target=target, domain=(0, upper), boundary="reflect", **options)


def moments(evolution):
    """The mean and the variance at each time."""
    x, pdf = evolution.x, evolution.pdf / np.trapezoid(evolution.pdf, evolution.x)[:, None]
    mean = np.trapezoid(x * pdf, x)
    return mean, np.trapezoid((x - mean[:, None]) ** 2 * pdf, x)


@pytest.mark.parametrize("method", METHODS)
def test_a_square_root_diffusion_in_both_calculi(method):
    """Itô's mean is c, and its variance c σ² / 2k. Stratonovich's mean is higher by σ² / 4k."""
    p = dw.solve(ROOT, ito(0.08), method=method)
    assert (p.mean, p.variance, p.warning) == (pytest.approx(0.042), pytest.approx(0.001344), None)
    assert dw.solve(ROOT, dw.Noise(0.08), method=method).mean == pytest.approx(0.058)
    assert p.peak == pytest.approx(0.042 - 0.032)


def test_a_method_that_chooses_its_calculus_says_which():
    noise = dw.Noise(0.05, 1)
    used = [dw.solve(ROOT, noise, method=name).calculus for name in ("m2", "white", "white_ito")]
    assert used == [None, "stratonovich", "ito"]
    table = dw.sweep(ROOT, sigma=0.05, s_cor=[1, 0], method=["m2", "white_ito"])
    assert table.calculus.fillna("").tolist() == ["", "stratonovich", "ito", "ito"]


def test_a_sweep_takes_itos_calculus_and_compiles_nothing_for_a_parameter():
    assert ROOT.with_parameters({"k": 0.4}).terms.kernel.address == ROOT.terms.kernel.address
    table = dw.sweep(ROOT, sigma=0.08, calculus="ito", parameters={"k": [0.1, 0.2, 0.4]})
    assert table.peak.tolist() == pytest.approx([0.01, 0.026, 0.034])


def test_a_square_root_diffusion_that_touches_zero():
    p = dw.solve(ROOT, ito(0.2))
    assert (p.mean, p.variance, p.peak) == pytest.approx((0.042, 0.0084, 0))


def test_coloured_noise_on_a_square_root_is_additive_noise_on_twice_the_root():
    noise = dw.Noise(0.05, 1)
    p = dw.solve(ROOT, noise, method="joint")
    y = dw.solve(dw.Model(drift="0.0084/x - x/20", target=0.41), noise, method="joint")
    assert p.mean == pytest.approx((y.variance + y.mean**2) / 4, rel=1e-4)
    assert dw.solve(ROOT, noise).mean == pytest.approx(p.mean, rel=0.01)


def test_feedback_leaves_an_ito_mean_exact_and_unwarned():
    p = dw.solve(ROOT, ito(0.08), dw.Control(0.05, 2, 0.06))
    assert (p.mean, p.warning) == (pytest.approx(0.048), None)


@pytest.mark.parametrize("sigma", [0.1, 1])
def test_demographic_noise_ends_in_extinction(sigma):
    with pytest.raises(dw.SolverError, match="absorbed at x = 0"):
        dw.solve(DEMOGRAPHIC, ito(sigma))
    assert dw.solve(DEMOGRAPHIC, ito(sigma), dw.Control(1)).mean > 0.8


def test_a_transient_loses_what_is_absorbed():
    """Without drift, Feller's diffusion from 1 survives to t with probability 1 - exp(-2/σ²t)."""
    model = line(0, 0, coupling="sqrt(x)", target=1)
    with pytest.warns(dw.ValidityWarning, match="absorbed at x = 0"):
        e = dw.evolve(model, ito(1), times=[1, 3], mean=1, std=0)
    assert np.trapezoid(e.pdf, e.x) == pytest.approx(1 - np.exp(-2 / e.times), abs=3e-4)


@pytest.mark.parametrize("sigma", [0.08, 0.12])
def test_a_square_root_transient_is_a_noncentral_chi_square(sigma):
    e = dw.evolve(ROOT, ito(sigma), times=[5], mean=0.1, std=0)
    scale = sigma**2 * (1 - math.exp(-0.5)) / 0.4
    law = stats.ncx2(0.0168 / sigma**2, 0.1 * math.exp(-0.5) / scale, scale=scale)
    assert l1_to_function(e.x, e.pdf[0], law.pdf(e.x)) < 3e-4


def test_an_ito_transient_without_a_well():
    """Here x = tanh(atanh(0.1) - t + 0.8 W)."""
    model = dw.Model(drift="-(1 + 0.64*x)*(1 - x^2)", coupling="1 - x^2", target=0.1)
    exact = stats.norm(math.atanh(0.1) - 1, 0.8).expect(np.tanh)
    start = {"times": [1], "mean": 0.1, "std": 0}
    e = dw.evolve(model, ito(0.8), **start)
    assert exact == pytest.approx(-0.557, abs=5e-4)
    assert (moments(e)[0], e.warning) == (pytest.approx(exact, abs=1e-4), None)
    assert abs(moments(dw.evolve(model, dw.Noise(0.8), **start))[0] - exact) > 0.05


@pytest.mark.parametrize("method", METHODS)
def test_a_kinked_drift_under_white_noise(method):
    p = dw.solve(KINKED, dw.Noise(0.2), method=method)
    assert (p.risk, p.warning) == (pytest.approx(0.702026, abs=1e-6), None)
    assert p.peaks == pytest.approx([0.5 - 0.05**0.5, 0.5 + 0.45**0.5])


def test_under_coloured_noise_m2_warns_of_its_jump_at_a_kink_and_joint_has_none():
    noise = dw.Noise(0.3, 0.2)
    with pytest.warns(dw.ValidityWarning, match="kink x = 1"):
        m2 = dw.solve(KINKED, noise)
    joint = dw.solve(KINKED, noise, method="joint")
    jumps = [np.divide(*np.interp([0.9995, 1.0005], p.x, p.pdf)) for p in (m2, joint)]
    assert abs(jumps[0] - 1) > 0.2 > 0.03 > abs(jumps[1] - 1)
    assert joint.warning is None
    assert dw.sweep(KINKED, sigma=0.3, s_cor=[0, 0.2]).warning.isna().tolist() == [True, False]
    with pytest.warns(dw.ValidityWarning, match="kink"):
        assert math.isnan(dw.evolve(KINKED, noise, times=[0.1], mean=0.3, std=0.1).error)


def test_dry_friction_has_laplaces_density_and_needs_white_noise():
    model = dw.Model(drift="-sign(x)", target=0)
    p = dw.solve(model, dw.Noise(1))
    assert l1_to_function(p.x, p.pdf, np.exp(-2 * np.abs(p.x))) < 1e-6
    assert (p.variance, p.peak) == pytest.approx((0.5, 0), abs=1e-6)
    e = dw.evolve(model, dw.Noise(1), times=[30], mean=0.7, std=0.1)
    assert l1_to_function(e.x, e.pdf[0], np.exp(-2 * np.abs(e.x))) < 2e-4
    for method in ("m2", "m0", "joint"):
        with pytest.raises(dw.InputError, match="stick"):
            dw.solve(model, dw.Noise(1, 0.1), method=method)


@pytest.mark.parametrize("method", METHODS)
def test_a_population_behind_a_wall(method):
    drift = "x*(1 - x) - 0.24*x^2/(0.01 + x^2)"
    model = dw.Model(drift=drift, target=0.05, domain=(0, None), boundary="reflect")
    p = dw.solve(model, dw.Noise(0.01), method=method)
    assert (p.mean, p.warning) == (pytest.approx(0.048453, abs=1e-6), None)


@pytest.mark.filterwarnings("ignore:.*has no well")
@pytest.mark.parametrize(
    ("model", "sigma", "law"),
    [
        (walled(0, 1, 0.5), 1, stats.halfnorm(scale=0.5**0.5)),
        (walled(-1, 0, 0), 1, stats.expon(scale=0.5)),
        (walled(-1, 0, 0), 1e-3, stats.expon(scale=5e-7)),
        (walled(1, 0, 2, upper=2), 0.01, stats.pearson3(-2, 2 - 5e-5, 5e-5)),  # exponential
        (walled(0, 0, 0.5, upper=2), 1, stats.uniform(0, 2)),
        (walled(1, 1, 1, upper=1.5), 2**0.5, stats.truncnorm(-1, 0.5, loc=1)),
    ],
)
def test_densities_between_walls(model, sigma, law):
    p = dw.solve(model, dw.Noise(sigma))
    assert (p.mean, p.variance) == pytest.approx(law.stats(), rel=1e-6)
    assert l1_to_function(p.x, p.pdf, law.pdf(p.x)) < 1e-6
    assert np.trapezoid(p.pdf, p.x) == pytest.approx(1, abs=1e-5)


@pytest.mark.filterwarnings("ignore:The small-delay step may be off")
@pytest.mark.parametrize("delay", [0.1, 0.2])
def test_a_delay_at_a_wall_warns_once_the_risk_is_a_fifth_off(delay):
    problem = walled(-1, 0, 0, safe=(None, 1)), dw.Noise(1), dw.Control(1, delay)
    p, truth = (dw.solve(*problem, method) for method in ("m2", "full"))
    assert bool(p.warning) == (p.risk > 1.2 * truth.risk) == (delay == 0.2)


@pytest.mark.parametrize(("mean", "std"), [(0, 0), (0.1, 0.3), (2, 0.1)])
def test_a_wall_folds_a_transient_of_an_odd_drift(mean, std):
    e = dw.evolve(walled(0, 1, 0.5), dw.Noise(1), times=[0.7], mean=mean, std=std)
    kept = math.exp(-0.7)
    law = stats.norm(mean * kept, math.sqrt((std * kept) ** 2 + (1 - kept**2) / 2))
    assert l1_to_function(e.x, e.pdf[0], law.pdf(e.x) + law.pdf(-e.x)) < 2e-4
    assert e.warning is None


@pytest.mark.parametrize("method", ["m2", "joint"])
def test_without_a_well_the_risk_needs_a_safe_region(method):
    forcing = dw.Noise(1, 0.2), dw.Control(2)
    law = stats.norm(0, (2 * 1.2) ** -0.5)
    with pytest.warns(dw.ValidityWarning, match="no well.*`safe`"):
        p = dw.solve(line(0, -1, target=0), *forcing, method)
    assert (math.isnan(p.risk), p.variance) == (True, pytest.approx(law.var(), rel=1e-3))
    p = dw.solve(line(0, -1, target=0, safe=(None, 1)), *forcing, method)
    assert (p.risk, p.warning) == (pytest.approx(law.sf(1), rel=1e-3), None)
    with pytest.raises(dw.SolverError, match="no stationary state"):
        dw.solve(line(0, -1, target=0), forcing[0], method=method)


@pytest.mark.parametrize("method", ["m2", "joint"])
def test_a_negative_gain(linear, method):
    p = dw.solve(linear, dw.Noise(1, 0.2), dw.Control(-0.5, 0.1), method)
    assert p.variance == pytest.approx(linear_variance(1, -0.5, 0.1, 1, 0.2), rel=0.01)
    assert p.warning is None
    with pytest.raises(dw.SolverError, match="no stationary state"):
        dw.solve(linear, dw.Noise(1, 0.2), dw.Control(-1.5), method)


@pytest.mark.parametrize("delay", [0.1, 0.5, 2, 10])
def test_the_warning_follows_the_error_of_a_negative_gain(linear, delay):
    p = dw.solve(linear, dw.Noise(1), dw.Control(-0.5, delay))
    error = abs(math.log(p.variance / linear_variance(1, -0.5, delay, 1, 0)))
    assert bool(p.warning) == (error > 0.04) == (delay > 1)


def test_a_negative_gain_can_turn_the_target_into_a_barrier():
    def weight(x, power):
        return x**power * math.exp(2 * (x**2 / 2 - x**4 / 4 + 1.5 * (x - 1) ** 2) / 1.5**2)

    p = dw.solve(dw.BISTABLE, dw.Noise(1.5), dw.Control(-3))
    assert p.mean == pytest.approx(quad(weight, -9, 9, (1,))[0] / quad(weight, -9, 9, (0,))[0])


def test_a_ramp():
    e = dw.evolve(dw.Model(drift="t - x", target=0), dw.Noise(1), times=[1, 4], mean=0, std=0)
    mean, variance = moments(e)
    assert mean == pytest.approx(e.times - 1 + np.exp(-e.times), abs=1e-4)
    assert variance == pytest.approx((1 - np.exp(-2 * e.times)) / 2, rel=1e-3)
    assert e.warning is None
    with pytest.raises(dw.InputError, match=r"time t.*evolve"):
        dw.solve(e.problem.model, dw.Noise(1))


def test_a_short_late_pulse_is_not_stepped_over():
    model = dw.Model(drift="10*exp(-((t - 20)/0.02)^2) - x", target=0)
    e = dw.evolve(model, dw.Noise(1), times=[21], mean=0, std=0.5)
    assert moments(e)[0] == pytest.approx(0.2 * math.pi**0.5 * math.exp(0.02**2 / 4 - 1), abs=3e-4)


@pytest.mark.parametrize("s_cor", [0, 0.5])
def test_a_linear_model_with_varying_coefficients_is_exact(s_cor):
    """The variance v and the covariance c of state and noise obey two equations."""
    model = dw.Model(drift="-(1 + cos(t))*x", coupling="2 + sin(3*t)", target=0)

    def slopes(t, y):
        (v, c), k, g = y, 1 + math.cos(t), 2 + math.sin(3 * t)
        if not s_cor:
            return [g * g - 2 * k * v, 0]
        return [2 * g * c - 2 * k * v, g / (2 * s_cor) - (k + 1 / s_cor) * c]

    exact = solve_ivp(slopes, (0, 3), [1, 0], t_eval=[1, 3], rtol=1e-8).y[0]
    e = dw.evolve(model, dw.Noise(1, s_cor), times=[1, 3], mean=0, std=1)
    assert moments(e)[1] == pytest.approx(exact, rel=5e-4)


def test_noise_that_is_switched_on_gradually():
    model = dw.Model(drift="0", coupling="sqrt(t)", target=0)
    e = dw.evolve(model, dw.Noise(1), times=[2], mean=0, std=0)
    assert l1_to_function(e.x, e.pdf[0], stats.norm(0, 2**0.5).pdf(e.x)) < 2e-4


def test_an_early_narrow_density_is_as_good_as_a_late_wide_one():
    e = dw.evolve(line(0, 0, target=0), dw.Noise(1), times=[0, 0.01, 100], mean=0, std=0.1)
    for time, pdf in zip(e.times, e.pdf, strict=True):
        exact = stats.norm(0, (0.01 + time) ** 0.5).pdf(e.x)
        assert l1_to_function(e.x, pdf, exact) < 2 * e.error < 2e-4


def test_a_ramp_through_a_fold_loses_the_mass_for_good():
    model = dw.Model(drift="1 - t/10 - x^2", target=1)
    with pytest.warns(dw.ValidityWarning, match="for good"):
        e = dw.evolve(model, dw.Noise(0.1), times=[8, 20], mean=1, std=0.05)
    assert np.trapezoid(e.pdf, e.x) == pytest.approx([1, 0], abs=1e-4)


def test_a_steady_flow_is_followed_however_far():
    e = dw.evolve(line(1, 0, target=0), dw.Noise(1), times=[60], mean=0, std=3)
    assert l1_to_function(e.x, e.pdf[0], stats.norm(60, 69**0.5).pdf(e.x)) < 1e-3


@pytest.mark.parametrize("noise", [dw.Noise(1), dw.Noise(1, 0.1)])
def test_a_zero_of_the_coupling_that_moves_is_refused(noise):
    model = dw.Model(drift="1 - x", coupling="x + t", target=1)
    with pytest.raises(dw.SolverError, match="snapshots"):
        dw.evolve(model, noise, times=[2], mean=1, std=0.1)


def test_delayed_terms_are_refused_with_a_method_that_takes_them():
    problem = dw.Model(drift="10 - 4*x - 2*x(t - 1)", target=5 / 3), dw.Noise(0.1)
    for method in METHODS:
        with pytest.raises(dw.InputError, match=r"only in the feedback.*use simulate"):
            dw.solve(*problem, method=method)
    with pytest.raises(dw.InputError, match=r"only in the feedback.*use snapshots"):
        dw.evolve(*problem, times=[1], mean=1, std=0.1)
