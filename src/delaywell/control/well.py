"""The equation linearised where the feedback holds the state: which gains are stable."""

from typing import NamedTuple

import numpy as np

from delaywell.analysis.landscape import DRIFT, controlled_wells
from delaywell.analysis.stability import critical_gain, is_stable
from delaywell.errors import InputError
from delaywell.formulas.delays import Lag, Past
from delaywell.model.problem import Problem

SCAN, BISECTIONS = 100, 12


class Stable(NamedTuple):
    lowest: float
    highest: float  # infinite without delay
    rate: float  # minus the drift's slope, with the past equal to the present


def _held_at(problem: Problem, gain: float, otherwise: float) -> float:
    model = problem.model
    shift = problem.control.position(model.target)
    wells = controlled_wells(model.terms, model.landscape, gain, shift)
    return float(wells[np.abs(wells - model.target).argmin()]) if len(wells) else otherwise


def _with_delayed_terms(problem: Problem, place: float) -> tuple[float, float]:
    """The last run of stable gains, by a scan. It is NaN if there is none."""
    model, delay = problem.model, problem.control.delay
    slopes = model.partials(np.array([place])).drift_slopes
    feedback = Lag("feedback", 0, len(model.delays))
    past = Past((*model.delays, delay), (*model.lags, feedback), {})

    def stable(gain: float) -> bool:
        return is_stable(np.append(slopes, [[-gain]], axis=1), past)

    size = float(np.abs(slopes).sum())
    gains = np.linspace(0, size + float(critical_gain(size, delay)), SCAN + 1)
    found = np.array([stable(gain) for gain in gains])
    if not found.any():
        return np.nan, np.nan
    last = np.flatnonzero(found)[-1]
    highest, step = gains[last], gains[1]
    for _ in range(BISECTIONS):
        step /= 2
        highest += step * stable(highest + step)
    return gains[np.flatnonzero(~found[:last]).max(initial=0)], highest


def stable_gains(problem: Problem) -> Stable:
    """The well moves towards the shift as the gain grows, so it is found again at the limit."""
    model, delay = problem.model, problem.control.delay
    place = model.landscape.well
    for _ in range(4):
        rate = -float(model.terms(np.array(place))[DRIFT + 1])
        if not delay:
            return Stable(max(0.0, -rate), np.inf, rate)
        lowest, highest = max(0.0, -rate), float(critical_gain(rate, delay))
        if model.lags:
            lowest, highest = _with_delayed_terms(problem, place)
        before, place = place, _held_at(problem, highest if highest > 0 else 1 / delay, place)
        if abs(place - before) < 1e-4 * model.landscape.length:
            break
    if not highest > 0:
        raise InputError(
            f"With a delay of {delay:g}, no gain holds the state near x = {place:.4g}: small "
            "swings grow at every one. Shorten the delay.",
            "unstable_feedback",
        )
    return Stable(float(lowest), float(highest), rate)
