"""A transient's start: its time, a past that differs from it, and paths without noise."""

import numpy as np
import pytest

import delaywell as dw

QUIET = dw.Noise(0)


def values_at(times, *arguments, **options):
    found = dw.trajectories(*arguments, paths=1, **options)
    return np.interp(times, found.times, found.x[0])


@pytest.mark.parametrize(("drift", "control"), [("-x(t - 1)", None), ("0", dw.Control(1, 1))])
def test_a_past_that_differs_from_the_start(drift, control):
    """By the method of steps, x is 1 until t = 1, and then falls as a line and a parabola."""
    problem = dw.Model(drift=drift, target=0), QUIET, control
    found = values_at([1, 2, 3], *problem, start=1, history=0, duration=3)
    assert found == pytest.approx([1, 0, -0.5], abs=2e-4)
    assert values_at([1], *problem, start=1, duration=3) == pytest.approx([0], abs=1e-6)
    # The jump costs the scheme none of its order.
    coarse = values_at([2, 3], *problem, start=1, history=0, duration=3, dt=0.05)
    assert coarse == pytest.approx([0, -0.5], abs=1e-3)


def test_snapshots_take_a_history_and_a_start_time():
    model = dw.Model(drift="-x(t - 1)", target=0)
    options = {"mean": 1, "history": 0, "start_time": -5, "paths": 4096, "threads": 1}
    taken = dw.snapshots(model, dw.Noise(0.01), times=[-3, -2], **options)
    assert taken.times.tolist() == [-3, -2]
    assert taken.mean == pytest.approx([0, -0.5], abs=2e-3)


def test_every_use_of_the_time_follows_start_time():
    """Over ten years the three terms add 40, 30 and 50."""
    model = dw.Model(
        drift="F(t - 1) + u(t - 2) + t - 2000",
        definitions={"u": "t - 2000"},
        series={"F": ([1990, 2100], [-10, 100])},
        target=0,
    )
    found = values_at([2000, 2010], model, QUIET, start_time=2000, duration=10)
    assert found == pytest.approx([0, 120])
    with pytest.raises(dw.InputError, match="needed from 1989 to 1999"):
        dw.trajectories(model, QUIET, start_time=1990, duration=10)


def test_without_noise_a_path_follows_the_drift():
    exact = 1 / np.sqrt(1 + 99 * np.exp(-4))
    assert values_at([2], dw.BISTABLE, QUIET, start=0.1) == pytest.approx([exact], rel=1e-3)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        ("solve", {}),
        ("simulate", {}),
        ("simulate_rare", {}),
        ("first_passage", {"times": [1]}),
        ("snapshots", {"times": [1], "mean": 1}),
        ("evolve", {"times": [1], "mean": 1, "std": 0.1}),
        ("design", {"delay": 0.1}),
    ],
)
def test_other_verbs_need_noise(verb, options):
    with pytest.raises(dw.InputError, match="positive sigma, or use trajectories"):
        getattr(dw, verb)(dw.BISTABLE, QUIET, **options)


def test_a_ship_that_capsizes_keeps_an_ordinary_step():
    ship = dw.System(
        drift=["v", "-0.2*v - x + x^3"],
        variables=["x", "v"],
        coupling=[[0], [1]],
        target=[0, 0],
        safe="abs(x) < 1",
    )
    with pytest.warns(dw.ValidityWarning, match="carries them off to infinity"):
        found = dw.trajectories(ship, dw.Noise(0.15), duration=6000)
    assert found.dt > 1e-3
