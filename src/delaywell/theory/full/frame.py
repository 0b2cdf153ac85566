"""The Gaussian about which the hidden state is expanded: z = μ(x) + L(x) w.

The hidden state z is the velocity, if the noise is coloured, and then the history η. Any frame
gives the same answer in the limit. One near the mean and covariance of z given x gets there with
few polynomials, even far out in a tail.

L is unit lower triangular, times a diagonal of widths. The mean and the triangle are splines. The
widths are a power of the coupling, times a spline that takes a share, `freedom`, of what remains.
Freedom speeds most problems up, but turns a few unstable at high degree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from delaywell.arrays import Array
from delaywell.theory.full.scaled import Equation, Terms

CELLS_PER_KNOT = 2.3
DOUBTED = 0.03  # the weight in a fit of a cell whose moments make no sense
WIDENING = 0.15  # of the way from the mean log width to the greatest: too narrow is the worse


class LostTrack(ArithmeticError):
    """A solution makes no sense even at its peak."""


class Samples(NamedTuple):
    """What a frame is fitted to."""

    q: Array
    level: Array  # the log of the mass per unit of q, with 0 at the peak
    mean: Array
    covariance: Array
    trusted: NDArray[np.bool_]


class Placed(NamedTuple):
    """A frame at some points. z = `matrix` @ (1, w), and slopes are by q."""

    level: Array
    level_slope: Array
    matrix: Array
    matrix_slope: Array


@dataclass(frozen=True)
class Frame:
    equation: Equation
    span: tuple[float, float]
    cells: int  # the fewest to solve on
    level: BSpline  # a guess at the log density. The unknowns are relative to it
    mean: BSpline  # in widths
    triangle: BSpline
    log_width: Array  # where the noise G is 1
    power: Array  # of G
    swell: BSpline  # the rest of the log widths

    def at(self, q: Array, terms: Terms) -> Placed:
        width = np.exp(self.log_width + np.outer(np.log(terms.noise), self.power) + self.swell(q))
        growth = np.outer(terms.noise_slope * terms.stretch, self.power) + self.swell(q, 1)
        mean, triangle = self.mean(q), self.triangle(q)
        mean_slope = self.mean(q, 1) + growth * mean
        triangle_slope = self.triangle(q, 1) + growth[:, None] * triangle
        return Placed(
            self.level(q),
            self.level(q, 1),
            np.dstack([mean * width, triangle * width[:, None]]),
            np.dstack([mean_slope * width, triangle_slope * width[:, None]]),
        )


def _smooth(
    samples: Samples, values: Array, span: tuple[float, float], cells: int, flatness: float = 0.0
) -> BSpline:
    """A penalised spline. Past the samples it runs straight, or with `flatness` levels off."""
    pieces = round(cells / CELLS_PER_KNOT)
    step = (span[1] - span[0]) / pieces
    knots = np.concatenate(
        [
            span[0] + step * np.arange(-3, 0),
            np.linspace(*span, pieces + 1),
            span[1] + step * np.arange(1, 4),
        ]
    )
    inside = (samples.q >= span[0]) & (samples.q <= span[1])
    weight = np.where(samples.trusted[inside], 1, DOUBTED)[:, None]
    design = weight * BSpline.design_matrix(samples.q[inside], knots, 3).toarray()
    normal = design.T @ design
    for order, penalty in ((1, flatness), (2, 1e-4), (3, 1e-2)):
        difference = np.diff(np.eye(pieces + 3), order, axis=0)
        normal += penalty * difference.T @ difference
    columns = weight * values[inside].reshape(len(weight), -1)
    coefficients = np.linalg.solve(normal, design.T @ columns)
    return BSpline(knots, coefficients.reshape(-1, *values.shape[1:]), 3)


def fit_frame(
    equation: Equation, samples: Samples, span: tuple[float, float], cells: int, freedom: float
) -> Frame:
    root = np.linalg.cholesky(samples.covariance)
    widths = np.einsum("pjj->pj", root)
    log_noise, trusted = np.log(equation.terms(samples.q).noise), samples.trusted

    weight = np.exp(0.15 * samples.level) * trusted  # the tails count, but less than the bulk
    centred = log_noise - np.average(log_noise, weights=weight)
    spread = (weight * centred) @ centred + 1e-9
    power = np.clip((weight * centred) @ np.log(widths) / spread, 0, 1)
    rest = np.log(widths) - np.outer(log_noise, power)
    log_width = np.average(rest, axis=0, weights=weight)
    bulk = trusted & (samples.level > samples.level[trusted].max() - 8)
    log_width += WIDENING * (rest[bulk].max(axis=0) - log_width)
    swell = _smooth(samples, freedom * (rest - log_width), span, cells, flatness=0.3)

    fitted = log_width + np.outer(log_noise, power) + swell(np.clip(samples.q, *span))
    mean = samples.mean / np.exp(fitted)
    if equation.s_cor:
        mean[:, 0] = 0  # no mass flows in a stationary state
    return Frame(
        equation,
        span,
        cells,
        level=_smooth(samples, samples.level, span, cells),
        mean=_smooth(samples, mean, span, cells),
        triangle=_smooth(samples, root / widths[:, None], span, cells, flatness=3e-3),
        log_width=log_width,
        power=power,
        swell=swell,
    )
