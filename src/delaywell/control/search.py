"""What a search knows so far, and the steps that both kinds of request share."""

from typing import NamedTuple

from delaywell.control.commentary import Commentary
from delaywell.control.curve import RiskCurve
from delaywell.control.gains import Gains
from delaywell.control.request import Request
from delaywell.control.theory import theory_choices
from delaywell.control.trials import Trials
from delaywell.control.walks import safest_gain
from delaywell.errors import DelaywellError
from delaywell.results.design import Simulated


class Choice(NamedTuple):
    gain: float
    met: bool
    verdict: str


class Search:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.gains = Gains.of(request.problem, request.max_risk, request.max_gain)
        self.theory_gain, self.theory_clean = theory_choices(request, self.gains.for_theory)
        say = Commentary(bool(request.sampling.progress), f"Searching gains {self.gains.reach}")
        self.trials = Trials(request, say)
        self.curve = RiskCurve(self.trials, self.gains)

    def trial(self, gain: float) -> Simulated:
        """The simulation that is to confirm this gain."""
        self.curve.density(gain)
        self.curve.outline(gain)
        try:
            simulated = self.trials.fine(gain, self.curve.expected(gain))
        except DelaywellError as error:
            text = f"The gain {gain:g} was chosen, but cannot be simulated. {error}"
            raise type(error)(text, error.cause) from None
        self.curve.take(gain, simulated)
        return simulated

    def safest_gain(self) -> float:
        gain = safest_gain(self.curve)
        if failure := self.curve(gain).failure:
            why = str(failure)
            if failure.cause == "not_normalisable":  # whose own remedy is more gain
                why = why.split(". ")[0] + ". Ask simulate_rare for the rate of escape."
            text = f"No gain {self.gains.reach} gives a density. At a gain of {gain:g}: {why}"
            raise type(failure)(text, failure.cause)
        return gain

    def remedy(self, safest: float) -> str:
        """What would do better than the safest gain."""
        problem, at_limit = self.request.problem, safest == self.gains.highest
        if at_limit and "max_gain" in self.gains.reason:
            return "Raise max_gain"
        if at_limit and problem.cancels:
            return "Give a number or 'target' as the shift"
        return "Shorten the delay" if problem.control.delay and safest else "Move the shift"
