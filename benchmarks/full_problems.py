"""The method `full` against simulation, on seeded random problems. It takes some minutes.

`python -m benchmarks.full_problems [seed]`
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np

import delaywell as dw
from benchmarks.full import against, timed
from benchmarks.measuring import header, row, use_one_core
from delaywell.analysis.landscape import DRIFT
from delaywell.analysis.stability import critical_gain

PROBLEMS, PATHS = 100, 30_000
Case = tuple[str, dw.Model, dw.Noise, dw.Control]


def _model(family: int, random: np.random.Generator) -> tuple[str, dw.Model, float]:
    """A name, a model, and a strength of noise under which it tips now and then."""
    draw = random.uniform
    if family == 0:
        return "bistable", dw.BISTABLE, draw(0.6, 1.5)
    if family == 1:
        return "laser", dw.LASER, draw(1.0, 2.2)
    if family == 2:
        values = {"tilt": draw(-0.25, 0.25), "lean": draw(0, 0.5)}
        model = dw.Model(
            drift="x - x^3 + tilt", coupling="sqrt(1 + lean*x^2)", parameters=values, target=1
        )
        return "tilted", model, draw(0.5, 1.2)
    if family == 3:
        model = dw.Model(drift="x*(1 - x)", coupling="x", target=1, safe=(0.5, None))
        return "logistic", model, draw(0.2, 0.6)
    values = {"pull": draw(0.1, 0.4)}
    model = dw.Model(drift="-sin(x) - pull*x", parameters=values, target=0, safe=(-2, 2))
    return "pendulum", model, draw(0.9, 2.0)


def random_problems(count: int, seed: int) -> Iterator[Case]:
    """Times are up to the well's own, and gains up to 80% of the way to instability."""
    random = np.random.default_rng(seed)
    for index in range(count):
        name, model, sigma = _model(index % 5, random)
        rate = -float(model.terms(model.landscape.well)[DRIFT + 1])
        s_cor = 0.0 if random.random() < 0.25 else 10 ** random.uniform(-1.3, 0) / rate
        delay = random.uniform(0.1, 1) / rate
        gain = min(random.uniform(0.02, 0.8) * float(critical_gain(rate, delay)), 4 * rate)
        yield name, model, dw.Noise(sigma, s_cor), dw.Control(gain, delay)


def beyond_sampling(density: dw.Density, histogram: dw.Histogram) -> tuple[float, float]:
    """The errors that sampling cannot explain, over their estimates: in L1, and of the risk."""
    distance = against(density, histogram)
    # Neighbouring bins err together, so the noise in L1 scatters by about a quarter of its mean.
    l1 = distance["l1"] - 1.75 * distance["l1_stderr"]
    risk = 0.0
    if histogram.risk * PATHS > 10:  # or else the standard error is itself unknown
        risk = abs(density.risk - histogram.risk) - 3 * histogram.risk_stderr
    return max(0.0, l1) / density.error, risk / density.risk_error if risk > 0 else 0.0


if __name__ == "__main__":
    use_one_core()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    header(
        "Random problems",
        *("Model", "σ", "s", "a", "τ", "Seconds", "Estimate", "L1", "Sampling noise"),
        *("Risk", "Estimate", "Simulated", "Error", "Excess in L1", "Excess in risk"),
    )
    excesses, seconds = [], []
    for index, case in enumerate(random_problems(PROBLEMS, int(*sys.argv[1:] or [4]))):
        name, model, noise, control = case
        density, spent = timed(model, noise, control)
        seconds.append(spent)
        settings = name, noise.sigma, noise.s_cor, control.gain, control.delay, spent
        if density is None:
            row(*settings, "refused")
            continue
        histogram = dw.simulate(model, noise, control, paths=PATHS, seed=index, threads=1)
        excesses.append(beyond_sampling(density, histogram))
        risks = density.risk, density.risk_error, histogram.risk, histogram.risk_stderr
        row(*settings, density.error, *against(density, histogram).values(), *risks, *excesses[-1])
    print(
        f"\n{len(excesses)} of {PROBLEMS} answered, in a median of {np.median(seconds):.2f} s and "
        f"at most {max(seconds):.1f} s. Beyond sampling error, "
        f"{(np.max(excesses, axis=1) > 3).sum()} are off by more than three times their estimate."
    )
