import math
import pickle

import pytest

import delaywell as dw


def test_the_lasers_landscape():
    landscape = dw.LASER.landscape
    assert landscape.wells == pytest.approx((7.69, 42.0), abs=0.006)
    assert landscape.basin == pytest.approx((19.663, math.inf), abs=5e-4)
    assert (landscape.lower.position, landscape.upper.position) == (0, math.inf)


@pytest.mark.parametrize(
    ("drift", "coupling", "target", "support"),
    [
        ("x - x**3", "1", 1, (-math.inf, math.inf)),
        ("x - x**2", "x", 1, (0, math.inf)),
        ("0.5 - x", "x*(1 - x)", 0.5, (0, 1)),
        ("1 - x", "sqrt(x)", 1, (0, math.inf)),
        ("-x*log(x)", "x", 1, (0, math.inf)),
        ("2 - x", "(x - 1)**2", 2, (1, math.inf)),
    ],
)
def test_the_support_is_found_without_help(drift, coupling, target, support):
    landscape = dw.Model(drift=drift, coupling=coupling, target=target).landscape
    assert (landscape.lower.position, landscape.upper.position) == support


def test_a_middle_well_has_a_barrier_on_each_side():
    landscape = dw.Model(potential="x^2*(x^2 - 2)^2/4", target=0).landscape
    assert landscape.wells == pytest.approx((-(2**0.5), 0, 2**0.5))
    assert landscape.basin == pytest.approx((-((2 / 3) ** 0.5), (2 / 3) ** 0.5))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"drift": "-x", "coupling": "x", "target": 0}, "coupling vanishes"),
        ({"drift": "1 - x", "coupling": "x", "target": 1, "domain": (-1, 3)}, "vanishes at x = 0"),
        ({"drift": "-x", "potential": "x**2", "target": 0}, "exactly one"),
        ({"drift": "-x", "target": math.nan}, "finite"),
        ({"drift": "-x", "target": 0, "domain": (1, 2)}, "does not hold the target"),
        ({"drift": "-k*x", "target": 0, "parameters": {"k": "one"}}, "Give a number"),
    ],
)
def test_a_bad_model_gets_its_cause(arguments, words):
    with pytest.raises(dw.InputError, match=words):
        dw.Model(**arguments)


@pytest.mark.parametrize(
    "build",
    [
        lambda: dw.Noise(-1, 0.1),
        lambda: dw.Noise(1, math.inf),
        lambda: dw.Control(delay=-1),
        lambda: dw.Control(shift="middle"),
        lambda: dw.solve(dw.Noise(1), dw.BISTABLE),
        lambda: dw.solve(dw.BISTABLE, dw.Noise(1), method="m3"),
        lambda: dw.simulate(dw.BISTABLE, dw.Noise(1), paths=0),
        lambda: dw.simulate(dw.BISTABLE, dw.Noise(1), edges=[1, 0]),
        lambda: dw.simulate(dw.BISTABLE, dw.Noise(1), dw.Control(1, 10), dt=1e-6),
        lambda: dw.design(dw.BISTABLE, dw.Noise(1), 0.1, max_risk=2),
    ],
)
def test_bad_input_is_a_value_error_of_ours(build):
    with pytest.raises(dw.InputError) as caught:
        build()
    assert isinstance(caught.value, ValueError)


def test_a_model_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(dw.LASER)) == dw.LASER
