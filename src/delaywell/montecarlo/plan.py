"""What a direct simulation is told to do, and the integers that it returns.

Pilots write the `SimulationPlan`, the `Runner` carries it out, and `estimators` turns the
`Accumulator` into numbers with errors. Both are stored with a histogram, so that shards merge.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.montecarlo.kernel import layout as at

Counts = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """Every path is sampled after the burn-in, and then at each stride. Arrays are by variable."""

    dt: float
    burn_in_steps: int
    stride: int
    samples: int
    starts: Array  # a row each; the groups take them in turn
    edges: Array
    centre: Array  # moments are summed about here, in units of `scale`
    scale: Array
    start_std: float | Array = 0.0
    descent_step: float = 0.0  # finds the basin of a point, in several dimensions
    edge_step: float = 0.0  # that the safe edge asks for, if any
    too_stiff: bool = False  # for a descent that is needed
    restarts: bool = False  # a path that escapes is sent home, since it would be lost
    passages: bool = False  # escapes are counted in a second run, which has restarts
    settled: bool = True  # the burn-in is long enough for paths to settle within a well
    stagger: int = 0  # blocks burn in for up to so many steps more, to spread a cycle's phases
    cores: Array | None = None  # where escapes end and begin again, in several variables
    past: Array | None = None  # the state before a transient's start, unless it is that start

    @property
    def steps(self) -> int:
        return self.burn_in_steps + self.stride * (self.samples - 1)

    @property
    def cost(self) -> int:
        """The steps that one path takes in all."""
        return self.steps * (2 if self.passages else 1) + self.stagger // 2

    @property
    def start_of_group(self) -> NDArray[np.intp]:
        return np.arange(at.LANES) % len(self.starts)


@dataclass(frozen=True, eq=False)
class Accumulator:
    """Counts by variable, group and bin, with a bin beyond each end; and sums by row and group.

    All are integers, so the totals of disjoint paths add up to the same whole in any order.
    """

    plan: SimulationPlan
    counts: Counts
    sums: Counts
    # By pair of variables (i < j) and cell, with PAIR_CELLS a side over the range of the bins.
    pairs: Counts = field(
        default_factory=lambda: np.zeros((0, at.PAIR_CELLS, at.PAIR_CELLS), np.int64)
    )

    def __add__(self, other: "Accumulator") -> "Accumulator":
        counts, sums = self.counts + other.counts, self.sums + other.sums
        return replace(self, counts=counts, sums=sums, pairs=self.pairs + other.pairs)

    @property
    def group_paths(self) -> Counts:
        return np.asarray(self.sums[at.PATHS])

    @property
    def group_samples(self) -> Counts:
        return self.group_paths * self.plan.samples
