"""Seeded random problems for the method `full`, over the range that a user might try."""

from collections.abc import Iterator

import numpy as np

import delaywell as dw
from delaywell.model.landscape import DRIFT
from delaywell.model.linear import critical_gain

Case = tuple[str, dw.Model, dw.Noise, dw.Control]


def _model(family: int, random: np.random.Generator) -> tuple[str, dw.Model, float]:
    """A name, a model, and a strength of noise under which it tips now and then."""
    draw = random.uniform
    if family == 0:
        return "bistable", dw.BISTABLE, draw(0.6, 1.5)
    if family == 1:
        return "laser", dw.LASER, draw(1.0, 2.2)
    if family == 2:
        values = {"tilt": draw(-0.25, 0.25), "lean": draw(0, 0.5)}
        model = dw.Model(
            drift="x - x^3 + tilt", coupling="sqrt(1 + lean*x^2)", parameters=values, target=1
        )
        return "tilted", model, draw(0.5, 1.2)
    if family == 3:
        model = dw.Model(drift="x*(1 - x)", coupling="x", target=1, safe=(0.5, None))
        return "logistic", model, draw(0.2, 0.6)
    values = {"pull": draw(0.1, 0.4)}
    model = dw.Model(drift="-sin(x) - pull*x", parameters=values, target=0, safe=(-2, 2))
    return "pendulum", model, draw(0.9, 2.0)


def random_problems(count: int, seed: int) -> Iterator[Case]:
    """Times are up to the well's own, and gains up to 80% of the way to instability."""
    random = np.random.default_rng(seed)
    for index in range(count):
        name, model, sigma = _model(index % 5, random)
        rate = -float(model.terms(model.landscape.well)[DRIFT + 1])
        s_cor = 0.0 if random.random() < 0.25 else 10 ** random.uniform(-1.3, 0) / rate
        delay = random.uniform(0.1, 1) / rate
        gain = min(random.uniform(0.02, 0.8) * float(critical_gain(rate, delay)), 4 * rate)
        yield name, model, dw.Noise(sigma, s_cor), dw.Control(gain, delay)
