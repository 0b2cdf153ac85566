"""A safe interval that the user gives, in the model and in the theory."""

import math

import pytest
from scipy import stats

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
        (0.5, "Give a list"),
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
