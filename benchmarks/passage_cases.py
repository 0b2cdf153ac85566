"""Probabilities of leaving the safe set by a given time, with values found by other means.

Unless a case says otherwise, its values are from the backward Kolmogorov equation on a grid.
"""

from typing import Any, NamedTuple

import numpy as np

import delaywell as dw
from benchmarks.backward_kolmogorov import leaving_probability


class PassageCase(NamedTuple):
    model: Any
    noise: Any
    exact: dict[float, float]  # by time
    control: Any = None
    start: Any = None
    start_time: float = 0.0

    def run(self, **options):
        times = list(self.exact)
        arguments = self.model, self.noise, self.control
        options |= {"start": self.start, "start_time": self.start_time}
        return dw.first_passage(*arguments, times=times, **options)


def bistable(forcing="", **more):
    return dw.Model(drift=f"x - x^3 {forcing}", target=1, safe=(0, None), **more)


def linear(edge):
    return dw.Model(drift="-x", target=0, safe=(None, edge))


def roll(edge):
    """A ship's roll, under a late controller."""
    return dw.System(
        drift=["v", "-0.2*v - x - 0.2*x(t - 0.4) - 0.6*v(t - 0.4)"],
        variables=["x", "v"],
        coupling=[[0], [1]],
        target=[0, 0],
        safe=f"abs(x) < {edge}",
    )


OVERSHOOT = "- 0.45*exp(-((t - 10)/3)^2)"
N = dw.Noise
# Each is built when it is called, since building compiles its formulas.
CASES = {
    "bistable": lambda: PassageCase(bistable(), N(0.2), {3: 1.053e-6, 20: 2.833e-5}),
    "linear": lambda: PassageCase(linear(4.243), N(1), {5: 1.168e-7}),
    "short time": lambda: PassageCase(linear(3), N(1), {0.5: 1.644e-7}),
    "risky start": lambda: PassageCase(bistable(), N(0.1), {5: 3.649e-5}, start=0.3),
    "ramp": lambda: PassageCase(
        bistable("- 0.01*t"), N(0.1), {15: 1.444e-13, 20: 1.921e-10, 30: 2.955e-5, 40: 0.07337}
    ),
    "overshoot": lambda: PassageCase(bistable(OVERSHOOT), N(0.08), {25: 0.01343}),
    "quiet overshoot": lambda: PassageCase(bistable(OVERSHOOT), N(0.05), {25: 1.029e-4}),
    "periodic": lambda: PassageCase(bistable("+ 0.2*sin(t)"), N(0.15), {30: 3.166e-6}),
    "rate-induced": lambda: PassageCase(
        dw.Model(drift="(x + 1.5*(tanh(1.5*(t - 10)) + 1))^2 - 1", target=-1, safe=(None, 1.5)),
        N(0.3),
        {20: 0.2619},
    ),
    "harvesting": lambda: PassageCase(
        dw.Model(
            drift="x*(1 - x/10) - (2 + 0.01*t)*x^2/(1 + x^2)",
            coupling="x",
            target=7.3,
            safe=(2, None),
        ),
        N(0.08, calculus="ito"),
        {40: 7.957e-6},
    ),
    "table": lambda: PassageCase(
        bistable("- F(t)", series={"F": ([0, 10, 14, 25], [0, 0.34, 0.34, 0])}),
        N(0.08),
        {25: 3.038e-3},
    ),
    # In closed form: Brownian motion with drift, at a straight edge.
    "moving edge": lambda: PassageCase(
        dw.Model(drift="0.5", target=0, safe="x < 6 - 0.5*t"), N(1), {1: 4.949e-7, 6: 0.5784}
    ),
    # These two are Gaussian, and their values are from the sampler of Au and Beck (2001).
    "delay and colour": lambda: PassageCase(
        linear(2.5), N(1, 0.3), {10: 1.01e-7}, dw.Control(2, 0.4)
    ),
    "roll": lambda: PassageCase(roll(0.7), N(0.15), {30: 3.395e-7}),
    # By Rice's formula, over 1,700 periods.
    "storm": lambda: PassageCase(roll(0.8), N(0.15), {10_800: 7.27e-7}),
}


def random_ramp(seed):
    """A forced double well of random shape, and its probability from the backward equation.

    The forcing is a ramp, an overshoot or a ramp that levels off. The noise may be multiplicative,
    there may be a second edge, and the start and its time are random too.
    """
    random = np.random.default_rng(seed)
    rate, time, sigma, slope, edge, start = np.round(
        random.uniform([0.5, 4, 0.07, -0.3, -0.4, 0.7], [2, 25, 0.22, 0.3, 0.3, 1.1]), 3
    )
    height, year = round(random.uniform(0.05, 0.45), 3), float(random.choice([0, 1990]))
    slope, top = slope * random.integers(2), random.choice([None, None, 1.45])
    share = "((t - year)/time)"
    shape = random.choice([share, f"exp(-(5*{share} - 2.5)**2)", f"tanh(3*{share})"])
    drift = f"rate*(x - x**3 - height*{shape})"
    values = {"rate": rate, "height": height, "slope": slope, "year": year, "time": time}
    model = dw.Model(
        drift=drift, coupling="1 + slope*x", target=1, safe=(edge, top), parameters=values
    )
    sigma = round(sigma * rate**0.5, 4)
    code = compile(drift, "drift", "eval")
    exact, error = leaving_probability(
        lambda x, t: eval(code, {"exp": np.exp, "tanh": np.tanh, "x": x, "t": year + t}, values),
        lambda x: sigma * (1 + slope * x),
        start,
        (edge, top or 1.8),
        (True, top is not None),
        time,
        cells=1000,
    )
    noise = N(sigma, calculus="ito")
    return PassageCase(model, noise, {year + time: exact}, start=start, start_time=year), error
