"""How far the small-delay step puts a transient off, judged on the linearised equation.

The step speeds time up by 1 / (1 - aτ) from the first instant, whereas the feedback needs a delay
to notice anything. So a transient can be far off where the stationary density is good.

Let h be the response of x' = -k x - a x(t - τ) to an impulse, and H its integral. A path whose
history is constant, with the drift F there, moves by F H(t). The start's spread shrinks by
1 - (k + a) H, and the noise adds σ² g² ∫∫ h(u) h(v) C(u - v) to the variance. The step puts
exp(-(k + a) t / (1 - aτ)) / (1 - aτ) in the place of h. Two Gaussians follow, to be compared.
A drift that holds the time is convolved with h.
"""

import math

import numpy as np
from scipy.signal import lfilter
from scipy.special import exprel, ndtr

from delaywell.analysis.landscape import DRIFT
from delaywell.arrays import Array
from delaywell.theory.transient.equation import TransientProblem, coefficients

LIMIT = 0.08  # in L1: the error that earns a warning. It changes no number
STEPS_PER_DELAY, DELAYS = 40, 50  # later times are left to the stationary test


def _response(rate: float, gain: float, step: float) -> Array:
    """h at the middle of each step, with the delayed term averaged over the step."""
    recursion = np.zeros(STEPS_PER_DELAY + 2)
    recursion[:2] = 1, -np.exp(-rate * step)
    recursion[-2:] = gain * step * exprel(-rate * step) / 2
    impulse = np.zeros(STEPS_PER_DELAY * DELAYS)
    impulse[0] = exprel(-rate * step)
    return np.asarray(lfilter([1.0], recursion, impulse))


def _gaussian(
    transient: TransientProblem, drift: Array, response: Array, pull: float, step: float
) -> tuple[Array, Array]:
    """How far the mean has moved, and the standard deviation, at the end of each step."""
    problem = transient.problem
    coupling = coefficients(problem, np.array(transient.mean))[1]
    travel, smoothed = np.cumsum(response) * step, response
    if s_cor := problem.noise.s_cor:
        # Twice the integral of C against the earlier part of h, averaged over a step.
        kept, mean_kept = math.exp(-step / s_cor), exprel(-step / s_cor)
        earlier = lfilter([0, 1 - kept], [1, -kept], response)
        smoothed = mean_kept * earlier + (1 - mean_kept) * response
    forced = (problem.noise.sigma * coupling) ** 2 * np.cumsum(response * smoothed) * step
    moved = np.convolve(drift, response)[: len(response)] * step
    return moved, np.sqrt((transient.std * (1 - pull * travel)) ** 2 + forced)


def _drifts(transient: TransientProblem, times: Array) -> Array:
    """The controlled drift at the start's mean, at each of these times."""
    problem, mean = transient.problem, np.full(len(times), transient.mean)
    drifts = coefficients(problem, mean)[0]
    if problem.model.timed:
        own = problem.model.partials(mean[None], time=np.minimum(times, transient.times[-1])).drift[
            0
        ]
        drifts += own - problem.model.terms(transient.mean)[DRIFT]
    return drifts


def _distances(transient: TransientProblem, rate: float, instants: Array) -> Array:
    """In L1, between the true Gaussian and the step's, at each of these instants."""
    gain, step = transient.problem.control.gain, instants[1]
    pull, drift = rate + gain, _drifts(transient, instants[:-1] + step / 2)
    decay = pull / transient.factor
    stepped = np.exp(-decay * instants[:-1]) * exprel(-decay * step) / transient.factor
    mean, std = _gaussian(transient, drift, _response(rate, gain, step), pull, step)
    theory_mean, theory_std = _gaussian(transient, drift, stepped, pull, step)
    # The distances of a shift alone and of a change of width alone. The second is linearised.
    shifted = 4 * ndtr(np.abs(theory_mean - mean) / (std + theory_std)) - 2
    distances = np.minimum(np.hypot(shifted, np.log(theory_std / std)), 2)
    return np.append(0, np.nan_to_num(distances, nan=2))


def delay_warning(transient: TransientProblem, moments: Array) -> str | None:
    """`moments` is R at the setup's times. It stands for the slope of a well, if there is none."""
    model, control = transient.problem.model, transient.problem.control
    if transient.factor == 1:
        return None
    instants = np.linspace(0, DELAYS * control.delay, STEPS_PER_DELAY * DELAYS + 1)
    if model.has_well:
        rate = -float(model.terms(model.landscape.well)[DRIFT + 1])
        distance = np.interp(
            transient.times, instants, _distances(transient, rate, instants), right=0
        )
    else:  # no stationary test follows, so the later half stands for all later times
        rates = -np.array([moments.min(), moments.max()]) - control.gain
        worst = np.max([_distances(transient, rate, instants) for rate in rates], axis=0)
        distance = np.interp(transient.times, instants, worst, right=worst[len(worst) // 2 :].max())
    if distance.max() < LIMIT:
        return None
    return (
        f"The small-delay step is off here: at t = {transient.times[distance.argmax()]:g} the "
        f"density is about {distance.max():.2g} in L1 from the true one. Use snapshots."
    )
