"""A nonlinear delayed drift under white noise, path by path in Numba."""

from typing import Any

import numba
import numpy as np

from delaywell.montecarlo.plan import SimulationPlan

DRIFT, DELAY, SIGMA = "0.2*x(t - 17)/(1 + x(t - 17)^10) - 0.1*x", 17, 0.02


def simulator(plan: SimulationPlan) -> Any:
    """Heun's method. It keeps the delayed term in its history, and so finds it once a step."""
    compiled = numba.njit(fastmath=True, error_model="numpy")
    dt, lag, starts = plan.dt, round(DELAY / plan.dt), plan.starts[:, 0].copy()
    burn_in, stride, samples = plan.burn_in_steps, plan.stride, plan.samples
    low, high = plan.edges[0, [0, -1]]
    bins, kick = plan.edges.shape[1] - 1, SIGMA * dt**0.5
    births = compiled(lambda x: 0.2 * x / (1 + x**10))

    @compiled
    def run(paths: int, generator: Any) -> Any:
        counts, history = np.zeros(bins + 2, np.int64), np.empty(lag)
        for path in range(paths):
            x, slot = starts[path % len(starts)], 0
            history[:] = births(x)
            for sample in range(samples):
                for _ in range(stride if sample else burn_in):
                    slope, history[slot] = history[slot] - 0.1 * x, births(x)
                    slot = 0 if slot + 1 == lag else slot + 1
                    noise = kick * generator.standard_normal()
                    guess = x + dt * slope + noise
                    x += dt / 2 * (slope + history[slot] - 0.1 * guess) + noise
                counts[int(min(max((x - low) * (bins / (high - low)) + 1, 0), bins + 1))] += 1
        return counts

    return lambda paths, seed: run(paths, np.random.Generator(np.random.SFC64(seed)))
