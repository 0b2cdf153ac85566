"""What becomes of a path at an end of a scalar model's support."""

import math

import numpy as np

from delaywell.model.forcing import ITO
from delaywell.model.landscape import COUPLING, DRIFT, End
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model


def _is_root(model: Model, end: End) -> bool:
    """Whether the coupling is undefined beyond this zero of it."""
    if end.kind != "zero":
        return False
    beyond = np.array(end.position + (end.position - model.target) / 1e6)
    return not np.isfinite(model.terms(beyond)[COUPLING])


def limit(model: Model, end: End, side: int) -> float:
    """Beyond which the model means nothing, and which nothing keeps paths from passing."""
    ends = (end.kind == "wall" or _is_root(model, end)) and not model.reflecting[side]
    return end.position if ends else (-math.inf, math.inf)[side]


def absorbs(problem: Problem, end: End) -> bool:
    """Whether Itô's paths die there: at the zero of a root, where no drift acts either."""
    model = problem.model
    if problem.calculus != ITO or problem.control.gain or model.lags or model.timed:
        return False
    if not _is_root(model, end):
        return False
    terms = model.terms(np.array(end.position + (model.target - end.position) / 1e9))
    induced = problem.noise.sigma**2 * terms[COUPLING] * terms[COUPLING + 1]
    return bool(abs(terms[DRIFT]) < 1e-6 * abs(induced))


def repels(problem: Problem, end: End) -> bool:
    """Whether the drift has a pole there that white noise never reaches, as 1/x has for weak noise.

    Only a step can cross it. With the drift c/x, that takes c ≥ σ²g²/2.
    """
    model = problem.model
    if end.kind != "wall" or problem.noise.s_cor or model.lags or model.timed:
        return False
    gap = (model.target - end.position) / 1e9
    terms = model.terms(np.array(end.position + gap))
    return bool(terms[DRIFT] * gap > 0.499 * (problem.noise.sigma * terms[COUPLING]) ** 2)
