"""Exact risks, rates and densities of scalar problems under white noise without delay."""

import math

import numpy as np


def _running(values, x):
    return np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(x)))


class Diffusion:
    """dx = drift dt + noise ∘ dW between two ends that reflect, or that are too far to matter."""

    def __init__(self, drift, noise, ends, points=200_001):
        self.x = x = np.linspace(*ends, points)
        self.noise = np.abs(noise(x) + 0 * x)
        self.log_pdf = _running(2 * drift(x) / self.noise**2, x) - np.log(self.noise)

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
        pdf = np.exp((log_pdf - log_pdf[here]).clip(-300, 300))
        resistance = 2 / (pdf * self.noise[kept] ** 2)
        below, above = _running(resistance, x), -_running(resistance[::-1], x[::-1])[::-1]
        if math.isinf(lower):
            green = np.minimum(above, above[here])
        elif math.isinf(upper):
            green = np.minimum(below, below[here])
        else:
            green = np.minimum(below, below[here]) * np.minimum(above, above[here]) / below[-1]
        return 1 / _running(green * pdf, x)[-1]
