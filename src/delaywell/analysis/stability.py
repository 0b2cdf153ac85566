"""The stability and the variance of a delay equation that is linearised about an equilibrium.

In several variables, `is_stable` counts the roots of the characteristic equation by the argument
principle. In one variable, the equation can be solved exactly (for white noise, see Küchler and
Mensch, 1992):

    dx/dt = -k x - a x(t - τ) + σ ξ(t).

`rate` is k, minus the slope of the uncontrolled drift, of either sign. All arguments broadcast.

With white noise and σ = 1, the autocovariance obeys c'(u) = -k c(u) - a c(τ - u) for lags u up to
τ, and c'(0) = -1/2. Its even and odd parts about τ/2 are a cosh and a sinh, of rate λ = √(k² - a²).
With T = tanh(λτ/2) / λ, which turns into a tangent where a > |k|, that gives

    c(0), c(τ) = (1 ± (k + a) T) / (2 (k + a) (1 + (k - a) T)).

Ornstein-Uhlenbeck noise averages c over lags, with the weight p exp(-p u), where p = 1/s. That is p
times a Laplace transform, which follows from the same equation, continued past τ:

    variance = p (c(0) - a J) / (p + k + a exp(-pτ)),    J = ∫ c(u) exp(-p (τ - u)) du over [0, τ].

Since c'' = λ² c there, two integrations by parts give (p² - λ²) J from c and c' at 0 and τ.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from delaywell.arrays import Array
from delaywell.formulas.delays import Lag

# J is smooth at p = λ, where its formula is 0/0. So near there it is the mean of its values at
# p (1 ± NUDGE). The error of that is NUDGE² = 1e-8, and rounding adds 1e-16 / NUDGE.
NUDGE = 1e-4
MAX_FREQUENCIES = 100_000  # a limit on the work in `is_stable`


def feedback(gain: Any, delayed: Any, shift: Any) -> Any:
    """The control's force, for numbers, arrays or symbols. Two compiled kernels fuse it by hand."""
    return -gain * (delayed - shift)


def linear_variance(
    rate: ArrayLike, gain: ArrayLike, delay: ArrayLike, s_cor: ArrayLike = 0.0
) -> Array:
    """The stationary variance for σ = 1. It is infinite where the equation is unstable."""
    k, a, tau, s = np.broadcast_arrays(*(np.asarray(v, float) for v in (rate, gain, delay, s_cor)))
    with np.errstate(all="ignore"):
        square = (k - a) * (k + a)  # λ²
        angle = np.sqrt(np.abs(square)) * tau / 2
        bent = np.where(square > 0, np.tanh(angle), np.tan(angle))
        t = np.where(angle > 0, bent / angle, 1.0) * tau / 2
        stable = (k + a > 0) & (1 + (k - a) * t > 0) & ((square > 0) | (angle < np.pi / 2))
        even = 1 / (2 * (k + a) * (1 + (k - a) * t))
        now, lagged = even * (1 + (k + a) * t), even * (1 - (k + a) * t)

        def j(p: Array) -> Array:
            ends = (p + k) * lagged + a * now - np.exp(-p * tau) * (p * now + 0.5)
            return np.asarray(ends / (p * p - square))

        p = 1 / s
        integral = j(p)
        if (singular := np.abs(p * p - square) < NUDGE / 10 * p * p).any():
            beside = (j(p * (1 + NUDGE)) + j(p * (1 - NUDGE))) / 2
            integral = np.where(singular, beside, integral)
        coloured = p * (now - a * integral) / (p + k + a * np.exp(-p * tau))
        return np.where(stable, np.where(np.isfinite(p * p), coloured, now), np.inf)


def small_delay_variance(
    rate: ArrayLike, gain: ArrayLike, delay: ArrayLike, s_cor: ArrayLike = 0.0
) -> Array:
    """What the small-delay step makes of `linear_variance` (Corollary 1). It needs aτ < 1."""
    pull, factor = np.add(rate, gain), 1 - np.multiply(gain, delay)
    with np.errstate(all="ignore"):
        variance = 1 / (2 * pull * (factor + pull * s_cor))
    return np.where((pull > 0) & (factor > 0), variance, np.inf)


def critical_gain(rate: ArrayLike, delay: ArrayLike) -> Array:
    """The gain above which the feedback oscillates and grows. Gains from -k up to it are stable.

    A root iθ/τ of p + k + a exp(-pτ) needs kτ = -θ cot θ, and then a² = k² + θ²/τ².
    Without delay the gain is infinite. Where kτ ≤ -1 no gain is stable, and it is NaN.
    """
    product = np.multiply(rate, delay, dtype=float)
    angle, step = np.full(product.shape, np.pi / 2), np.pi / 4
    for _ in range(52):
        angle = angle + np.where(-angle / np.tan(angle) < product, step, -step)
        step /= 2
    with np.errstate(divide="ignore"):
        return np.where(product > -1, np.hypot(rate, angle / np.asarray(delay, float)), np.nan)


def fastest_rate(jacobians: Array) -> Array:
    """A bound on the eigenvalues of matrices (..., n, n), which no change of units alters."""
    return np.asarray(np.abs(np.linalg.eigvals(np.abs(np.nan_to_num(jacobians)))).max(axis=-1))


class Linearisation(NamedTuple):
    """dy/dt = A y + Σ B y(t - delay), for a small departure y from an equilibrium."""

    present: Array  # A
    delayed: Array  # a matrix B for each delay
    delays: tuple[float, ...]

    @classmethod
    def of(cls, slopes: Array, lags: Sequence[Lag], delays: Sequence[float]) -> "Linearisation":
        """`slopes` is the drift's Jacobian: a column for each variable, then one for each lag."""
        size = len(slopes)
        delayed = np.zeros((len(delays), size, size))
        for column, lag in zip(slopes.T[size:], lags, strict=True):
            delayed[lag.delay, :, lag.variable] = column
        return cls(slopes[:, :size], delayed, tuple(delays))

    def with_feedback(self, gain: float, delay: float) -> "Linearisation":
        """With the term -gain y(t - delay)."""
        delayed = np.concatenate([[-gain * np.eye(len(self.present))], self.delayed])
        return Linearisation(self.present, delayed, (delay, *self.delays))

    @property
    def root_bound(self) -> float:
        """No characteristic root with a real part of zero or more is larger."""
        return float(fastest_rate(np.abs(self.present) + np.abs(self.delayed).sum(axis=0)))

    def at_frequencies(self, frequencies: Array) -> tuple[Array, Array]:
        """At each ω: the characteristic matrix iω - A - L, and L = Σ B exp(-iω delay)."""
        loop = np.tensordot(np.exp(-1j * np.outer(frequencies, self.delays)), self.delayed, 1)
        identity = np.eye(len(self.present))
        return 1j * frequencies[:, None, None] * identity - self.present - loop, loop


def is_stable(linear: Linearisation) -> bool:
    """Whether the delayed terms leave an equilibrium stable, that is so when they have no delay.

    The roots of det(λ - A - Σ B exp(-λ delay)) with a positive real part lie within some R of 0.
    Divided by (λ + R)ⁿ, it tends to 1, and it winds about 0 along the imaginary axis if any do.
    """
    finite = np.isfinite(linear.present).all() and np.isfinite(linear.delayed).all()
    if not (finite and linear.delayed.any()):
        return True  # no delayed term acts on a small departure, or none can be linearised
    bound = linear.root_bound or 1.0
    # Over 300 frequencies for each turn of exp(-iω delay), so that the angle can be unwrapped.
    count = int(min(2000 + 100 * bound * max(linear.delays), MAX_FREQUENCIES))
    spans = np.linspace(0, 2, count), np.geomspace(1e-9, 100, 2000)
    frequencies = bound * np.sort(np.concatenate(spans))
    scaled = linear.at_frequencies(frequencies)[0] / (1j * frequencies + bound)[:, None, None]
    angles = np.unwrap(np.angle(np.linalg.det(scaled)))
    return bool(abs(angles[-1] - angles[0]) < np.pi / 2)
