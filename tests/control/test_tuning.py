"""`tune` with real simulations, on linear equations whose risks and costs have closed forms."""

import math

import matplotlib.figure
import pytest
from scipy.integrate import dblquad
from scipy.special import erfc, erfcinv

import delaywell as dw
from benchmarks.tune_cases import GAINS, LEAST_COSTS, MAX_RISK, ROLL, SIGMA, roll
from delaywell.control import tuning
from delaywell.control.cost import Cost
from delaywell.control.evaluation import Limit
from delaywell.model.problem import Problem

WELL = dw.Model(drift="-k*x", parameters={"k": 1}, target=0, safe=(-1, 1))
NOISE, RISK = dw.Noise(0.5), Limit("risk", 1e-5)
LEAST_RATE = (0.5 * erfcinv(1e-5)) ** 2  # the k at which the risk, erfc(√k / σ), is 1e-5


def tuned(model=WELL, noise=NOISE, control=None, **options):
    defaults = {"vary": {"k": (-2, 4)}, "cost": "k", "max_risk": 1e-5, "threads": 1}
    return dw.tune(model, noise, control, **defaults | options)


@pytest.fixture(scope="module")
def best():
    return tuned(noise=dw.Noise(0.1), cost="(k*x)^2", across={"noise.sigma": [0.4, 0.5]})


def test_the_limit_holds_in_the_worst_case_at_the_least_cost(best):
    k = best.parameters["k"]
    assert best.met
    assert LEAST_RATE < k < 1.03 * LEAST_RATE
    assert best.cost == pytest.approx(k * 0.5**2 / 2, abs=4 * best.cost_stderr)
    assert best.result.problem.value("noise.sigma") == 0.5
    assert best.result.problem.value("k") == k
    assert best.result.risk + 2 * best.result.risk_stderr <= 1e-5
    assert not best.on_edge


def test_every_case_is_confirmed_with_a_seed_of_its_own(best):
    seeds = [trial.seed for trial in best.trials if trial.stage != "screen"]
    assert len(set(seeds)) == len(seeds)
    chosen = best.to_frame().query("chosen")
    assert list(chosen["noise.sigma"]) == [0.4, 0.5]
    assert (chosen.risk_bound <= 1e-5).all()


def test_values_without_a_well_cost_no_run(best):
    unstable = [trial for trial in best.trials if trial.parameters["k"] <= 0]
    assert unstable
    assert {trial.stage for trial in unstable} == {"screen"}


def test_the_plot_shows_the_limit_and_the_choice(best):
    left, right = matplotlib.figure.Figure().subplots(1, 2)
    lines = {line.get_label(): line.get_xydata() for line in best.plot(left).lines}
    assert lines["Limit"][0, 0] == 1e-5
    assert lines["Chosen"].tolist() == [[best.result.risk, best.cost]]
    assert best.plot_values(ax=right).get_xlim() == (-2, 4)
    with pytest.raises(dw.InputError, match="Name one or two of k"):
        best.plot_values("x")


def test_a_limit_out_of_reach_gives_the_safest_values_and_names_the_edge():
    found = tuned(vary={"k": (0.5, 1.5)})
    assert (found.met, found.parameters, found.on_edge) == (False, {"k": 1.5}, ("k",))
    assert found.result.risk == pytest.approx(erfc(math.sqrt(1.5) / 0.5), rel=0.2)
    assert "No values that were tried" in found.message
    assert "upper edge" in found.message


def test_the_strongest_noise_for_a_probability_within_a_time():
    """Brownian motion passes 1 by the time 2 with the probability erfc(1 / 2σ)."""
    free = dw.Model(drift="0", target=0, safe=(None, 1.5))
    found = dw.tune(
        free,
        NOISE,
        vary={"noise.sigma": (0.1, 0.4)},
        cost="-noise.sigma",
        max_probability=1e-3,
        within=2,
        start=0.5,
        threads=1,
    )
    assert found.met
    assert 0.97 < found.parameters["noise.sigma"] * 2 * erfcinv(1e-3) < 1
    assert found.cost == -found.parameters["noise.sigma"]


def test_the_least_gain_for_an_escape_rate():
    """The mean time to leave is Kramers' double integral, here for k + gain = 2.5."""
    mean_time = dblquad(lambda y, x: math.exp(10 * (x * x - y * y)), 0, 1, 0, lambda x: x)[0] * 8
    found = tuned(
        control=dw.Control(1),
        vary={"control.gain": (0, 3)},
        cost="control.gain + 1",
        max_risk=None,
        max_rate=1 / mean_time,
    )
    assert found.met
    assert 2.5 < found.cost < 1.03 * 2.5


def mean_cost(text, model, limit=RISK, control=None, noise=NOISE):
    problem = Problem.of(model, noise, control)
    return Cost.of(text, problem, limit).mean(problem, {}, limit, 0.005, 0)


@pytest.mark.parametrize(
    ("text", "model", "limit", "exact"),
    [
        # A delay that the equation does not hold: the autocovariance.
        ("x*x(t - 0.37)", dw.Model(drift="-x", target=0), RISK, 0.125 * math.exp(-0.37)),
        # Only the safe half counts, over which |x| has this mean.
        ("x", dw.Model(drift="-x", target=0.1, safe=(0, None)), RISK, math.sqrt(0.25 / math.pi)),
        # From the start to a time: short, far beyond the paths that are run, and with the time.
        ("x", dw.Model(drift="-x", target=0), Limit("", 1, 2, 3), 1.5 * (1 - math.exp(-2))),
        ("x + 1", dw.Model(drift="-x", target=0), Limit("", 1, 300, 30), 1.1),
        ("t*x", dw.Model(drift="1", target=0), Limit("", 1, 3), 3),
    ],
)
def test_the_mean_cost(text, model, limit, exact):
    cost = mean_cost(text, model, limit)
    assert cost.stderr < 0.01 * exact
    assert cost.value == pytest.approx(exact, abs=4 * cost.stderr + 0.002 * exact)


def test_the_mean_effort_of_a_delayed_law():
    cost = mean_cost("u^2", ROLL, noise=dw.Noise(SIGMA))
    assert cost.value == pytest.approx(roll((0.2, 0.6), 0.4)[1], abs=4 * cost.stderr)
    assert abs(cost.value - roll((0.2, 0.6), 0)[1]) > 10 * cost.stderr


def test_a_mean_cost_warns_of_a_second_safe_well():
    both = dw.Model(drift="x - x^3", target=1, safe=(-3, 3))
    assert "Several wells" in mean_cost("x", both, noise=dw.Noise(0.1)).warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"k": (1, 1)}}, "range of k"),
        ({"vary": {"k": (1, 2, 3)}}, "range of k"),
        ({"vary": {"k": (0, math.inf)}}, "finite"),
        ({"vary": {}}, "from 1 to 4"),
        ({"vary": ["k"]}, "Give a mapping"),
        ({"vary": {"gain": (0, 1)}}, "control.gain"),
        ({"across": {"q": [1]}}, "no 'q'"),
        ({"across": {"k": [1]}}, "both vary and across"),
        ({"across": {"noise.sigma": []}}, "no value"),
        ({"across": {"noise.sigma": [0.5, -1]}}, "sigma is -1"),
        ({"cost": "kk"}, "kk"),
        ({"cost": "2"}, "constant"),
        ({"cost": "t*x"}, "holds the time"),
        ({"cost": "control.shift"}, "Give a number"),
        ({"max_risk": None}, "No limit"),
        ({"max_rate": 1e-3}, "max_risk and max_rate"),
        ({"max_risk": 1}, "under 1"),
        ({"max_risk": 1e-20}, "at least 1e-15"),
        ({"within": 3}, "go with max_probability"),
        ({"max_risk": None, "max_probability": 0.1}, "Give within"),
        ({"rtol": 0}, "rtol"),
        ({"model": dw.Model(drift="-k*x + t", parameters={"k": 1}, target=0)}, "max_probability"),
    ],
)
def test_a_bad_request_is_refused_before_any_run(options, message, monkeypatch):
    monkeypatch.setattr(tuning, "simulated", None)
    with pytest.raises(dw.InputError, match=message):
        tuned(**options)


def test_ranges_in_which_the_well_is_gone_give_no_values():
    fold = dw.Model(drift="k - x^2", parameters={"k": 1}, target=1, safe=(0, None))
    found = tuned(fold, vary={"k": (-2, -1)})
    assert (found.met, found.result) == (False, None)
    assert math.isnan(found.parameters["k"])
    assert "vanished" in found.message


@pytest.mark.long
def test_two_gains_across_two_delays():
    delays = 0.2, 0.45
    found = tuned(
        ROLL, dw.Noise(SIGMA), vary=GAINS, cost="u^2", max_risk=MAX_RISK, across={"tau": delays}
    )
    risks, costs = zip(*(roll([*found.parameters.values()], tau) for tau in delays), strict=True)
    assert found.met
    assert max(risks) <= MAX_RISK
    assert max(costs) < 1.03 * LEAST_COSTS[delays]
