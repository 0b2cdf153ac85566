"""Arguments as NumPy gives them, and as people mistype them."""

import numpy as np
import pytest

import delaywell as dw

B, NOISE = dw.BISTABLE, dw.Noise(1)
WIDE = np.linspace(0.1, 1, 10**4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("half", [np.float16(0.5), np.float32(0.5), np.array(0.5)], ids=repr)
def test_a_numpy_scalar_is_the_number_that_it_holds(half):
    assert dw.Control(half, half, half) == dw.Control(0.5, 0.5, 0.5)
    assert dw.sweep(B, sigma=half, shift=half).equals(dw.sweep(B, sigma=0.5, shift=0.5))


def test_a_sweep_takes_a_range_as_the_config_does():
    table = dw.sweep(
        B,
        sigma={"from": 0.5, "to": 2, "count": 3, "scale": "log"},
        gain={"from": 0.1, "to": 0.5, "count": 3},
    )
    assert sorted(set(table.sigma)) == [0.5, 1, 2]
    assert sorted(set(table.gain)) == [0.1, 0.3, 0.5]


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: dw.solve(B, NOISE, np.ones(2)), "Give a dw.Control"),
        (lambda: dw.solve(B, NOISE, dw.Control(1, 0.1, [1, 2])), "Give a number"),
        (lambda: dw.solve(B, NOISE).plot([None, None]), "Give one Matplotlib Axes"),
        (lambda: dw.sweep(B, sigma=1, parameters=np.ones(2)), "Give a mapping"),
        (lambda: dw.sweep(B, sigma={"from": 1, "to": 2}), "from, to, count"),
        (lambda: dw.sweep(B, sigma=WIDE, gain=WIDE), "Use fewer values"),
        (lambda: dw.snapshots(B, NOISE, times=np.array(1), mean=0), "Give a list"),
        (lambda: dw.Model(drift="-x", target=0, safe=np.ones((2, 2))), "Give its two ends"),
    ],
)
def test_a_mistake_gets_its_remedy(call, remedy):
    with pytest.raises(dw.InputError, match=remedy):
        call()


def test_splitting_ends_when_a_long_step_throws_paths_to_infinity():
    with pytest.raises(dw.SolverError, match="diverged"):
        dw.simulate_rare(B, NOISE, dt=10, threads=1)
