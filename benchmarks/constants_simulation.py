"""What each constant of the time step's choice does, on a problem whose step it decides.

Each is halved, kept and doubled. The table gives the step that results, and the error of one
quantity against its exact value, in percent, with the standard error. The comments beside the
constants, in `montecarlo/timestep`, quote it. Arguments name the constants to run.
"""

import math
import sys
from collections.abc import Callable
from types import ModuleType
from unittest import mock

import numpy as np
from scipy.integrate import cumulative_trapezoid

import delaywell as dw
from benchmarks.measuring import header, row
from delaywell.analysis.stability import linear_variance
from delaywell.montecarlo.timestep import choice, forcing, scales

RUN = {"paths": 20_000, "duration": 300, "seed": 1, "threads": 1}
WHITE = dw.Noise(1)
# A trial returns its step, its estimate, the estimate's standard error, and the exact value.
Trial = Callable[[], tuple[float, float, float, float]]


def exact_white(model: dw.Model, sigma: float, quantity: str) -> float:
    """By quadrature of the stationary density, in Stratonovich's sense."""
    x = np.linspace(max(model.support[0], -30), 30, 600_001)
    drift, noise = model.terms(x)[0], sigma * model.terms(x)[4]
    # Clipped where there is no mass, lest the far tail swallow the sum's digits.
    exponent = cumulative_trapezoid(np.clip(2 * drift / noise**2, -1e4, 1e4), x, initial=0)
    density = np.exp(exponent - exponent.max()) / noise
    below = cumulative_trapezoid(density, x, initial=0)
    density, below = density / below[-1], below / below[-1]
    mean, edge = np.trapezoid(x * density, x), model.safe_interval[1]
    if quantity == "risk":
        return 1 - np.interp(edge, x, below)
    if quantity == "escape_rate":  # one over the mean first-passage time from the target
        way = (x >= model.target) & (x <= edge + 1e-9)
        return 1 / np.trapezoid(2 * below[way] / (noise**2 * density)[way], x[way])
    return mean if quantity == "mean" else np.trapezoid((x - mean) ** 2 * density, x)


def scalar(quantity, noise=WHITE, control=None, exact=None, **formulas) -> Trial:
    def trial():
        model = dw.Model(**{"target": 0} | formulas)
        found = dw.simulate(model, noise, control, **RUN)
        true = exact or exact_white(model, noise.sigma, quantity)
        return found.dt, getattr(found, quantity), getattr(found, f"{quantity}_stderr"), true

    return trial


def oscillator():
    drift, coupling = ["v", "-x - 0.01*v"], [[0], [1]]
    system = dw.System(drift=drift, variables=["x", "v"], coupling=coupling, target=[0, 0])
    found = dw.simulate_system(system, WHITE, **RUN | {"duration": 6000})
    return found.dt, found.covariance[0, 0], found.covariance_stderr[0, 0], 50.0


def pulse():
    """The mean of a linear equation after a rectangular pulse, under noise too weak to matter."""
    model = dw.Model(drift="-x + 1 + sign(0.0617 - abs(t - 0.5))", target=0)
    found = dw.trajectories(model, dw.Noise(1e-6), duration=1, paths=32, seed=1)
    return found.dt, found.x[:, -1].mean(), 0.0, 4 * math.exp(-0.5) * math.sinh(0.0617)


LOGNORMAL = {"drift": "-x*log(x)", "coupling": "x", "target": 1, "exact": math.exp(1 / 6)}
WALL = {"domain": (0, None), "boundary": "reflect"}
NEAR_HOPF = {"control": dw.Control(15, 0.1), "exact": float(linear_variance(0.1, 15, 0.1))}
TRIALS: list[tuple[ModuleType, str, str, Trial]] = [
    (choice, "WHITE_STEP", "variance, -x", scalar("variance", drift="-x")),
    (choice, "WHITE_STEP", "variance, -x^3", scalar("variance", drift="-x^3")),
    (
        choice,
        "TYPICAL_STEP",
        "variance, -x, s_cor 1",
        scalar("variance", dw.Noise(1, 1), drift="-x", exact=0.25),
    ),
    (choice, "EXTREME_STEP", "variance, stiff tail", scalar("variance", drift="-x - (x/2)^15")),
    (
        choice,
        "WHITE_SPREAD",
        "variance, coupling 2 + sin(x)",
        scalar("variance", dw.Noise(2), drift="-x", coupling="2 + sin(x)"),
    ),
    (choice, "COLOURED_SPREAD", "mean, lognormal", scalar("mean", dw.Noise(1, 0.5), **LOGNORMAL)),
    (
        choice,
        "STEEP_STEP",
        "variance, coupling 2 + tanh(8x)",
        scalar("variance", dw.Noise(0.5), drift="-x", coupling="2 + tanh(8*x)"),
    ),
    (choice, "APPROACH_STEP", "risk, stiff edge", scalar("risk", drift="-x - x^5", safe="x < 1.3")),
    (choice, "BRIDGE_SHARE", "rate, near exit", scalar("escape_rate", drift="-x", safe="x < 0.5")),
    (choice, "JUMP_SHORTENING", "variance, -sign(x)", scalar("variance", drift="-sign(x)")),
    (choice, "WALL_SHORTENING", "mean, -x at a wall", scalar("mean", drift="-x", **WALL)),
    (scales, "LAYER_SHARE", "mean, -1 at a wall", scalar("mean", drift="-1", **WALL)),
    (scales, "ANTIDAMPING", "variance, damping 0.01", oscillator),
    (scales, "LOOP_SHARE", "variance, aτ = 1.5", scalar("variance", drift="-0.1*x", **NEAR_HOPF)),
    (forcing, "MISPLACED", "mean after a pulse", pulse),
]

if __name__ == "__main__":
    header("The step's constants", "Constant", "Quantity", "Halved", "As it is", "Doubled")
    for module, name, title, trial in TRIALS:
        if sys.argv[1:] and name not in sys.argv[1:]:
            continue
        cells = []
        for factor in (0.5, 1, 2):
            with mock.patch.object(module, name, factor * getattr(module, name)):
                dt, value, error, exact = trial()
            cells.append(f"dt {dt:.2g}: {value / exact - 1:+.2%} ± {abs(error / exact):.2%}")
        row(name, title, *cells)
