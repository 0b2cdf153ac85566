"""The method `full` on the paper's simulated points, on linear models, and on rare risks.

The paper's histograms, of a million paths each, are read from the committed reference run.
"""

import resource
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import delaywell as dw
from benchmarks.measuring import header, row, use_one_core
from delaywell.analysis.stability import critical_gain, linear_variance
from delaywell.model.problem import Problem
from delaywell.results.curves import l1_distance, probability_between
from delaywell.theory.full.density import expanded_density
from delaywell.theory.full.initial_guess import initial_guess

REFERENCE = Path(__file__).parents[1] / "results" / "reference"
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
# The same, to 1.3%, as the gain passes aτ = 1.
RARE += [
    ((dw.BISTABLE, 0.35, 0.25, gain, 0.3), risk)
    for gain, risk in {1.7: 2.09e-8, 2.3: 8.8e-10, 3: 6.2e-11, 3.5: 1.9e-11, 4: 1.3e-11}.items()
]


def timed(model: dw.Model, noise: dw.Noise, control: dw.Control) -> tuple[Any, float]:
    """The density, or None if it is refused, and the CPU time."""
    start = time.process_time()
    try:
        density = dw.solve(model, noise, control, "full")
    except (dw.InputError, dw.SolverError) as error:
        if error.cause not in ("unresolved", "unstable_feedback"):
            raise
        density = None
    return density, time.process_time() - start


def against(density: Any, histogram: Any) -> dict[str, float]:
    predicted = probability_between(density.x, density.pdf, histogram.edges)
    return l1_distance(predicted, histogram.edges, histogram.pdf, histogram.stderr)


def paper() -> None:
    header(
        "The paper's points",
        *("Point", "L1", "Sampling noise", "Estimate", "Risk off by", "Regime", "Seconds"),
    )
    rows = pd.read_parquet(REFERENCE / "tables" / "regimes.parquet").query("method == 'mc'")
    files = (REFERENCE / "figures" / f"fig{number}.parquet" for number in (2, 4, 5, 8, 9))
    drawn, seconds = pd.concat(map(pd.read_parquet, files)).query("method == 'mc'"), []
    for point, bins in drawn.drop_duplicates(["point", "x"]).groupby("point", sort=False):
        at, x = rows[rows.point == point].iloc[0], bins.x.to_numpy()
        model = dw.LASER if at.model == "laser" else dw.BISTABLE
        control = dw.Control(at.gain, at.delay, at.shift_mode)
        density, spent = timed(model, dw.Noise(at.sigma, at.s_cor), control)
        # A figure draws every third bin, so each stands for three.
        step = x[1] - x[0]
        edges = np.add.outer(x, [-step / 6, step / 6]).ravel()
        masses = 3 * probability_between(density.x, density.pdf, edges)[::2]
        l1, noise = np.abs(masses - step * bins.pdf).sum(), step * bins.pdf_stderr.sum()
        off = f"{density.risk / at.risk - 1:+.2%}"
        row(point, l1, np.sqrt(2 / np.pi) * noise, density.error, off, density.regime, spent)
        seconds.append(spent)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nMedian {np.median(seconds):.2f} s, longest {max(seconds):.2f} s, {peak:.0f} MB")


def strong() -> None:
    header("Past aτ = 1", "a", "τ", "L1", "Sampling noise", "Estimate", "Risk off by", "Seconds")
    for gain, delay in ((3, 0.4), (5.5, 0.2)):
        arguments = dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(gain, delay)
        (density, spent), histogram = timed(*arguments), dw.simulate(*arguments, paths=300_000)
        off = density.risk / histogram.risk - 1
        error = f"{off:+.2%} ± {histogram.risk_stderr / histogram.risk:.2%}"
        row(gain, delay, *against(density, histogram).values(), density.error, error, spent)


def linear() -> None:
    """`solve` knows the Gaussian, so it is the expansion itself that is tried."""
    model = dw.Model(drift="-x", target=0)
    header(
        "Linear wells", "τ", "s", "Largest error in the variance, up to 90% of the critical gain"
    )
    for delay in (0.1, 0.5, 2):
        for s_cor in (0, 0.05, 1):
            errors = []
            for gain in float(critical_gain(1, delay)) * np.array([0.3, 0.6, 0.9]):
                problem = Problem(model, dw.Noise(1, s_cor), dw.Control(gain, delay))
                density = expanded_density(initial_guess(problem))
                errors.append(density.variance / linear_variance(1, gain, delay, s_cor) - 1)
            row(delay, s_cor, f"{np.abs(errors).max():.3%}")


def rare() -> None:
    header("Rare risks", "σ, s, a, τ", "Reference", "Off by", "Estimate", "Seconds")
    for (model, sigma, s_cor, gain, delay), risk in RARE:
        density, spent = timed(model, dw.Noise(sigma, s_cor), dw.Control(gain, delay))
        found = ["refused", ""]
        if density is not None:
            found = [f"{density.risk / risk - 1:+.1%}", f"{density.risk_error / density.risk:.2%}"]
        row((sigma, s_cor, gain, delay), risk, *found, spent)


if __name__ == "__main__":
    use_one_core()
    for model in (dw.BISTABLE, dw.LASER):  # compile, and import SciPy
        dw.solve(model, dw.Noise(1, 0.01), method="full")
    paper()
    strong()
    linear()
    rare()
