"""Choose the gain from the true density, and confirm it by simulation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from delaywell.control.commentary import Commentary
from delaywell.control.curve import FAULTS, RiskCurve
from delaywell.control.gains import STRONGEST, Gains
from delaywell.control.request import Request
from delaywell.control.theory import theory_choices
from delaywell.control.trials import Trials
from delaywell.control.walks import (
    PRECISION,
    WIDE_STEP,
    first_clean_gain,
    least_safe_gain,
    safest_gain,
    steepness,
)
from delaywell.errors import DelaywellError
from delaywell.model.landscape import COUPLING
from delaywell.results.design import Simulated, measured_risk, risk_bound, risk_was_measured

HEADROOM = 1.007  # of a gain to be simulated, over the least: room for the sampling error
TOLERANCE = 1.015  # of the gain returned, over the least
MAX_TRIALS = 8
LOUD = 6  # standard deviations from the well to the safe edge, where a risk can be measured


class Choice(NamedTuple):
    gain: float
    met: bool
    verdict: str


class Search:
    def __init__(self, request: Request) -> None:
        self.request, self.problem = request, request.problem
        self.gains = Gains.of(request.problem, request.max_risk, request.max_gain)
        self.theory_gain, self.theory_clean = theory_choices(request, self.gains.for_theory)
        say = Commentary(bool(request.sampling.progress), f"Searching gains {self.gains.reach}")
        self.trials = Trials(request, say)
        self.curve = RiskCurve(self.trials, self.gains)

    def choice(self) -> Choice:
        max_risk = self.request.max_risk
        while True:
            trusted = self.curve.trusted
            choice = self._safest() if max_risk is None else self._least(max_risk)
            if self.curve.trusted == trusted:  # or else search again, by simulation alone
                return choice

    def trial(self, gain: float) -> Simulated:
        self.curve.density(gain)
        try:
            simulated = self.trials.fine(gain, self.curve.expected(gain))
        except DelaywellError as error:
            text = f"The gain {gain:g} was chosen, but cannot be simulated. {error}"
            raise type(error)(text, error.cause) from None
        self.curve.simulated(gain, simulated)
        return simulated

    def _confirms(self, gain: float, max_risk: float) -> bool:
        return risk_bound(self.trial(gain)) <= max_risk and not self.curve.fault(gain)

    def _safest_gain(self) -> float:
        gain = safest_gain(self.curve)
        if failure := self.curve(gain).failure:
            text = f"No gain {self.gains.reach} gives a density. At {gain:g}: {failure}"
            raise type(failure)(text, failure.cause)
        return gain

    def _safest(self) -> Choice:
        gain, verdict = self._of_least_risk()
        simulated, fault = self.trial(gain), self.curve.fault(gain)
        if fault:
            verdict += f" But its density has {fault}. {self._remedy(gain)}."
        return Choice(gain, simulated.stationary and fault != FAULTS["bimodal"], verdict)

    def _of_least_risk(self) -> tuple[float, str]:
        gains, curve = self.gains, self.curve
        strong = gains.allowed(STRONGEST * gains.rate)
        if self.request.max_gain is None and strong < gains.calmest / 2 and not curve(strong).risk:
            return (
                strong,
                f"The gain {strong:g} leaves no risk to measure, so none higher was tried.",
            )
        gain = self._safest_gain()
        if np.isinf(self.problem.safe).all():
            return gain, f"The gain {gain:g} has the least variance near the well {gains.reach}."
        if curve(gain).risk or gains.calmest == gains.highest:
            return gain, f"The gain {gain:g} has the least risk {gains.reach}."
        # The safest gain hardly depends on the noise's strength.
        sigma = self._louder()
        louder = replace(self.request, problem=self.problem.replaced("sigma", sigma))
        gain = safest_gain(RiskCurve(Trials(louder, self.trials.say), gains))
        return gain, (
            f"The risk is too small to compare. With sigma raised to {sigma:g}, the gain "
            f"{gain:g} has the least {gains.reach}."
        )

    def _louder(self) -> float:
        model = self.problem.model
        distance = min(abs(edge - model.target) for edge in self.problem.safe)
        spread = abs(model.terms(model.target)[COUPLING]) * math.sqrt(self.gains.least_variance)
        return float(f"{max(distance / (LOUD * spread), 1.5 * self.problem.noise.sigma):.2g}")

    def _least(self, max_risk: float) -> Choice:
        gains, curve = self.gains, self.curve
        curve.density(0.0)  # a risk need not fall from the start
        guess = self.theory_gain if self.theory_gain >= 0 else min(gains.rate, gains.calmest)
        safe = least_safe_gain(curve, max_risk, guess)
        if safe is None:  # by the curve, whose own errors may hide a narrow success
            start = self._safest_gain()
            floor, gain = 0.0, start if self._confirms(start, max_risk) else None
        else:
            start = gains.allowed(safe * HEADROOM)
            gain = first_clean_gain(curve, start, max_risk, self.theory_clean)
            doubt = 2 * curve(start).error / steepness(curve, start) if curve(start).risk else 0
            floor = safe * math.exp(-doubt) if gain in (start, None) else gain / PRECISION
        found = None if gain is None else self._settled(gain, floor, max_risk)
        if found is None:
            return self._best_effort(max_risk)
        return Choice(found, True, f"The gain {found:g} meets the request.")

    def _settled(self, gain: float, floor: float, max_risk: float) -> float | None:
        """Move up or down from `gain`, to the least that simulation confirms, if there is one.

        Gains under `floor` are known to fail.
        """
        best, creep = None, HEADROOM
        for _ in range(MAX_TRIALS):
            simulated, least = self.trial(gain), gain
            if confirmed := self._confirms(gain, max_risk):
                best = gain
                if gain <= TOLERANCE * floor:
                    break
            else:
                floor, creep = gain, 1 + 2 * (creep - 1)
            if gain and risk_was_measured(simulated):
                # Where this simulation, and the slope of the curve, put the least gain.
                step = math.log(risk_bound(simulated) / max_risk) / steepness(self.curve, gain)
                least *= math.exp(min(max(step, -math.log(WIDE_STEP)), math.log(WIDE_STEP)))
            elif not (confirmed or risk_was_measured(simulated)):
                break
            if best is not None and best <= TOLERANCE * max(floor, least * confirmed):
                break
            step = max(least * HEADROOM, floor * math.sqrt(creep)) or 0.01 * self.gains.rate
            if best is not None and not floor < step < best / PRECISION:
                step = math.sqrt(max(floor, best / WIDE_STEP) * best)
            elif best is None and step > self.gains.calmest:
                step = min(step, max(self._safest_gain(), floor * math.sqrt(creep)))
            if (step := self.gains.allowed(step)) in (gain, best):
                break
            gain = step
        return best

    def _remedy(self, gain: float) -> str:
        if gain == self.gains.highest and "max_gain" in self.gains.reason:
            return "Raise max_gain"
        if gain == self.gains.highest and self.problem.cancels:
            return "Give a number or 'target' as the shift"
        return "Shorten the delay" if self.problem.control.delay and gain else "Move the shift"

    def _best_effort(self, max_risk: float) -> Choice:
        gain, reach = self._safest_gain(), self.gains.reach
        if self._confirms(gain, max_risk):
            found = self._settled(gain, 0.0, max_risk) or gain
            return Choice(found, True, f"The gain {found:g} meets the request.")
        simulated, least, fault = self.trial(gain), self.curve(gain).risk, self.curve.fault(gain)
        remedy = self._remedy(gain)
        if not simulated.stationary:
            verdict = f"The safest gain is {gain:g}."
        elif least > max_risk and not simulated.risk <= max_risk:
            verdict = (
                f"No gain {reach} has a risk under {max_risk:g}. The least is {least:.3g}, at a "
                f"gain of {gain:g}. {remedy}, or allow more risk."
            )
        elif fault:
            verdict = (
                f"The risk can be met, but no clean density was found {reach}. The safest gain, "
                f"{gain:g}, leaves {fault}. {remedy}."
            )
        elif risk_was_measured(simulated):
            more = "Give more paths, or allow" if hasattr(simulated, "paths") else "Allow"
            verdict = (
                f"Even the safest gain, {gain:g}, has a risk too near to {max_risk:g} for "
                f"simulation to confirm it. {more} more risk."
            )
        else:
            verdict = (
                f"A risk of {max_risk:g} is too small to confirm: simulation shows only that the "
                f"gain {gain:g} keeps it {measured_risk(simulated)}. Allow more risk."
            )
        return Choice(gain, False, verdict)
