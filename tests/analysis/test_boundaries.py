"""Feller's classification, on both sides of each threshold. The classes are the textbook's."""

import math

import pytest

import delaywell as dw
from delaywell.model.problem import Problem

ITO, STRATONOVICH = "ito", "stratonovich"
# In the distance u from the end: the drift, the coupling, σ, the calculus, and the verdict.
FINITE_ENDS = [
    ("u*(1 - u)", "u", 1.41, ITO, "natural", "returns"),
    ("u*(1 - u)", "u", 1.42, ITO, "natural", "keeps"),
    ("u*(1 - u)", "u", 3, STRATONOVICH, "natural", "returns"),
    ("1 - u", "u", 3, ITO, "entrance", "returns"),
    ("1 - u", "u^p", 1.41, ITO, "entrance", "returns"),
    ("1 - u", "u^p", 1.42, ITO, "regular", "returns"),
    ("u*(1 - u)", "u^p", 0.1, ITO, "exit", "keeps"),
    ("u*(1 - u)", "u^p", 1, STRATONOVICH, "regular", "returns"),
    ("u*(1.1 - u) - 0.1", "u^p", 0.1, ITO, "exit", "keeps"),
    ("u*(1 - u)", "u^(p - 0.2)", 1, ITO, "regular", "keeps"),
    ("1 - u", "u^(p - 0.2)", 1, ITO, "regular", "returns"),
    ("u*(1 - u)", "u^(p + 0.4)", 1, ITO, "exit", "keeps"),
    ("1 - u", "u^(p + 0.05)", 3, ITO, "entrance", "returns"),
    ("1/u - u", "1", 1.41, ITO, "entrance", "returns"),
    ("1/u - u", "1", 1.42, ITO, "regular", "returns"),
    ("-log(u)", "1", 1, ITO, "regular", "passes"),
]


@pytest.mark.parametrize(("drift", "coupling", "sigma", "calculus", "kind", "action"), FINITE_ENDS)
@pytest.mark.parametrize(("origin", "side"), [(0, 1), (0, -1), (7.3, 1), (-2, -1)])
def test_a_finite_end(drift, coupling, sigma, calculus, kind, action, origin, side):
    drift, coupling = (text.replace("u", "(s*(x - c))") for text in (drift, coupling))
    parameters = {"s": side, "c": origin, "p": 0.5}
    model = dw.Model(
        drift=f"s*({drift})", coupling=coupling, parameters=parameters, target=origin + side
    )
    end = Problem(model, dw.Noise(sigma, calculus=calculus)).boundaries[side < 0]
    assert (end.position, end.kind, end.action) == (origin, kind, action)


@pytest.mark.parametrize(
    ("drift", "coupling", "calculus", "kind", "action", "moments"),
    [
        ("1 - x", "1", ITO, "natural", "returns", math.inf),
        ("1 - x^3", "1", ITO, "entrance", "returns", math.inf),
        ("(x - 1)*(x - 3)", "1", ITO, "exit", "keeps", -math.inf),
        ("1 - x", "x", ITO, "natural", "returns", 3),
        ("1 - x", "x^1.5", ITO, "entrance", "returns", 2),
        ("1 - x", "x^1.5", STRATONOVICH, "regular", "returns", 0.5),
        ("(1 - x)*exp(-x)", "1", ITO, "natural", "keeps", -1),
    ],
)
def test_infinity(drift, coupling, calculus, kind, action, moments):
    model = dw.Model(drift=drift, coupling=coupling, target=1)
    ends = Problem(model, dw.Noise(1, calculus=calculus)).boundaries
    assert (ends.upper.kind, ends.upper.action) == (kind, action)
    assert ends.finite_moments == pytest.approx(moments, abs=1e-4)


def test_feedback_moves_a_path_off_an_end_that_would_absorb_it():
    model = dw.Model(drift="x*(1 - x)", coupling="sqrt(x)", target=1)
    problem = Problem(model, dw.Noise(1, calculus=ITO))
    assert problem.boundaries.lower.keeps
    assert not problem.with_values({"control.gain": 0.01}).boundaries.lower.keeps


def test_a_fold_is_long_lived_only_with_an_edge_well_before_its_barrier():
    def fold(safe, sigma, gain=0):
        return Problem(
            dw.Model(drift="1 - x^2", target=1, safe=safe), dw.Noise(sigma), dw.Control(gain)
        )

    end = fold((0, None), 0.7, gain=2).boundaries.lower
    assert end.barrier == -3
    assert end.depth == pytest.approx(2 * 4**3 / 6 / 0.7**2, rel=1e-4)
    assert fold((0, None), 0.7, gain=2).long_lived
    assert not fold((0, None), 0.7).long_lived
    assert not fold((-1, None), 0.1).long_lived
    assert not fold(None, 0.1).long_lived
    assert fold((None, 2), 0.3).long_lived
