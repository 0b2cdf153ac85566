"""The two kinds of problem whose delay equation has a density in closed form."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from delaywell.analysis.landscape import DRIFT
from delaywell.analysis.stability import linear_variance
from delaywell.model.problem import Problem
from delaywell.results.density import Density
from delaywell.theory.closure.stationary import GRID_POINTS, stationary_density
from delaywell.theory.full.outline import Outline

GRID_ERROR = 1e-5  # in L1, of a closed form drawn on its grid. It also covers the risk's quadrature
DEVIATIONS = 9  # that the grid of a Gaussian spans on either side


def _with_errors(density: Density, error: float) -> Density:
    """A rare risk magnifies a relative error by its number of e-folds."""
    risk_error = density.risk * error * (1 - math.log(density.risk or 1))
    return replace(density, method="full", error=error, risk_error=risk_error)


def without_memory(problem: Problem) -> Density:
    """Under white noise and with next to no delay, the small-delay step is exact."""
    lag = abs(problem.control.gain) * problem.control.delay
    return _with_errors(stationary_density(problem, "white"), GRID_ERROR + 2 * lag)


def is_linear(outline: Outline) -> bool:
    """With additive noise, and on the whole line."""
    model = outline.equation.problem.model
    if model.multiplicative or model.kinked or np.isfinite(model.support).any():
        return False
    return not np.ptp(model.terms(outline.equation.axis.place(outline.q)[0])[DRIFT + 1])


def gaussian(problem: Problem) -> Density:
    """The density of a linear equation, however long its delay."""
    noise, control, target = problem.noise, problem.control, problem.model.target
    drift, coupling, slope = (float(term) for term in problem.controlled_terms(np.array(target)))
    unit = float(linear_variance(-slope - control.gain, control.gain, control.delay, noise.s_cor))
    mean, deviation = target - drift / slope, noise.sigma * coupling * math.sqrt(unit)
    steps = np.linspace(-DEVIATIONS, DEVIATIONS, GRID_POINTS)
    lower, upper = problem.safe
    risk = float(ndtr((lower - mean) / deviation) + ndtr((mean - upper) / deviation))
    density = Density(
        problem=problem,
        method="full",
        x=mean + deviation * steps,
        pdf=np.exp(-(steps**2) / 2) / (deviation * math.sqrt(2 * math.pi)),
        moment=slope,
        shift=problem.shift,
        iterations=0,
        bracketed=False,
        peaks=np.array([mean]),
        peak=mean,
        inflections=mean + deviation * np.array([-1.0, 1.0]),
        regime="unimodal",
        risk=risk,
        mean=mean,
        variance=deviation**2,
    )
    if not risk and np.isfinite(problem.safe).any():
        density = replace(density, risk=math.nan).warned("The risk is under 1e-300.")
    return _with_errors(density, GRID_ERROR)
