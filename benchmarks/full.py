"""The method `full` on the paper's simulated points, on linear models, and on rare risks.

The paper's histograms are read from a finished run: `python -m benchmarks.full [results]`.
"""

import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import delaywell as dw
from benchmarks.measuring import header, row, use_one_core
from delaywell.model.linear import critical_gain, linear_variance
from delaywell.results.curves import l1_distance, probability_between

# (model, σ, s, a, τ), and the risk by importance sampling, good to 0.6%.
RARE = [
    ((dw.BISTABLE, 0.45, 0.25, 2, 0.3), 3.94e-6),
    ((dw.BISTABLE, 0.35, 0.25, 2, 0.3), 3.92e-9),
    ((dw.BISTABLE, 0.6, 0.2, 4, 0.2), 2.45e-6),
    ((dw.BISTABLE, 0.3, 0.25, 1, 0.4), 1.45e-7),
    ((dw.BISTABLE, 0.45, 0.25, 3, 0.4), 1.33e-5),
    ((dw.LASER, 0.7, 0.02, 10, 0.05), 4.16e-9),
    ((dw.LASER, 0.9, 0.02, 18, 0.05), 1.06e-6),
]


def timed(model: dw.Model, noise: dw.Noise, control: dw.Control) -> tuple[Any, float]:
    """The density, or None if it is unresolved, and the CPU time."""
    start = time.process_time()
    try:
        density = dw.solve(model, noise, control, "full")
    except dw.SolverError as error:
        if error.cause != "unresolved":
            raise
        density = None
    return density, time.process_time() - start


def against(density: Any, histogram: Any) -> dict[str, float]:
    predicted = probability_between(density.x, density.pdf, histogram.edges)
    return l1_distance(predicted, histogram.edges, histogram.pdf, histogram.stderr)


def paper(folder: Path) -> None:
    run = dw.load(folder)
    header(
        "The paper's points",
        *("Point", "L1", "Sampling noise", "Estimate", "Risk off by", "Regime", "Seconds"),
    )
    accuracy, seconds = run.tables["accuracy"], []
    for point in dict.fromkeys(accuracy.point[accuracy.study.str.fullmatch(r"fig\d")]):
        histogram = run.histogram(point)
        problem = histogram.problem
        density, spent = timed(problem.model, problem.noise, problem.control)
        off = f"{density.risk / histogram.risk - 1:+.2%}"
        row(point, *against(density, histogram).values(), density.error, off, density.regime, spent)
        seconds.append(spent)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nMedian {np.median(seconds):.2f} s, longest {max(seconds):.2f} s, {peak:.0f} MB")


def linear() -> None:
    model = dw.Model(drift="-x", target=0)
    header(
        "Linear wells", "τ", "s", "Largest error in the variance, up to 90% of the critical gain"
    )
    for delay in (0.1, 0.5, 2):
        for s_cor in (0, 0.05, 1):
            errors = []
            for gain in float(critical_gain(1, delay)) * np.array([0.3, 0.6, 0.9]):
                density, _ = timed(model, dw.Noise(1, s_cor), dw.Control(gain, delay))
                errors.append(density.variance / linear_variance(1, gain, delay, s_cor) - 1)
            row(delay, s_cor, f"{np.abs(errors).max():.3%}")


def rare() -> None:
    header("Rare risks", "σ, s, a, τ", "Reference", "Off by", "Estimate", "Seconds")
    for (model, sigma, s_cor, gain, delay), risk in RARE:
        density, spent = timed(model, dw.Noise(sigma, s_cor), dw.Control(gain, delay))
        found = ["unresolved", ""]
        if density is not None:
            found = [f"{density.risk / risk - 1:+.1%}", f"{density.risk_error / density.risk:.1%}"]
        row((sigma, s_cor, gain, delay), risk, *found, spent)


if __name__ == "__main__":
    use_one_core()
    for model in (dw.BISTABLE, dw.LASER):  # compile, and import SciPy
        dw.solve(model, dw.Noise(1, 0.01), method="full")
    if (results := Path(*sys.argv[1:] or ["results"])).exists():
        paper(results)
    linear()
    rare()
