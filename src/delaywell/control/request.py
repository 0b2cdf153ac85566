"""What a design is asked for, and what it may use."""

from dataclasses import dataclass

from delaywell.model.problem import Problem
from delaywell.montecarlo.runner import Sampling


@dataclass(frozen=True)
class Request:
    problem: Problem  # its own gain is ignored
    max_risk: float | None
    max_gain: float | None
    sampling: Sampling
    methods: frozenset[str]  # those that take this equation, by name

    def at(self, gain: float) -> Problem:
        return self.problem.with_values({"control.gain": gain})
