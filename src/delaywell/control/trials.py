"""Simulations at chosen gains, each by whichever method is cheaper."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from delaywell.control.commentary import Commentary
from delaywell.control.request import Request
from delaywell.control.shift import with_rounded_shift
from delaywell.errors import DelaywellError
from delaywell.model.problem import Problem
from delaywell.montecarlo.pilot import Overrides
from delaywell.montecarlo.splitting.simulate import simulate_rare
from delaywell.montecarlo.stationary import simulate
from delaywell.results.design import Simulated, measured_risk, risk_was_measured
from delaywell.results.histogram import Histogram
from delaywell.results.rare import RareEvents

# For one relative error, direct simulation costs as 1 / risk, and splitting hardly grows.
# They cost about the same at this risk (benchmarks/design.py).
COMMON = 1e-3
SCATTER = 0.25  # direct simulation's relative error is about this, over √(paths × risk)
TIGHTEST, LOOSEST, ROUGH = 0.01, 0.05, 0.1  # relative errors: to confirm, and to explore
FEW_PATHS = 20_000  # at most, in a direct simulation that only explores
MOST_STEPS = 1.5e9  # that one run may spend on a smaller error
MARGIN = 4  # standard errors that should fit between the expected risk and the one allowed
UNSEEN = 10  # over the number of paths: a risk that direct simulation excludes by seeing nothing


class Trials:
    def __init__(self, request: Request, say: Commentary) -> None:
        self.request, self.say = request, say
        self.max_risk, self.sampling = request.max_risk, request.sampling
        self.few_paths = min(FEW_PATHS, self.sampling.paths)
        self.results: dict[float, Simulated] = {}
        self.regimes: dict[float, str] = {}

    def rough(self, gain: float, expected: float) -> Simulated:
        """`expected` chooses the method. It is zero for a risk that is too small to measure."""
        return self.results.get(gain) or self._kept(
            gain, self._cheaper(gain, expected, self.few_paths)
        )

    def fine(self, gain: float, expected: float) -> Simulated:
        """Fine enough to tell the `expected` risk from `max_risk`, if that is affordable."""
        first, paths = self.results.get(gain), self.sampling.paths
        if first is None or (isinstance(first, Histogram) and first.paths < paths):
            first = self._kept(gain, self._cheaper(gain, expected, paths))
        if isinstance(first, Histogram) or first.rtol < ROUGH or not risk_was_measured(first):
            return first
        error = first.risk_stderr / first.risk
        room = abs(math.log(self.max_risk / expected)) if self.max_risk and expected else math.inf
        affordable = error * math.sqrt(first.path_steps / MOST_STEPS)
        # Rounded, so that the steps taken do not depend on the last digits of the theory.
        rtol = round(max(min(room / MARGIN, LOOSEST), TIGHTEST, affordable), 3)
        return self._kept(gain, self._split(gain, rtol)) if rtol < min(error, ROUGH) else first

    def regime(self, gain: float) -> str:
        """Splitting shows a remote second peak, but only direct simulation an inflated tail."""
        if gain not in self.regimes:
            known = self.results.get(gain)
            self.regimes[gain] = known.regime if known else "undecided"
            if self.regimes[gain] == "undecided" and not isinstance(known, Histogram):
                with suppress(DelaywellError):
                    self.regimes[gain] = self._direct(gain, self.few_paths).regime
        return self.regimes[gain]

    def _kept(self, gain: float, simulated: Simulated) -> Simulated:
        self.results[gain] = simulated
        self.say(gain, f"{measured_risk(simulated)} in simulation")
        return simulated

    def _cheaper(self, gain: float, expected: float, paths: int) -> Simulated:
        bound_serves = not expected and UNSEEN / paths < (self.max_risk or 1)
        common = expected >= max(COMMON, (SCATTER / LOOSEST) ** 2 / paths)
        if "rare" not in self.request.methods:
            return self._direct(gain, paths)
        direct = None
        if common or bound_serves or np.isinf(self.request.problem.safe).all():
            direct = self._direct(gain, paths)
            rough = risk_was_measured(direct) and direct.risk_stderr > ROUGH * direct.risk
            if direct.stationary and not (common and (rough or direct.risk == 0)):
                return direct
        try:
            return self._split(gain, ROUGH)
        except DelaywellError:
            return direct or self._direct(gain, paths)

    def _posed(self, gain: float) -> Problem:
        return with_rounded_shift(self.request.at(gain))

    def _direct(self, gain: float, paths: int) -> Histogram:
        return simulate(self._posed(gain), replace(self.sampling, paths=paths), Overrides())

    def _split(self, gain: float, rtol: float) -> RareEvents:
        sampling = self.sampling
        return simulate_rare(
            self._posed(gain),
            rtol=rtol,
            seed=sampling.seed,
            threads=sampling.threads,
            progress=sampling.progress,
            rate_too=False,
        )
