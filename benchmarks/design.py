"""What a design costs, and how near it comes to the least gain."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy.optimize import brentq

import delaywell as dw
from benchmarks.measuring import header, row, use_one_core
from delaywell.model.problem import Problem
from delaywell.montecarlo.splitting.simulate import simulate_rare

MODELS = {
    "Bistable": dw.BISTABLE,
    "Laser": dw.LASER,
    "Near a fold": dw.Model(drift="x - x^3 - 0.3849", target=0.578),
}
# The model, σ, s, τ and max_risk.
REQUESTS: list[tuple[str, float, float, float, float | None]] = [
    ("Bistable", 1.2, 0.25, 0.1, 0.02),
    ("Laser", 2, 0.02, 0.05, 0.025),
    ("Bistable", 1.2, 0, 0.1, 0.035),
    ("Bistable", 1.2, 0, 0.1, 0.016),
    ("Bistable", 1.2, 0.25, 0.2, 0.004),
    ("Near a fold", 0.05, 0.1, 0, 0.001),
    ("Bistable", 0.35, 0.25, 0.3, 1e-8),
    ("Bistable", 0.35, 0.25, 0.3, 1e-9),
    ("Bistable", 0.385, 0.25, 0.3, 1e-9),
    ("Laser", 0.7, 0.02, 0.05, 1e-9),
    ("Bistable", 0.35, 0.25, 0.3, None),
]


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def least_gain(design: dw.Design, max_risk: float) -> float:
    """Where the method "full" puts the risk at `max_risk`, with no margin for sampling."""
    problem = design.problem

    def excess(gain: float) -> float:
        control = dw.Control(gain, design.control.delay)
        return math.log(dw.solve(problem.model, problem.noise, control, "full").risk / max_risk)

    gain = design.control.gain
    return float(brentq(excess, 0.9 * gain, 1.01 * gain, rtol=2e-4))


def designs() -> None:
    columns = "Model", "σ, s, τ", "max_risk", "Met", "Gain", "Over the least", "M=2's gain"
    header("Designs", *columns, "Simulated risk", "By", "CPU seconds")
    for name, sigma, s_cor, delay, max_risk in REQUESTS:
        noise = dw.Noise(sigma, s_cor)
        design, spent = timed(partial(dw.design, MODELS[name], noise, delay, max_risk, threads=1))
        found, gain = design.row(), design.control.gain
        over = f"{gain / least_gain(design, max_risk) - 1:.1%}" if max_risk and design.met else ""
        gains = f"{gain:g}", over, f"{design.theory_gain:g}"
        request = name, f"{sigma}, {s_cor}, {delay}", max_risk
        row(*request, design.met, *gains, found["risk"], found["simulation"], spent)


def confirmations() -> None:
    header("CPU seconds for a risk to 1%", "Risk", "simulate", "simulate_rare")
    for gain in (2.2, 3.6, 4.4, 5.6):
        posed = dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(gain, 0.1)
        runs = (
            timed(partial(dw.simulate, *posed, paths=100_000, threads=1)),
            timed(partial(simulate_rare, Problem(*posed), rtol=0.02, threads=1, rate_too=False)),
        )
        row(runs[1][0].risk, *(spent * (100 * r.risk_stderr / r.risk) ** 2 for r, spent in runs))


if __name__ == "__main__":
    use_one_core()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    for name, model in MODELS.items():  # compile
        for s_cor in (0.1, 0) if name == "Bistable" else (0.1,):
            posed = model, dw.Noise(0.7, s_cor), dw.Control(1, 0.05)
            dw.solve(*posed)
            dw.simulate(*posed, paths=100)
            dw.simulate_rare(*posed, rtol=0.15)
    designs()
    confirmations()
