"""Algorithm 1 for the bistable model, in NumPy on one fixed grid."""

import numpy as np

TOLERANCE = 1e-7


class Solver:
    """The grid is even in asinh(x), since the closure's tails are power laws."""

    def __init__(self, points: int, reach: float) -> None:
        u, step = np.linspace(-np.arcsinh(reach), np.arcsinh(reach), points, retstep=True)
        self.x, self.dx = np.sinh(u), np.cosh(u) * step
        self.force, self.slope = self.x - self.x**3, 1 - 3 * self.x**2

    def __call__(self, sigma: float, s_cor: float, gain: float, delay: float) -> tuple[float, str]:
        """The moment R and the regime, with the shift at 1."""
        x, dx, factor = self.x, self.dx, 1 - gain * delay
        variance, s = sigma**2 / factor, s_cor / factor
        drift, zeta = (self.force - gain * (x - 1)) / variance, self.slope - gain
        moment, memory, exponent, pull = 0.0, 0.0, np.zeros(len(x) - 2), drift * dx
        for _ in range(200):
            room = 1 - memory * moment
            ratio = (zeta - moment) * (memory / room)
            diffusion = (1 + ratio * (1 + ratio)) * (0.5 / room)
            f = pull / diffusion
            np.cumsum((13 * (f[1:-2] + f[2:-1]) - f[:-3] - f[3:]) / 24, out=exponent[1:])
            weight = np.exp(exponent - exponent.max()) * (dx / diffusion)[1:-1]
            previous, moment = moment, weight @ zeta[1:-1] / weight.sum()
            if memory and abs(moment - previous) < TOLERANCE:
                break
            memory = s

        rise = -6 * s / room * x
        first = (1 + 2 * ratio) * rise * (0.5 / room)
        second = (2 * rise * rise - (1 + 2 * ratio) * (6 * s / room)) * (0.5 / room)
        climb = drift - first  # p'/p and p''/p, times powers of the diffusion
        bend = climb * (climb - first) + (zeta / variance - second) * diffusion
        if np.count_nonzero(np.diff(climb > 0)) > 1:
            return moment, "bimodal"
        return moment, "inflated_tail" if np.count_nonzero(np.diff(bend > 0)) > 2 else "unimodal"
