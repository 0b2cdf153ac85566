"""What a design costs, and how near it comes to the least gain."""

import math
import time
import warnings
from typing import Any

import delaywell as dw
from benchmarks.measuring import header, row, use_one_core

NEAR_FOLD = dw.Model(drift="x - x^3 - 0.3849", target=0.578)
# The model, σ, s, τ, max_risk, and any further arguments.
REQUESTS: list[tuple[dw.Model, float, float, float, float | None, dict[str, Any]]] = [
    (dw.BISTABLE, 1.2, 0.25, 0.1, 0.02, {}),
    (dw.LASER, 2, 0.02, 0.05, 0.025, {}),
    (dw.BISTABLE, 1.2, 0, 0.1, 0.035, {}),
    (dw.BISTABLE, 1.2, 0, 0.1, 0.025, {}),
    (dw.BISTABLE, 1.2, 0, 0.1, 0.016, {}),
    (dw.BISTABLE, 1.2, 0.25, 0.2, 0.004, {"max_gain": 6}),
    (dw.BISTABLE, 1.2, 0.25, 0.2, None, {}),
    (dw.BISTABLE, 1.2, 0.25, 0.4, 1e-4, {}),
    (dw.BISTABLE, 0.35, 0.25, 0.3, 1e-8, {}),
    (dw.BISTABLE, 0.35, 0.25, 0.3, 1e-9, {}),
    (dw.BISTABLE, 0.35, 0.25, 0.3, None, {}),
    (NEAR_FOLD, 0.05, 0.1, 0, None, {}),
]

if __name__ == "__main__":
    use_one_core()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    for model in (dw.BISTABLE, dw.LASER, NEAR_FOLD):  # compile
        dw.simulate(model, dw.Noise(0.5, 0.1), dw.Control(1, 0.1), paths=100)
    dw.simulate_rare(dw.BISTABLE, dw.Noise(0.5, 0.1), dw.Control(1, 0.1), rtol=0.15)
    header(
        "Designs",
        *("σ, s, τ", "max_risk", "Met", "Gain", "M=2's gain", "True risk", "Simulated", "By"),
        *("Simulations", "Seconds"),
    )
    for model, sigma, s_cor, delay, max_risk, more in REQUESTS:
        start = time.process_time()
        design = dw.design(model, dw.Noise(sigma, s_cor), delay, max_risk, threads=1, **more)
        found, spent = design.row(), time.process_time() - start
        gains = (f"{found[name]:g}" for name in ("gain", "theory_gain"))
        risks = found["full_risk"], found.get("risk", math.nan), found["simulation"]
        row((sigma, s_cor, delay), max_risk, design.met, *gains, *risks, len(design.trials), spent)
