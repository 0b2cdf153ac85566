"""Rare risks by the method `full` against splitting, on seeded nonlinear problems with a delay.

`python -m benchmarks.full_tails [seed]` takes some minutes. Most of the models have noise that
multiplies the state, so that a tail falls slowly or runs towards a zero of the noise.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np

import delaywell as dw
from benchmarks.full import timed
from benchmarks.measuring import header, row, use_one_core

PROBLEMS, RTOL, MOST_STEPS = 40, 0.03, 3e8
# The drift, the coupling, the target, the safe interval, and the range of sigma. Each well has a
# relaxation rate of 1.
MODELS = [
    ("-x", "sqrt(1 + x^2)", 0, (-5, 5), (0.5, 1.0)),
    ("1 - x", "x", 1, (None, 5), (0.4, 0.8)),
    ("x*(1 - x)", "x", 1, (0.3, None), (0.3, 0.6)),
    ("-x*log(x)", "x", 1, (None, 4), (0.4, 0.7)),
    ("1 - x", "sqrt(x)", 1, (None, 3), (0.5, 0.8)),
    ("-x - x^3", "1 + x^2/2", 0, (-2, 2), (0.5, 0.8)),
    ("-x", "1 + sin(x)/2", 0, (-3, 3), (0.6, 1.0)),
    ("1 - exp(x)", "1", 0, (-3, None), (0.7, 1.2)),
]


def random_problems(count: int, seed: int) -> Iterator[tuple[dw.Model, dw.Noise, dw.Control]]:
    """Every model has white noise and coloured noise in turn."""
    draw = np.random.default_rng(seed).uniform
    for index in range(count):
        turn, kind = divmod(index, len(MODELS))
        drift, coupling, target, safe, sigmas = MODELS[kind]
        model = dw.Model(drift=drift, coupling=coupling, target=target, safe=safe)
        noise = dw.Noise(draw(*sigmas), draw(0.05, 0.3) * (turn % 2))
        yield model, noise, dw.Control(draw(0.3, 1.5), draw(0.1, 0.6))


if __name__ == "__main__":
    use_one_core()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    header(
        "Rare risks of nonlinear problems with a delay",
        *("Drift", "Coupling", "σ", "s", "a", "τ", "Seconds"),
        *("Risk", "Estimate", "Splitting", "Error", "Deviation"),
    )
    answered, deviations = 0, []
    for index, case in enumerate(random_problems(PROBLEMS, int(*sys.argv[1:] or [1]))):
        model, noise, control = case
        density, spent = timed(*case)
        numbers = noise.sigma, noise.s_cor, control.gain, control.delay, spent
        if density is None or np.isnan(density.risk):
            row(model.drift, model.coupling, *numbers, "refused" if density is None else "no risk")
            continue
        answered += 1
        risks = [density.risk, density.risk_error]
        try:
            rare = dw.simulate_rare(*case, rtol=RTOL, seed=index, threads=1, max_steps=MOST_STEPS)
        except dw.SolverError:
            rare = None
        if rare is not None and rare.risk_stderr < 0.1 * rare.risk:
            error = np.hypot(density.risk_error, rare.risk_stderr)
            deviations.append((density.risk - rare.risk) / error)
            risks += [rare.risk, rare.risk_stderr, deviations[-1]]
        row(model.drift, model.coupling, *numbers, *risks)
    print(
        f"\n{answered} of {PROBLEMS} answered. Splitting measures {len(deviations)} to 10%. "
        f"In units of the two errors together, the deviations have a root mean square of "
        f"{np.sqrt(np.mean(np.square(deviations))):.2f}, and reach {np.abs(deviations).max():.1f}."
    )
