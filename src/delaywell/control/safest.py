"""The gain of least risk, for a request that names no `max_risk`."""

import math
from dataclasses import replace

import numpy as np

from delaywell.analysis.landscape import COUPLING
from delaywell.control.curve import FAULTS, RiskCurve
from delaywell.control.gains import STRONGEST
from delaywell.control.search import Choice, Search
from delaywell.control.trials import Trials
from delaywell.control.walks import safest_gain

LOUD = 5  # standard deviations from the target to the safe edge, at which a risk can be measured


def choose_safest(search: Search) -> Choice:
    gain, verdict = _of_least_risk(search)
    simulated, fault = search.trial(gain), search.curve.fault(gain)
    if fault:
        verdict += f" But its density has {fault}. {search.remedy(gain)}."
    return Choice(gain, simulated.stationary and fault != FAULTS["bimodal"], verdict)


def _of_least_risk(search: Search) -> tuple[float, str]:
    request, gains, curve = search.request, search.gains, search.curve
    # A very short delay allows gains that nobody needs, and that take long to simulate.
    strong = gains.allowed(STRONGEST * gains.rate)
    if request.max_gain is None and strong < gains.calmest / 2 and not curve(strong).risk:
        return strong, f"The gain {strong:g} leaves no risk to measure, so no higher one was tried."
    gain = search.safest_gain()
    if np.isinf(request.problem.safe).all():
        return gain, f"The gain {gain:g} has the least variance near the well {gains.reach}."
    if curve(gain).risk or gains.calmest == gains.highest:
        return gain, f"The gain {gain:g} has the least risk {gains.reach}."
    return _under_louder_noise(search)


def _under_louder_noise(search: Search) -> tuple[float, str]:
    """A rare risk goes as exp(-S / σ²), so the gain that makes it least hardly depends on σ."""
    problem, gains = search.request.problem, search.gains
    target = problem.model.target
    distance = min(abs(edge - target) for edge in problem.safe)
    coupling = abs(problem.model.terms(np.array(target))[COUPLING]) or 1.0
    loud = distance / (LOUD * coupling * math.sqrt(gains.least_variance))
    sigma = float(f"{max(loud, 1.5 * problem.noise.sigma):.2g}")
    louder = replace(search.request, problem=problem.with_values({"noise.sigma": sigma}))
    gain = safest_gain(RiskCurve(Trials(louder, search.trials.say), gains))
    return gain, (
        f"The risks are too small to compare. With sigma raised to {sigma:g}, the gain {gain:g} "
        f"has the least {gains.reach}."
    )
