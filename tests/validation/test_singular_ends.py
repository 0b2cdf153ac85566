"""Simulations at each kind of end, against closed forms and quadratures."""

import math
from dataclasses import replace

import numpy as np
import pytest

import delaywell as dw
from benchmarks import random_boundaries as checks
from benchmarks.rare_cases import BOUNDARIES, LOGISTIC, ito, model
from benchmarks.rare_systems import exact_values
from delaywell.montecarlo.splitting.plan import plan

pytestmark = pytest.mark.filterwarnings("ignore::delaywell.errors.ValidityWarning")


def agrees(result, name, exact, most_error):
    value, error = getattr(result, name), getattr(result, f"{name}_stderr")
    assert 0 < error < most_error * exact
    return abs(value - exact) < 3.5 * error + 0.01 * exact


QUICK = "Square root", "Fast-growing noise", "Pole"
SLOW = "Slow excursions, lower edge", "Extinction", "Allele frequency"


@pytest.mark.parametrize(
    "title", [*QUICK, *(pytest.param(title, marks=pytest.mark.long) for title in SLOW)]
)
def test_splitting_gives_the_exact_value(title):
    events = dw.simulate_rare(*BOUNDARIES[title].posed(), rtol=0.07, threads=1)
    for name, exact in exact_values(BOUNDARIES[title]):
        assert agrees(events, name, exact, 0.09), name


def test_a_square_root_diffusion_touches_zero_and_leaves_it():
    case = BOUNDARIES["Square root"]
    histogram = dw.simulate(*case.posed(), paths=4096, threads=1)
    assert histogram.stationary
    assert agrees(histogram, "mean", 0.04, 0.02)
    assert agrees(histogram, "risk", case.risk, 0.15)
    assert agrees(histogram, "escape_rate", case.escape_rate, 0.15)


def test_paths_do_not_start_too_near_a_natural_end_to_return():
    """The mean of d log x / dt is zero, so that of x is 0.1."""
    slow = model("x*(0.1 - x)", "x", 0.1, (None, 2))
    assert agrees(dw.simulate(slow, dw.Noise(1, 0.2), paths=1024, threads=1), "mean", 0.1, 0.05)


def test_an_exit_absorbs_paths():
    """The means are from the backward equation on a grid."""
    seen = dw.snapshots(
        model(LOGISTIC, "x^0.75", 1), ito(1), times=[2, 10], mean=1, paths=8192, threads=1
    )
    assert (np.abs(seen.mean - [0.6688, 0.2122]) < 3.5 * seen.mean_stderr).all()
    assert seen.mean_stderr.max() < 0.01


def test_a_slow_leak_leaves_a_long_lived_risk():
    """4.991e-4 is that of the method full, which shares no code with splitting."""
    fold = model("1 - x^2", "1", 1, (0, None))
    events = dw.simulate_rare(fold, dw.Noise(0.7), dw.Control(2, 0.1), threads=1)
    assert events.long_lived
    assert not events.stationary
    assert "long-lived" in events.warning
    assert agrees(events, "risk", 4.991e-4, 0.06)


def test_roots_that_have_not_mixed_are_noticed(monkeypatch):
    """The pilots' finding is spoilt: roots start at the well, and settle far too briefly."""
    slow = dw.System(
        drift=["y - x", "-y/20"],
        variables=["x", "y"],
        target=[0, 0],
        safe="x < 8",
        coupling=[[1], [0.3]],
    )

    def hurried(problem, options):
        chosen = plan(problem, options)
        (only,) = chosen.space.sets
        only = only._replace(settling=only.settling / 100, starts=only.starts / 100)
        return replace(chosen, space=replace(chosen.space, sets=(only,)))

    assert dw.simulate_rare(slow, dw.Noise(1), rtol=0.15, threads=1).warning is None
    monkeypatch.setattr("delaywell.montecarlo.splitting.simulate.plan", hurried)
    assert "mix more slowly" in dw.simulate_rare(slow, dw.Noise(1), rtol=0.06, threads=1).warning


def test_a_constant_drift_has_no_barrier():
    """The rate is one over the mean time to leave an interval with drift 0.3 and σ = 0.5."""
    events = dw.simulate_rare(model("0.3", "1", 0, (-1, 1)), dw.Noise(0.5), threads=1)
    assert agrees(events, "escape_rate", 0.3 / math.tanh(0.3 / 0.25), 0.06)
    assert "carried off towards +inf" in events.warning
    assert "barrier" not in events.warning


@pytest.mark.long
@pytest.mark.parametrize("seed", [6, 17, 35, 126, 139])
def test_random_models_agree_with_quadrature(seed):
    """In 17 and 35, noise that grows faster than x throws paths far out in one step.

    126 has a natural end away from zero, and in 139 the density is highest on both ends.
    """
    for check in checks.checks_of(seed):
        verdict, said = checks.judged(check, checks.Case.drawn(seed))
        assert verdict == "right", (check.__name__, said)


@pytest.mark.long
def test_the_comparison_with_quadrature_can_fail():
    case = checks.Case.drawn(3)
    case.__dict__["chain"] = replace(case, sigma=1.3 * case.sigma).chain
    assert checks.judged(checks.rare, case)[0] == "wrong"
