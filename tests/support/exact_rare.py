"""Exact risks, rates and densities of scalar problems under white noise without delay."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid


class Diffusion:
    """dx = drift dt + noise ∘ dW between two ends that reflect, or that are too far to matter."""

    def __init__(self, drift, noise, ends, points=200_001):
        self.x = x = np.linspace(*ends, points)
        self.noise = np.abs(noise(x) + 0 * x)
        exponent = cumulative_trapezoid(2 * drift(x) / self.noise**2, x, initial=0)
        self.log_pdf = exponent - np.log(self.noise)

    def mass(self, edges):
        """Between neighbouring edges, summed from the nearer tail to keep its digits."""
        pdf = np.exp(self.log_pdf - self.log_pdf.max())
        cells = (pdf[1:] + pdf[:-1]) / (pdf[1:] + pdf[:-1]).sum()
        places = np.rint(np.interp(edges, self.x, np.arange(len(self.x)))).astype(int)
        return np.array([part.sum() for part in np.split(cells, places)[1:-1]])

    def risk(self, lower, upper):
        return self.mass([-math.inf, lower, upper, math.inf])[::2].sum()

    def rate(self, start, lower, upper):
        """One over the mean time from `start` to either exit, by the Green's function."""
        kept = (self.x >= lower) & (self.x <= upper)
        x, log_pdf = self.x[kept], self.log_pdf[kept]
        here = np.abs(x - start).argmin()
        width = np.gradient(x)
        resistance = np.log(2 * width / self.noise[kept] ** 2) - log_pdf  # all in logarithms
        below = np.logaddexp.accumulate(resistance)
        above = np.logaddexp.accumulate(resistance[::-1])[::-1]
        sides = (below, lower), (above, upper)
        green = [np.minimum(side, side[here]) for side, end in sides if math.isfinite(end)]
        return 1 / (width * np.exp(sum(green) - below[-1] * (len(green) - 1) + log_pdf)).sum()
