"""Algorithm 1 on a fixed grid with polynomials, sharing no code with the package."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import cumulative_simpson, simpson


def laser_m2(sigma, s_cor, gain, delay, upper):
    """The moment, highest-lying peak and risk of the laser, with its density cut off at `upper`."""
    y = np.linspace(np.log(1e-3), np.log(upper), 40_001)
    x = np.exp(y)
    drift = Polynomial([292 + 42 * gain, -59.79 - gain, 3.19, -0.046])
    zeta = drift.deriv()(x) - drift(x) / x
    variance, s = sigma**2 / (1 - gain * delay), s_cor / (1 - gain * delay)
    moment = -20.0
    for _ in range(30):
        room = 1 - s * moment
        diffusion = sum((s * (zeta - moment)) ** m / room ** (m + 1) for m in range(3)) / 2
        exponent = cumulative_simpson(drift(x) / (variance * x * diffusion), x=y, initial=0)
        per_log = np.exp(exponent - exponent.max()) / diffusion
        per_log /= simpson(per_log, x=y)
        moment = simpson(zeta * per_log, x=y)
    top = np.argmax(per_log / x * (x > 30))
    near = slice(top - 3, top + 4)
    turns = Polynomial.fit(x[near], (per_log / x)[near], 4).deriv().roots()
    peak = turns[np.abs(turns - x[top]).argmin()].real
    return moment, peak, np.interp(19.6629167, x, cumulative_simpson(per_log, x=y, initial=0))
