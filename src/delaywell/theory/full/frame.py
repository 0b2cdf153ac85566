"""The Gaussian about which the hidden state is expanded: z = μ(x) + L(x) w.

The hidden state z is the velocity, if the noise is coloured, and then the history η. Any frame (μ,
L) gives the same answer in the limit. One near the mean and covariance of z given x gets there with
few polynomials, even far out in a tail.

L is a diagonal of widths, times a unit lower triangle. The mean and the triangle are penalised
splines (Eilers and Marx, 1996). The widths are a power of the coupling, times a spline that takes a
share, `adaptivity`, of what remains. A large share speeds most problems up, but makes a few
unstable at high degree.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline

from delaywell.arrays import Array
from delaywell.theory.full.equation import ScaledEquation, ScaledTerms

# These, and the weights in the fits below, set only how fast the expansion converges. Halving or
# doubling any of the three moves four risks by at most 0.7 of their estimated errors
# (benchmarks/constants_theory.py).
CELLS_PER_KNOT = 2.3
UNTRUSTED_WEIGHT = 0.03  # the weight in a fit of a cell whose moments make no sense
WIDENING = 0.15  # of the way from the mean log width to the greatest: a narrow frame diverges


class Breakdown(ArithmeticError):
    """The truncated expansion gives no positive, smooth density even at its peak."""


class FrameFit(NamedTuple):
    """How closely a frame follows the solution that it is fitted to."""

    adaptivity: float  # of the widths
    most_pieces: int | None = None  # of the splines for μ and L. None leaves it to the cells


class ConditionalMoments(NamedTuple):
    """The density at the points q, and the mean and covariance of z there, to fit a frame to."""

    q: Array
    log_p: Array  # the log of the mass per unit of q, with 0 at the peak
    mean: Array
    covariance: Array
    trusted: NDArray[np.bool_]


class FrameValues(NamedTuple):
    """A frame at some points. z = `matrix` @ (1, w), and slopes are by q."""

    log_p: Array
    log_p_slope: Array
    matrix: Array
    matrix_slope: Array


@dataclass(frozen=True)
class Frame:
    equation: ScaledEquation
    span: tuple[float, float]
    cells: int  # the fewest to solve on
    log_p: BSpline  # a guess at the log density. The unknowns are relative to it
    mean: BSpline  # in widths
    triangle: BSpline
    log_width: Array  # where the noise G is 1
    power: Array  # of G
    width_spline: BSpline  # the rest of the log widths

    def at(self, q: Array, terms: ScaledTerms) -> FrameValues:
        width = np.exp(
            self.log_width + np.outer(np.log(terms.noise), self.power) + self.width_spline(q)
        )
        growth = np.outer(terms.noise_slope * terms.stretch, self.power) + self.width_spline(q, 1)
        mean, triangle = self.mean(q), self.triangle(q)
        mean_slope = self.mean(q, 1) + growth * mean
        triangle_slope = self.triangle(q, 1) + growth[:, None] * triangle
        return FrameValues(
            self.log_p(q),
            self.log_p(q, 1),
            np.dstack([mean * width, triangle * width[:, None]]),
            np.dstack([mean_slope * width, triangle_slope * width[:, None]]),
        )


def _smooth(
    known: ConditionalMoments,
    values: Array,
    span: tuple[float, float],
    pieces: int,
    flatness: float = 0.0,
) -> BSpline:
    """A penalised spline. Past the data it runs straight, or with `flatness` levels off."""
    step = (span[1] - span[0]) / pieces
    knots = np.concatenate(
        [
            span[0] + step * np.arange(-3, 0),
            np.linspace(*span, pieces + 1),
            span[1] + step * np.arange(1, 4),
        ]
    )
    inside = (known.q >= span[0]) & (known.q <= span[1])
    weight = np.where(known.trusted[inside], 1, UNTRUSTED_WEIGHT)[:, None]
    design = weight * BSpline.design_matrix(known.q[inside], knots, 3).toarray()
    normal = design.T @ design
    for order, penalty in ((1, flatness), (2, 1e-4), (3, 1e-2)):
        difference = np.diff(np.eye(pieces + 3), order, axis=0)
        normal += penalty * difference.T @ difference
    columns = weight * values[inside].reshape(len(weight), -1)
    coefficients = np.linalg.solve(normal, design.T @ columns)
    return BSpline(knots, coefficients.reshape(-1, *values.shape[1:]), 3)


def fit_frame(
    equation: ScaledEquation,
    known: ConditionalMoments,
    span: tuple[float, float],
    cells: int,
    fit: FrameFit,
) -> Frame:
    most_pieces = round(cells / CELLS_PER_KNOT)
    pieces = min(most_pieces, fit.most_pieces or most_pieces)
    root = np.linalg.cholesky(known.covariance)
    widths = np.einsum("pjj->pj", root)
    log_noise, trusted = np.log(equation.terms(known.q).noise), known.trusted

    weight = np.exp(0.15 * known.log_p) * trusted  # the tails count, but less than the bulk
    centred = log_noise - np.average(log_noise, weights=weight)
    spread = (weight * centred) @ centred + 1e-9
    power = np.clip((weight * centred) @ np.log(widths) / spread, 0, 1)
    rest = np.log(widths) - np.outer(log_noise, power)
    log_width = np.average(rest, axis=0, weights=weight)
    bulk = trusted & (known.log_p > known.log_p[trusted].max() - 8)
    log_width += WIDENING * (rest[bulk].max(axis=0) - log_width)
    width_spline = _smooth(known, fit.adaptivity * (rest - log_width), span, pieces, flatness=0.3)

    fitted = log_width + np.outer(log_noise, power) + width_spline(np.clip(known.q, *span))
    mean = known.mean / np.exp(fitted)
    if equation.s_cor:
        mean[:, 0] = 0  # no mass flows in a stationary state
    return Frame(
        equation,
        span,
        cells,
        log_p=_smooth(known, known.log_p, span, most_pieces),
        mean=_smooth(known, mean, span, pieces),
        triangle=_smooth(known, root / widths[:, None], span, pieces, flatness=3e-3),
        log_width=log_width,
        power=power,
        width_spline=width_spline,
    )
