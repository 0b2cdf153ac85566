"""The probability of leaving an interval by a given time, from Kolmogorov's backward equation.

For dx = f(x, t) dt + σ g(x) dW in Itô's sense, the probability u(x, t) of leaving by the time T
obeys

    ∂u/∂t + f ∂u/∂x + ½ σ² g² ∂²u/∂x² = 0,    u = 1 at an edge,    u(x, T) = 0 inside.

It shares no code with the library. Implicit Euler steps on central differences invert an M-matrix
on a fine grid, so nothing cancels and a tiny u keeps its digits. Their error is of the first order
in the time step and the second in the cell, and Richardson's extrapolation of log u removes it.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv


def _on_grid(drift, noise, start, ends, edges, time, cells, steps):
    x, dt = np.linspace(*ends, cells + 1), time / steps
    width, u = x[1] - x[0], np.zeros(cells + 1)
    u[[0, -1]] = edges
    diffusion = 0.5 * noise(x) ** 2 / width**2 + 0 * x
    for step in range(steps, 0, -1):
        flow = drift(x, (step - 0.5) * dt) / (2 * width)
        up, down = dt * np.maximum(diffusion + flow, 0), dt * np.maximum(diffusion - flow, 0)
        # An end that is no edge reflects. It must be too far away to matter.
        down[0] = up[-1] = 0
        up[0], down[-1] = up[0] * (not edges[0]), down[-1] * (not edges[1])
        u = dgtsv(-down[1:], 1 + up + down, -up[:-1], u)[3]
    return np.interp(start, x, np.log(np.maximum(u, 1e-300)))


def leaving_probability(drift, noise, start, ends, edges, time, cells=500, steps=1000):
    """The probability, and the relative change that the last extrapolation made.

    `edges` says which of the two `ends` are edges of the safe set. `noise` gives σ g.
    """
    problem = drift, noise, start, ends, edges, time
    coarse, middle, fine = (_on_grid(*problem, cells, steps * k) for k in (1, 2, 4))
    in_time = (8 * fine - 6 * middle + coarse) / 3
    in_space = 4 / 3 * (_on_grid(*problem, 2 * cells, steps) - coarse)
    return float(np.exp(in_time + in_space)), abs(in_time - 2 * fine + middle) + abs(in_space) / 4
