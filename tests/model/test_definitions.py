import json
import pickle

import numpy as np
import pytest

import delaywell as dw
from delaywell.model.problem import Problem

ROLL = {
    "variables": ["x", "v"],
    "coupling": [[0], [1]],
    "target": [0, 0],
    "parameters": {"kp": 0.2, "kd": 0.6, "tau": 0.4, "top": 0.5},
}
LAW = {"u": "top*tanh(demand/top)", "demand": "kp*x(t - tau) + kd*v(t - tau)"}


def roll(**changes):
    given = {"drift": ["v", "-0.2*v - x + x^3 - u"], "definitions": LAW, "safe": "abs(x) < 2*top"}
    return dw.System(**ROLL | given | changes)


def test_definitions_give_the_equation_that_is_written_out():
    law = "top*tanh((kp*x(t - tau) + kd*v(t - tau))/top)"
    plain = dw.System(**ROLL, drift=["v", f"-0.2*v - x + x^3 - {law}"])
    assert roll().drift_formulas == plain.drift_formulas
    assert roll().delays == (0.4,)
    assert roll().definitions["u"] == "top * tanh(demand / top)"


@pytest.mark.parametrize(
    ("drift", "definitions", "plain"),
    [
        ("-u(t - 1)", {"u": "x + x(t - 2)*t"}, "-(x(t - 1) + x(t - 1 - 2)*(t - 1))"),
        ("-x(t - lag)", {"lag": "2*half", "half": 0.25}, "-x(t - 0.5)"),
        ("-u(t)", {"u": "x", "unused": "t*x(t - 1)"}, "-x"),
        ("-e^2*x", {"e": "1 + 1"}, "-4*x"),
    ],
)
def test_a_definition_may_hold_the_past_the_time_or_a_delay(drift, definitions, plain):
    model = dw.Model(drift=drift, definitions=definitions, target=0)
    same = dw.Model(drift=plain, target=0)
    assert model.drift_formula == same.drift_formula
    assert (model.delays, model.timed) == (same.delays, same.timed)


DOUBLING = {f"a{k}": f"a{k + 1} + a{k + 1}" for k in range(60)} | {"a60": "x"}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"definitions": {"a": "b", "b": "c + 1", "c": "a"}}, "circle: a uses b uses c uses a"),
        ({"definitions": {"a": "a(t - 1)"}}, "circle: a uses a"),
        ({"definitions": {"x": "1"}}, "'x' has the name of a variable"),
        ({"definitions": {"k": "1"}, "parameters": {"k": 1}}, "'k' has the name of"),
        ({"definitions": {"t": "1"}}, "'t' has the name of"),
        ({"definitions": {"a": "y"}}, "definition a = 'y' uses the unknown symbol"),
        ({"definitions": {"a": "1/b", "b": "0"}}, "finite|zero"),
        ({"definitions": ["a"]}, "in a mapping"),
        ({"definitions": DOUBLING}, "too long once its definitions"),
        ({"definitions": {"a": "x(t - 1)"}, "safe": "a < 1"}, "holds the past"),
        ({"safe": "t < 1"}, "holds no variable"),
        ({"safe": "sin(x) < 0.5"}, "no plain interval"),
        ({"safe": "x < k", "parameters": {"k": -1}}, "does not hold the target"),
    ],
)
def test_faulty_definitions_and_conditions_are_refused(given, message):
    with pytest.raises(dw.InputError, match=message):
        dw.Model(drift="-x", target=0, **given)


@pytest.mark.parametrize(
    ("safe", "before", "after"),
    [
        ("x < top", (-np.inf, 2), (-np.inf, 6)),
        ("abs(x) < top/2", (-1, 1), (-3, 3)),
        ("room > 0", (-2, 1), (-3, 2)),
    ],
)
def test_a_models_edge_follows_its_parameters(safe, before, after):
    given = {"parameters": {"top": 2}, "definitions": {"room": "top - x - x^2"}}
    model = dw.Model(drift="-x", target=0, safe=safe, **given)
    assert model.safe_interval == before
    changed = model.with_parameters({"top": 6})
    assert changed.safe_interval == after
    plain = dw.Model(drift="-x", target=0, safe=after)
    assert dw.solve(changed, dw.Noise(2)).risk == pytest.approx(dw.solve(plain, dw.Noise(2)).risk)
    with pytest.raises(dw.InputError, match="not safe"):
        model.with_parameters({"top": -1})


def test_a_systems_edge_follows_its_parameters():
    states = np.array([[0.9, 1.1], [0, 0]])
    assert roll().is_safe(states).tolist() == [True, False]
    assert roll().with_parameters({"top": 0.6}).is_safe(states).all()


def oscillator(force, target, safe=None, **parameters):
    given = {"variables": ["x", "v"], "parameters": parameters, "safe": safe}
    return dw.System(drift=["v", force], target=[target, 0], **given)


def test_a_systems_target_follows_its_well():
    system = oscillator("(x - c) - (x - c)^3 + tilt - v", 1, c=0, tilt=0)
    assert system.with_parameters({"tilt": -0.3}).target == (1, 0)
    # The old target is now at the bottom of the other well.
    assert system.with_parameters({"c": 2}).target == (3, 0)
    assert system.with_parameters({"tilt": -0.3849}).wells[0, 0] == pytest.approx(0.5777, abs=1e-4)
    with pytest.raises(dw.InputError, match="vanished at tilt") as caught:
        system.with_parameters({"tilt": -0.385})  # the fold is at -2 / √27 = -0.38490
    assert caught.value.cause == "well_vanished"


def test_a_well_is_followed_among_many_and_through_bifurcations():
    assert oscillator("-sin(x - c) - v", 0, c=0).with_parameters({"c": 20}).target == (20, 0)
    crossed = oscillator("x*(r - x) - v", 1, r=1).with_parameters({"r": -0.7})
    assert crossed.wells[0].tolist() == [0, 0]
    circling = oscillator("(mu - x^2)*v - x", 0, mu=-1).with_parameters({"mu": 0.5})
    assert circling.target == (0, 0)
    assert circling.no_well
    with pytest.raises(dw.InputError, match="at 5, 0, which is not safe"):
        oscillator("-sin(x - c) - v", 0, "abs(x) < 1", c=0).with_parameters({"c": 5})


@pytest.mark.parametrize(
    "noise",
    [
        dw.Filter.ornstein_uhlenbeck([0.5]),
        dw.Filter(drift=["-k*xi1"], diffusion=[[1]], parameters={"k": 2}),
    ],
)
def test_a_definition_as_json_gives_the_same_problem(noise):
    system = roll(series={"F": ([0, 1], [2, 3])})
    stored = json.loads(json.dumps([system.definition, noise.definition]))
    again = Problem(dw.System(**stored[0]), dw.Filter.from_definition(stored[1]))
    assert again == Problem(system, noise) == pickle.loads(pickle.dumps(again))
    assert again.digest == Problem(system, noise).digest
    assert hash(again) == hash(Problem(system, noise))


def test_a_systems_digest_tells_problems_apart_and_not_spellings():
    white, filtered = dw.Noise(1), dw.Filter.ornstein_uhlenbeck([1])
    assert Problem(roll(safe="|x|<2.0*top"), white).digest == Problem(roll(), white).digest
    problems = [
        Problem(roll(), white),
        Problem(roll(), filtered),
        Problem(roll(), filtered, dw.Control(1)),
        Problem(roll(), dw.Filter.ornstein_uhlenbeck([2])),
        Problem(roll(safe="abs(x) < top"), white),
        Problem(roll(definitions=LAW | {"u": "demand"}), white),
        Problem(roll().with_parameters({"kd": 1}), white),
    ]
    assert len({problem.digest for problem in problems}) == len(problems)


def test_a_refusal_prints_no_whole_object():
    with pytest.raises(dw.InputError, match=r"not a System\..* use simulate") as caught:
        dw.solve(roll(), dw.Noise(1))
    assert "tanh" not in str(caught.value)
    with pytest.raises(dw.InputError, match=r"^noise is a Control\. Give a dw\.Noise\.$"):
        dw.solve(dw.BISTABLE, dw.Control(1))
