import pytest

import delaywell as dw
from delaywell.model.problem import Problem


def test_a_models_own_gain_is_not_the_controls():
    model = dw.Model(drift="-gain*x", target=0, parameters={"gain": 2, "sigma": 7})
    problem = Problem(model, dw.Noise(0.5), dw.Control(3, 0.1))
    names = "gain", "control.gain", "sigma", "noise.sigma"
    assert [problem.value(name) for name in names] == [2, 3, 7, 0.5]
    changed = problem.with_values({"gain": 4, "noise.sigma": 1})
    assert [changed.value(name) for name in names] == [4, 3, 7, 1]
    assert problem.with_values({"control.gain": 1}) == Problem(
        model, dw.Noise(0.5), dw.Control(1, 0.1)
    )


def test_a_bare_name_is_never_the_controls():
    with pytest.raises(dw.InputError, match=r"Did you mean 'control\.gain'"):
        Problem(dw.BISTABLE, dw.Noise(1)).value("gain")


def test_a_filter_has_no_sigma():
    problem = Problem(dw.BISTABLE, dw.Filter.ornstein_uhlenbeck([1]))
    assert problem.with_values({"control.delay": 1}).forcing == problem.forcing
    with pytest.raises(dw.InputError, match="A Filter has no"):
        problem.with_values({"noise.sigma": 1})
