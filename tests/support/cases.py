"""Exact results, independent values, and distances to them."""

import csv
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.integrate import quad

import delaywell as dw
from delaywell.results.curves import probability_between

# Every panel of the paper, by dense quadrature and 5e8 Heun steps a point, from other code.
with (Path(__file__).parents[1] / "data" / "independent.csv").open() as file:
    PANELS = {row["panel"]: row for row in csv.DictReader(file)}


def problem(panel):
    row = PANELS[panel]
    model = dw.LASER if row["model"] == "laser" else dw.BISTABLE
    sigma, s_cor, gain, delay = (float(row[key]) for key in ("sigma", "s_cor", "gain", "delay"))
    shift = "cancel" if "cancel" in panel else "target"
    return model, dw.Noise(sigma, s_cor), dw.Control(gain, delay, shift)


def linear_variance(k, gain, delay, sigma, s_cor):
    """Of x' = -k x - gain x(t - delay) + sigma ξ, from its spectrum."""

    def spectrum(w):
        return 1 / ((1 + (s_cor * w) ** 2) * abs(1j * w + k + gain * np.exp(-1j * w * delay)) ** 2)

    cuts = [0, *np.geomspace(1, 1e4, 60)]
    tail = 0 if s_cor else 1 / cuts[-1]
    pieces = (quad(spectrum, a, b, limit=500)[0] for a, b in pairwise(cuts))
    return sigma**2 / np.pi * (sum(pieces) + tail)


def l1_to_histogram(x, pdf, edges, heights):
    return np.abs(probability_between(x, pdf, edges) - heights * np.diff(edges)).sum()


def l1_to_function(x, pdf, exact):
    return np.trapezoid(np.abs(pdf - exact), x)
