"""The delay equation as a Markov process, in its own units and along a stretched coordinate.

The history. Let η_k = ∫ P_k(θ) dx(t - θτ), over the last delay, with P_k the orthonormal Legendre
polynomials on [0, 1]. Then x(t - τ) = x - η_0. Keeping n of them, and closing as Gauss collocation
does, gives the linear filter

    X dη = e_0 dx - η dt / τ,

where X is the tridiagonal matrix that integrates Legendre polynomials. The transfer function from x
to x - η_0 is then the (n, n) Padé approximant of exp(-pτ).

Where white noise multiplies the state, η is skewed, since the steps of x grow with the noise G. It
may then be the history of Lamperti's y = ∫ dx / G instead, whose steps are nearly Gaussian. The
price is that the delayed state, x(y - η_0), is no longer linear in η.

The coordinate. Cells are equal in q, and x(q) makes them fine in the bulk and coarse in the tails.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.linalg import solve_continuous_lyapunov
from scipy.special import expit

from delaywell.analysis.landscape import COUPLING
from delaywell.arrays import Array
from delaywell.model.problem import Problem
from delaywell.theory.grid import Function

# Halving or doubling it moves four risks by at most 0.4 of their estimated errors
# (benchmarks/constants_theory.py).
SOFTNESS = 0.25  # cells shrink over this share of the way from the centre to a finite end


MAP_POINTS = 2001  # of the table of Lamperti's coordinate: at least three in every cell


def _soften(x: Array, end: float, width: float) -> tuple[Array, Array]:
    """A softplus, which keeps x from passing `end`, and its slope.

    The width is negative at an upper end.
    """
    if math.isinf(end):
        return x, np.ones_like(x)
    return end + width * np.logaddexp(0, (x - end) / width), expit((x - end) / width)


def _unsoften(x: Array, end: float, width: float) -> Array:
    if math.isinf(end):
        return x
    return np.asarray(x + width * np.log(-np.expm1(-np.maximum((x - end) / width, 1e-300))))


@dataclass(frozen=True)
class Axis:
    """x is linear in q near the centre, and logarithmic far out and near a finite end."""

    centre: float
    length: float
    lower: float
    upper: float
    heavy: bool = False  # a tail spans many decades, so cells must grow faster still

    @property
    def _softenings(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """Each softening's end and width. The second carries the first's end to `upper`."""
        last = self.lower, SOFTNESS * (self.centre - self.lower)
        upper = float(_unsoften(np.array(self.upper), *last))
        return (upper, SOFTNESS * (self.centre - upper)), last

    def place(self, q: ArrayLike) -> tuple[Array, Array]:
        """x, and dx/dq in units of `length`."""
        q = np.asarray(q, dtype=float)
        u, growth = (q + q**3 / 3, 1 + q**2) if self.heavy else (q, 1)
        x, stretch = self.centre + self.length * np.sinh(u), growth * np.cosh(u)
        for end, width in self._softenings:
            x, slope = _soften(x, end, width)
            stretch = stretch * slope
        return x, stretch

    def coordinate(self, x: ArrayLike) -> Array:
        line = np.asarray(x, dtype=float)
        for end, width in self._softenings[::-1]:
            line = _unsoften(line, end, width)
        u = np.arcsinh((line - self.centre) / self.length)
        return np.asarray(2 * np.sinh(np.arcsinh(1.5 * u) / 3) if self.heavy else u)


def plain_walls(problem: Problem) -> tuple[bool, bool]:
    """Whether each end of the support reflects, and has noise and a finite drift right up to it."""
    model = problem.model
    lower, upper = (
        reflects and bool(np.isfinite(model.terms(end)).all())
        for end, reflects in zip(model.support, model.noisy_walls, strict=True)
    )
    return lower, upper


class ScaledTerms(NamedTuple):
    stretch: Array  # dx/dq
    drift: Array  # F, with the feedback as it would be without delay
    noise: Array  # G = σ |g|
    noise_slope: Array  # G' / G
    zeta: Array  # F' - F G' / G


@dataclass(frozen=True)
class ScaledEquation:
    """dx/dt = F(x) + gain η_0 + G(x) ξ, in units of the axis's length and of 1 / `rate`."""

    problem: Problem
    axis: Axis
    rate: float
    lamperti: bool = False  # whether η is the history of y = ∫ dx / G, and not of x

    @property
    def gain(self) -> float:
        return self.problem.control.gain / self.rate

    @property
    def delay(self) -> float:
        return self.problem.control.delay * self.rate

    @property
    def s_cor(self) -> float:
        return self.problem.noise.s_cor * self.rate

    def terms(self, q: Array) -> ScaledTerms:
        x, stretch = self.axis.place(q)
        drift, coupling, zeta = self.problem.controlled_terms(x)
        value, slope = self.problem.model.terms(x)[COUPLING : COUPLING + 2]
        length = self.axis.length
        return ScaledTerms(
            stretch,
            drift / (length * self.rate),
            self.problem.noise.sigma * coupling / (length * math.sqrt(self.rate)),
            length * slope / value,
            zeta / self.rate,
        )

    def averaged(self, q: Array, cell: float) -> ScaledTerms:
        """A slope jumps at a kink. Its mean over the cell keeps the error of second order."""
        terms = self.terms(q)
        for kink in self.axis.coordinate(self.problem.model.kinks):
            near = np.abs(q - kink) < cell / 2
            share = 0.5 + (kink - q[near]) / cell
            below, above = (self.terms((q[near] + side * cell / 2 + kink) / 2) for side in (-1, 1))
            for name in ("drift", "noise_slope", "zeta"):
                mean = share * getattr(below, name) + (1 - share) * getattr(above, name)
                getattr(terms, name)[near] = mean
        return terms

    def lamperti_map(self, span: tuple[float, float]) -> tuple[Function, Function]:
        """y as a function of q, and x as a function of y, for a solution over this span.

        Outside it, where paths are not followed, x(y) continues along its tangent. So it is
        defined for every y, even if the true y has a finite range.
        """
        q = np.linspace(*span, MAP_POINTS)
        terms = self.terms(q)
        y_of_q = CubicSpline(q, terms.stretch / terms.noise).antiderivative()
        y, x = y_of_q(q), (self.axis.place(q)[0] - self.axis.centre) / self.axis.length
        rising = np.append(True, np.diff(y) > 0)
        inside = CubicHermiteSpline(y[rising], x[rising], terms.noise[rising])

        def x_of_y(value: Array) -> Array:
            nearest = np.clip(value, y[0], y[-1])
            return np.asarray(inside(nearest) + inside(nearest, 1) * (value - nearest))

        return y_of_q, x_of_y

    @cached_property
    def walls(self) -> tuple[float, float]:
        """The places in q of the plain walls. They are infinite where there is none."""
        places = self.axis.coordinate(self.problem.model.support)
        lower, upper = np.where(plain_walls(self.problem), places, [-math.inf, math.inf]).tolist()
        return lower, upper

    @cached_property
    def unsafe(self) -> dict[int, tuple[float, float]]:
        """The intervals of q that count as risk: 0 for the lower one, 1 for the upper."""
        landscape, (lower, upper) = self.problem.model.landscape, self.problem.safe
        parts = {}
        if lower > landscape.lower.position:
            parts[0] = -math.inf, float(self.axis.coordinate(lower))
        if upper < landscape.upper.position:
            parts[1] = float(self.axis.coordinate(upper)), math.inf
        return parts


def history_filter(states: int, delay: float) -> tuple[Array, Array]:
    """A and B of dη = A η dt + B dx."""
    if not states:
        return np.zeros((0, 0)), np.zeros(0)
    beside = 1 / (2 * np.sqrt(4 * np.arange(1, states) ** 2 - 1))
    integration = np.diag(beside, -1) - np.diag(beside, 1)
    integration[0, 0] = 0.5
    inverse = np.linalg.inv(integration)
    return -inverse / delay, inverse[:, 0]


class LinearResponse(NamedTuple):
    """Of x, and of the hidden state z given x: the velocity if the noise is coloured, then η."""

    variance: float
    slope: Array  # of the mean of z against x
    covariance: Array


def linear_response(
    rate: float, gain: float, delay: float, s_cor: float, states: int
) -> LinearResponse:
    """The stationary state of dx/dt = -rate x + gain η_0 + ξ. The rate includes the gain."""
    decay, forcing = history_filter(states, delay)
    first = 2 if s_cor else 1  # x, and ξ if it is a state, come before η
    size = first + states
    flow, noise_input = np.zeros((size, size)), np.zeros(size)
    flow[0, 0] = -rate
    flow[0, first : first + 1] = gain
    if s_cor:
        flow[0, 1], flow[1, 1], noise_input[1] = 1, -1 / s_cor, 1 / s_cor
    else:
        noise_input[0], noise_input[1:] = 1, forcing
    flow[first:] = np.outer(forcing, flow[0])
    flow[first:, first:] += decay
    joint = solve_continuous_lyapunov(flow, -np.outer(noise_input, noise_input))
    if s_cor:
        to_velocity = np.eye(size)
        to_velocity[1] = flow[0]
        joint = to_velocity @ joint @ to_velocity.T
    slope = joint[0, 1:] / joint[0, 0]
    return LinearResponse(float(joint[0, 0]), slope, joint[1:, 1:] - np.outer(slope, joint[0, 1:]))
