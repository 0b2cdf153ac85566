import numpy as np
import pytest
from scipy import stats
from scipy.signal import lsim

import delaywell as dw
from delaywell.model.switching import switching_times

RANDOM = np.random.default_rng(5)
UNEVEN = np.cumsum(RANDOM.exponential(1e-3, 5000)) - 1, RANDOM.normal(size=5000)
# A pulse of area 1, far shorter than any step that the drift asks for.
SPIKE = [-1, 0.7003, 0.7004, 0.7005, 3], [0, 0, 1e4, 0, 0]
SMOOTH = np.linspace(-1, 3, 4001), np.sin(3 * np.linspace(-1, 3, 4001))


def forced(table, **given):
    return dw.Model(**{"drift": "-x + F(t - 0.5)", "target": 0} | given, series={"F": table})


def exact_mean(table, time):
    times = np.linspace(0, time, 40_001)
    return lsim(([1], [1, 1]), np.interp(times - 0.5, *table), times)[1][-1]


@pytest.mark.parametrize("table", [UNEVEN, SPIKE, SMOOTH, ([0, 1], [2, 5])])
def test_a_series_is_joined_by_straight_lines(table):
    times = np.append(RANDOM.uniform(-2, 6, 500), np.add(table[0], 0.5))
    found = forced(table).partials(np.zeros((1, len(times))), time=times).drift[0]
    assert found == pytest.approx(np.interp(times - 0.5, *table), rel=1e-9, abs=1e-9)


def test_times_may_fall_and_a_table_is_part_of_the_model():
    rising = forced(([0, 1, 3], [2, 5, 4]))
    assert forced(([3, 1, 0], [4, 5, 2])) == rising != forced(([0, 1, 3], [2, 5, 6]))
    assert dw.Model(**rising.definition) == rising
    assert len(repr(forced(UNEVEN))) < 300


@pytest.mark.parametrize("table", [UNEVEN, SPIKE, SMOOTH])
def test_paths_follow_every_row_of_a_table(table):
    paths = dw.trajectories(forced(table), dw.Noise(1e-9), duration=2, paths=1)
    scale = 0.05 if table is UNEVEN else 0  # the size of its response, whose end is near zero
    assert paths.x[0, -1] == pytest.approx(exact_mean(table, 2), rel=3e-3, abs=3e-3 * scale)


def test_a_system_reads_two_series_through_a_definition():
    system = dw.System(
        drift=["-x + load", "G - y"],
        variables=["x", "y"],
        target=[0, 1],
        series={"F": SMOOTH, "G": ([0, 2], [1, 3])},
        definitions={"load": "k*F(t - 0.5)"},
        parameters={"k": 1},
    )
    paths = dw.trajectories(system.with_parameters({"k": 2}), dw.Noise(1e-9), duration=2, paths=1)
    assert paths.x[0, -1] == pytest.approx([2 * exact_mean(SMOOTH, 2), 2 + np.exp(-2)], rel=1e-3)


@pytest.mark.parametrize("table", [(SPIKE[0], np.divide(SPIKE[1], 20)), SMOOTH])
def test_evolve_follows_a_table(table):
    """Missing the pulse would lower the risk by 0.005. A step across its foot costs refinements."""
    found = dw.evolve(forced(table, safe=(None, 1)), dw.Noise(1), times=[2], mean=0, std=0.5**0.5)
    assert found.risk == pytest.approx([stats.norm.sf(1, exact_mean(table, 2), 0.5**0.5)], abs=1e-4)
    assert len(found.x) <= 1600


def test_a_kink_of_a_series_is_found():
    model = forced(([0, 1, 2, 3], [-1, 3, -1, 0]), drift="-x + max(F(t), 0)")
    assert switching_times(model, [0], 2.5) == pytest.approx([0.25, 1, 1.75, 2])


@pytest.mark.parametrize("table", [([-1, 1], [0, 0]), ([0, 5], [0, 0])])
def test_a_time_outside_the_table_is_refused(table):
    model, noise = forced(table), dw.Noise(1)
    for run in (
        lambda: dw.trajectories(model, noise, duration=2, dt=0.1),
        lambda: dw.snapshots(model, noise, times=[2], mean=0),
        lambda: dw.evolve(model, noise, times=[2], mean=0, std=1),
    ):
        with pytest.raises(dw.InputError, match=r"is needed from -0\.5 to 1\.5"):
            run()


@pytest.mark.parametrize(
    ("table", "given", "message"),
    [
        (([0, 2, 1, 3], [0] * 4), {}, "the time 1 in row 3, after 2"),
        (([0, 1, 1], [0] * 3), {}, "each once"),
        (([0, 1], [0, np.nan]), {}, "value 2 of series F is nan"),
        (([0, 1, 2], [0, 1]), {}, "3 times and 2 values"),
        ([0, 1], {}, "no table"),
        (SPIKE, {"drift": "F(x)"}, r"F\(t - delay\)"),
        (SPIKE, {"parameters": {"t": 1}}, "Rename your own t"),
        (SPIKE, {"parameters": {"F": 1}}, "'F' has the name of"),
    ],
)
def test_a_faulty_table_is_refused(table, given, message):
    with pytest.raises(dw.InputError, match=message):
        forced(table, **given)


@pytest.mark.parametrize("safe", ["x < 3 - 0.5*t", "x < F(t)"])
def test_an_edge_may_move(safe):
    model = forced(([0, 4], [3, 1]), drift="0.5", safe=safe)
    times = np.array([1, 4])
    found = dw.evolve(model, dw.Noise(1), times=times, mean=0, std=0)
    assert found.risk == pytest.approx(stats.norm.sf((3 - times) / np.sqrt(times)), abs=1e-4)
    for stationary in (dw.solve, dw.simulate, dw.simulate_rare):
        with pytest.raises(dw.InputError) as caught:
            stationary(model, dw.Noise(1))
        assert caught.value.cause == "depends_on_time"


def test_the_step_follows_a_moving_edge():
    given = {"drift": ["v", "-x - v"], "variables": ["x", "v"], "target": [0, 0]}
    system = dw.System(**given, safe="x < 2 + sin(50*t)")
    assert system.margin(np.zeros((2, 1)), np.pi / 100) == pytest.approx([3])
    assert dw.trajectories(system, dw.Noise(1), duration=1, paths=1).dt < 0.05 / 50
