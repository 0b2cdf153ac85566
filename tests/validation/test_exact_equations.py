"""Equations as people write them, each against a value that was found without this simulator."""

import math

import numpy as np
import pytest
from cases import linear_variance
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import delaywell as dw

pytestmark = pytest.mark.filterwarnings("ignore:.*the risk is undefined:delaywell.ValidityWarning")


def ito(sigma):
    return dw.Noise(sigma, calculus="ito")


def agrees(result, name, exact, bias):
    """Within four standard errors, beyond this share of the exact value."""
    value, error = getattr(result, name), getattr(result, f"{name}_stderr")
    return bool(np.all(np.abs(value - exact) < 4 * error + bias * np.abs(exact)))


def test_a_linear_delayed_drift_has_its_exact_moments_and_no_risk():
    model = dw.Model(drift="10 - 4*x - 2*x(t - 1)", target=5 / 3)
    with pytest.warns(dw.ValidityWarning, match="no barrier.*risk is undefined.*safe="):
        h = dw.simulate(model, dw.Noise(0.1), paths=4000)
    assert linear_variance(4, 2, 1, 0.1, 0) == pytest.approx(0.0014194, rel=1e-4)
    assert h.stationary
    assert agrees(h, "mean", 5 / 3, 0)
    assert agrees(h, "variance", 0.0014194, 0.003)
    assert not agrees(h, "variance", 0.1**2 / 12, 0.003)  # without the delay
    assert math.isnan(h.risk)
    assert math.isnan(h.escape_rate)


def test_ito_noise_on_a_delayed_drift():
    """The variance V solves V = 0.14194 (1.69 V + (1.1 - 1.3 × 5/3)²)."""
    model = dw.Model(drift="10 - 4*x - 2*x(t - 1)", coupling="1.1 - 1.3*x", target=5 / 3)
    h = dw.simulate(model, ito(1), paths=4000)
    assert agrees(h, "mean", 5 / 3, 0.002)
    assert agrees(h, "variance", 0.2125, 0.003)


def pure_delay(k, **options):
    return dw.Model(drift="-k*x(t - 1)", parameters={"k": k}, target=0, **options)


def test_a_pure_delay_has_a_variance_and_a_risk_outside_a_safe_interval():
    exact = (1 + math.sin(1)) / (2 * math.cos(1))  # Küchler and Mensch's formula: 1.7041
    h = dw.simulate(pure_delay(1, safe=(None, 2)), dw.Noise(1), paths=4000)
    assert agrees(h, "variance", exact, 0.003)
    assert agrees(h, "risk", stats.norm.sf(2 / exact**0.5), 0.003)
    assert h.warning is None


def logistic(delay):
    return dw.Model(
        drift="N*(1 - N(t - tau))", coupling="N", variable="N", parameters={"tau": delay}, target=1
    )


@pytest.mark.parametrize(
    ("delay", "noise", "mean"),
    [(1, ito(0.3), 0.955), (1, dw.Noise(0.3), 1), (2, ito(0.2), 0.98), (2, dw.Noise(0.001), 1)],
    ids=["Itô", "Stratonovich", "a limit cycle", "a cycle that noise hardly spreads"],
)
def test_the_delayed_logistic_equation(delay, noise, mean):
    """As log N does not drift, the mean is 1, less σ²/2 in Itô's sense."""
    h = dw.simulate(logistic(delay), noise, paths=2000)
    assert h.stationary
    assert agrees(h, "mean", mean, 0.001)
    assert h.below + h.above < 1e-3 * h.counts.sum()


def test_mackey_glass():
    """The values, each ± 0.0001, are from a long run of another integrator."""
    model = dw.Model(drift="0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x", target=1)
    with pytest.warns(dw.ValidityWarning, match="own attractor.*equilibrium at 1 unstable"):
        h = dw.simulate(model, dw.Noise(0.02), paths=1000)
    assert h.stationary
    assert agrees(h, "mean", 0.9279, 0.001)
    assert agrees(h, "variance", 0.0547, 0.003)


@pytest.mark.filterwarnings("error")
def test_a_square_root_diffusion_has_its_gamma_moments_without_complaint():
    model = dw.Model(drift="0.1*(0.042 - x)", coupling="sqrt(x)", target=0.042)
    h = dw.simulate(model, ito(0.08), paths=10_000)
    assert agrees(h, "mean", 0.042, 0.002)
    assert agrees(h, "variance", 0.042 * 0.08**2 / 0.2, 0.003)
    assert h.below == 0


def test_a_kinked_drift_has_the_risk_of_quadrature():
    h = dw.simulate(dw.Model(drift="0.2 - abs(1 - x)*x", target=0.276), dw.Noise(0.2), paths=2000)
    assert agrees(h, "risk", 0.702026, 0.003)


def test_a_wall_gives_the_mean_of_quadrature():
    drift = "x*(1 - x) - 0.24*x^2/(0.01 + x^2)"
    model = dw.Model(drift=drift, target=0.05, domain=(0, None), boundary="reflect")
    with pytest.warns(dw.ValidityWarning, match="No path left"):
        h = dw.simulate(model, dw.Noise(0.01), paths=4000)
    assert h.stationary  # although a path in the other well, which is empty, would never leave it
    assert agrees(h, "mean", 0.048453, 0.002)


def test_a_drift_into_a_wall_has_an_exponential_density():
    model = dw.Model(drift="-1", target=0, domain=(0, None), boundary="reflect")
    h = dw.simulate(model, dw.Noise(1), paths=4000)
    assert agrees(h, "mean", 0.5, 0.002)
    assert (h.edges[0], h.below) == (0, 0)


def test_a_delay_that_makes_paths_grow_is_named_as_the_cause():
    with pytest.raises(dw.SolverError, match=r"without bound.*equilibrium at 0 unstable"):
        dw.simulate(pure_delay(4), dw.Noise(1))


@pytest.mark.filterwarnings("ignore:.*begin afresh")
@pytest.mark.parametrize(
    ("model", "sigma", "time"),
    [
        (
            {"drift": "-k*x", "parameters": {"k": 1}, "target": 0, "safe": (None, 0.5)},
            0.2**0.5,
            5.2407,
        ),
        ({"drift": "0.5 - x^2", "target": 0.7, "safe": (-3, None)}, 0.6, 69.14),
        ({"drift": "-k*x", "parameters": {"k": 0}, "target": 0, "safe": (-1, 2)}, 1, 2),
    ],
    ids=["a well", "a fold", "Brownian motion"],
)
def test_the_mean_time_to_a_safe_edge_is_that_of_quadrature(model, sigma, time):
    h = dw.simulate(dw.Model(**model), dw.Noise(sigma), paths=20_000)
    assert agrees(h, "escape_rate", 1 / time, 0.015)


@pytest.mark.filterwarnings("ignore:.*begin afresh")
@pytest.mark.parametrize("speed", [1e-8, 1e8])
def test_a_steady_drift_reaches_an_edge_in_any_unit_of_time(speed):
    model = dw.Model(drift="k", parameters={"k": speed}, target=0, safe=(None, 2.1))
    h = dw.simulate(model, dw.Noise(0.01 * speed**0.5), paths=256)
    assert agrees(h, "escape_rate", speed / 2.1, 0.015)


@pytest.fixture(scope="module")
def inertial():
    return dw.simulate_system(oscillator(), dw.Noise(0.5), paths=2000)


def oscillator(**options):
    fields = {"drift": ["v", "x - x^3 - v/2"], "variables": ["x", "v"], "coupling": [[0], [1]]}
    return dw.System(**fields, target=[1, 0], **options)


def test_an_inertial_oscillator_has_boltzmanns_joint_density(inertial):
    x, v, pdf = inertial.joint()
    centres = [(edges[1:] + edges[:-1]) / 2 for edges in (x, v)]
    exact = np.outer(np.exp(2 * centres[0] ** 2 - centres[0] ** 4), np.exp(-2 * centres[1] ** 2))
    shares = pdf * np.outer(np.diff(x), np.diff(v))
    assert shares.sum() == pytest.approx(1, abs=1e-3)
    assert np.abs(shares - exact / exact.sum()).sum() < 0.05
    assert (inertial.joint("v")[2] == pdf.T).all()
    # The second moment of x, by quadrature, is 0.83275.
    assert agrees(inertial, "covariance", np.diag([0.83275, 0.25]), 0.003)
    assert agrees(inertial, "risk", 0.5, 0)
    assert inertial.warning is None


def test_a_joint_density_is_drawn_for_two_named_variables(inertial):
    axes = inertial.plot_joint("v", "x", Figure().subplots())
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$v$", "$x$")
    for names in (("x", "x"), ("x", "y")):
        with pytest.raises(dw.InputError, match="two different variables"):
            inertial.joint(*names)


def test_a_safe_condition_replaces_the_basin():
    m = dw.simulate_system(oscillator(safe="x > 0 and v < 0.5"), dw.Noise(0.5), paths=1000)
    assert agrees(m, "risk", 1 - stats.norm.cdf(1) / 2, 0.003)


def test_predator_and_prey_never_leave_their_basin():
    """As log y does not drift, the prey's mean is 1 + σ²/2."""
    fields = {"drift": ["x*(1 - x/3 - y)", "y*(x - 1)"], "coupling": [["x", 0], [0, "y"]]}
    system = dw.System(**fields, variables=["x", "y"], target=[1, 0.66])
    with pytest.warns(dw.ValidityWarning, match="No path left"):
        m = dw.simulate_system(system, ito(0.2), paths=256)
    assert m.risk == 0
    assert agrees(m, "mean", np.array([1.02, 0.64]), 0.002)


def test_an_epidemic_keeps_its_population():
    fields = {"drift": ["R/4 - 2*S*I", "2*S*I - I", "I - R/4"], "coupling": [["-I"], ["I"], [0]]}
    system = dw.System(**fields, variables=["S", "I", "R"], target=[0.5, 0.1, 0.4])
    m = dw.simulate_system(system, ito(0.05), paths=256)
    assert m.stationary
    assert m.mean.sum() == pytest.approx(1, abs=1e-6)


def test_a_target_between_two_wells_that_never_mix_is_not_stationary():
    model = dw.Model(**dw.BISTABLE.definition | {"target": 0})
    with pytest.warns(dw.ValidityWarning, match="remember their starts.*not in a well"):
        assert not dw.simulate(model, dw.Noise(0.1), paths=64).stationary


@pytest.mark.parametrize("sigma", [0.5, 0.003])
def test_a_limit_cycle_of_a_vector_field(sigma):
    """Rotation leaves the radial density alone, so r² is a normal cut off at 0."""
    drift = ["x - 2*y - x*(x^2 + y^2)", "y + 2*x - y*(x^2 + y^2)"]
    cycle = dw.System(drift=drift, variables=["x", "y"], target=[0, 0])
    m = dw.simulate_system(cycle, dw.Noise(sigma), paths=2000)
    square = stats.truncnorm(-1 / sigma, np.inf, loc=1, scale=sigma).mean()
    assert m.stationary
    assert np.abs(m.covariance - square / 2 * np.eye(2)).max() < 0.004
    assert np.abs(m.mean).max() < 0.004
    assert math.isnan(m.risk)


def test_an_ito_transient_from_an_exact_point():
    """Kloeden and Platen's solution is x = tanh(atanh(0.1) - t + 0.8 W), whose mean is -0.557."""
    model = dw.Model(drift="-(1 + 0.64*x)*(1 - x^2)", coupling="1 - x^2", target=0.1)
    s = dw.snapshots(model, ito(0.8), times=[0, 1], mean=0.1, std=0, paths=100_000)
    exact = stats.norm(math.atanh(0.1) - 1, 0.8).expect(np.tanh)
    assert (s.mean[0], s.variance[0]) == pytest.approx((0.1, 0), abs=1e-8)
    assert abs(s.mean[1] - exact) < 4 * s.mean_stderr[1] + 0.001
    assert s.pdf @ np.diff(s.edges) == pytest.approx(1)


def ramp():
    return dw.Model(drift="t - x", target=0)


def test_time_in_the_drift():
    t = np.array([0.37, 1, math.pi])
    s = dw.snapshots(ramp(), dw.Noise(1), times=t, mean=0, paths=50_000)
    assert (s.times == t).all()
    assert agrees(s, "mean", t - 1 + np.exp(-t), 0.002)
    assert agrees(s, "variance", (1 - np.exp(-2 * t)) / 2, 0.003)


def test_brownian_motion_from_a_point_needs_no_small_step():
    model = dw.Model(drift="-k*x", parameters={"k": 0}, target=0)
    s = dw.snapshots(model, dw.Noise(1), times=[0, 1e12], mean=0, paths=10_000)
    assert s.variance == pytest.approx([0, 1e12], rel=0.05, abs=1e3)
    assert np.ptp(np.diff(s.edges)) < 1  # the point at time 0 has not drawn the bins to itself


def test_a_stationary_method_refuses_time():
    with pytest.raises(dw.InputError, match=r"time t.*snapshots"):
        dw.simulate(ramp(), dw.Noise(1))


def test_a_ramp_through_a_fold_loses_its_paths_and_says_so():
    model = dw.Model(drift="1 - t/10 - x^2", target=1)
    with pytest.warns(dw.ValidityWarning, match="At time 20, 100.0% .* run away"):
        s = dw.snapshots(model, dw.Noise(0.1), times=[2, 20], mean=1, paths=1000)
    assert s.pdf @ np.diff(s.edges) == pytest.approx([1, 0], abs=2e-3)
    assert np.isnan(s.mean).tolist() == [False, True]
    with pytest.warns(dw.ValidityWarning, match="5 of 5 paths are lost.*infinity"):
        t = dw.trajectories(model, dw.Noise(0.01), duration=20)
    # Without noise x = u'/u for an Airy function u, whose first zero is at 2.3381.
    lost_at = t.times[np.isnan(t.x).argmax(axis=1)]
    assert lost_at == pytest.approx(10 + 2.3381 * 10 ** (1 / 3), abs=0.15)


def test_a_negative_gain(linear):
    h = dw.simulate(linear, dw.Noise(1), dw.Control(-0.5, 0.7), paths=10_000)
    assert agrees(h, "variance", linear_variance(1, -0.5, 0.7, 1, 0), 0.003)


def test_trajectories_have_the_law_of_the_process(linear):
    t = dw.trajectories(linear, dw.Noise(1), duration=2, paths=3000, start=3.0)
    assert t.x.shape == (3000, len(t.times))
    assert (t.times[[0, -1]].tolist(), set(t.x[:, 0])) == ([0, 2], {3})
    assert np.abs(t.x.mean(axis=0) - 3 * np.exp(-t.times)).max() < 0.04
    assert (np.diff(t.x) ** 2).sum(axis=1).mean() == pytest.approx(2, rel=0.02)
    few, other = (dw.trajectories(linear, dw.Noise(1), duration=2, start=3, seed=s) for s in (0, 1))
    assert (few.x == t.x[:5]).all()
    assert (few.x != other.x).any()


def test_trajectories_of_a_system_have_an_axis_for_its_variables():
    t = dw.trajectories(oscillator(), dw.Noise(0.01), duration=40, paths=2, start=[-0.5, 0])
    assert t.x[:, -1] == pytest.approx(np.array([[-1, 0]] * 2), abs=0.05)
    frame = t.to_frame()
    assert (frame.x[(frame.path == 1) & (frame.variable == "v")] == t.x[1, :, 1]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": -1}, "N = -1 is beyond"),
        ({"start": [1, 2]}, "Give a number"),
        ({"duration": 0}, "positive"),
        ({"duration": 1e12}, "steps"),
        ({"paths": 10**7}, "use snapshots"),
    ],
)
def test_bad_trajectories_get_their_cause(options, words):
    with pytest.raises(dw.InputError, match=words):
        dw.trajectories(logistic(1), ito(0.3), **{"duration": 5} | options)


@pytest.mark.parametrize(
    "run",
    [
        lambda *problem: dw.simulate(*problem, paths=64),
        lambda *problem: dw.snapshots(*problem, times=[1], mean=1, paths=64),
        lambda *problem: dw.trajectories(*problem, duration=5),
    ],
    ids=["simulate", "snapshots", "trajectories"],
)
def test_a_result_names_its_calculus_and_its_variable(run, linear):
    for noise, name in ((ito(0.3), "Itô"), (dw.Noise(0.3), "Stratonovich")):
        result = run(logistic(1), noise)
        assert f"calculus={noise.calculus!r}" in repr(result)
        assert {result.table_row()["calculus"], *result.to_frame().calculus} == {noise.calculus}
        texts = {text.get_text() for text in result.plot(Figure().subplots()).findobj(Text)}
        assert {f"{name} calculus", "State $N$"} <= texts
    assert "calculus" not in repr(run(linear, ito(0.3)))
