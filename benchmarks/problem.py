"""Two of the paper's panels, with one step, burn-in and set of bins for every contender."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import delaywell as dw
from delaywell.model.problem import Problem as Posed
from delaywell.montecarlo.pilot import Overrides, choose_plan
from delaywell.montecarlo.plan import SimulationPlan
from delaywell.montecarlo.runner import Runner
from delaywell.montecarlo.sdde import SDDE, sdde_of

# From a number of paths and a seed to the counts in each bin, with one more bin at each end.
Simulator = Callable[[int, int], Any]


@dataclass(frozen=True)
class Problem:
    name: str
    model: dw.Model
    noise: dw.Noise
    control: dw.Control
    # For the peers: formulas by hand, in their cheapest form.
    drift: Callable[[Any], Any]
    coupling: Callable[[Any], Any]
    reference_paths: int = 2_000_000

    @property
    def arguments(self) -> tuple[dw.Model, dw.Noise, dw.Control]:
        return self.model, self.noise, self.control

    @property
    def numbers(self) -> tuple[float, float, float, float]:
        return self.noise.sigma, self.noise.s_cor, self.control.gain, self.model.target

    @cached_property
    def equation(self) -> SDDE:
        return sdde_of(Posed(*self.arguments))

    @cached_property
    def plan(self) -> SimulationPlan:
        return choose_plan(self.equation, Overrides())

    def ours(self, paths: int, seed: int, threads: int = 1) -> Any:
        runner = Runner(self.equation, self.plan, seed)
        return runner.accumulate(0, paths, threads).counts[0].sum(axis=0)

    @cached_property
    def truth(self) -> Any:
        return self.ours(self.reference_paths, 12345)

    def l1(self, counts: Any) -> float:
        return float(np.abs(counts / counts.sum() - self.truth / self.truth.sum()).sum())


def panels(delayed: bool = True) -> list[Problem]:
    return [
        Problem(
            "2(c)",
            dw.BISTABLE,
            dw.Noise(1.2, 0.25),
            dw.Control(1, 0.2 * delayed),
            lambda x: x - x * x * x,
            lambda x: 1.0,
        ),
        Problem(
            "8(c)",
            dw.LASER,
            dw.Noise(2, 0.02),
            dw.Control(4, 0.05 * delayed),
            lambda x: 292.0 + x * (-59.79 + x * (3.19 - 0.046 * x)),
            lambda x: x,
        ),
    ]
