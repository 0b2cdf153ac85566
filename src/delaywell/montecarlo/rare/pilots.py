"""A pilot: a short run with the levels known so far, which records its walkers."""

import math
from typing import NamedTuple

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.montecarlo.rare.score import Score
from delaywell.montecarlo.rare.survey import PILOT_SEED
from delaywell.montecarlo.rare.terrain import Terrain
from delaywell.montecarlo.rare.walkers import STAY, Walkers, trapped

SAMPLES, STATES = 25_000, 2000  # recorded for the tails, and kept for the step
# The stride between checks is cut until a split rises by no more levels than this on average.
LONGEST_STRIDE, USUAL_RISE, STEEP_RISE = 32, 1.35, 1.7
# A pilot that finds a likelier way breeds too many walkers. It is cut short at this many times
# the expected cost, and the next one has fewer levels there.
OVERRUN = 4


class Pilot(NamedTuple):
    levels: int
    stride: int  # fit for these levels
    steps_per_root: float
    states: Array = np.empty(0)
    steps: int = 0
    whole: bool = False  # it was not cut short
    interval: float = math.nan  # between its own checks
    risk: float = 0.0
    rate: float = 0.0
    divergence_rate: float = 0.0

    def saw(self, kind: str) -> float:
        return self.rate if kind == "escape" else self.risk


def first_guess(terrain: Terrain, origin: int) -> Pilot:
    """It stands in for the last pilot before any has run."""
    settling = terrain.regions[origin].settling / terrain.dt
    return Pilot(-1, min(LONGEST_STRIDE, int(settling / 100) * 2 or 1), (STAY + 1.5) * settling)


def fly(
    terrain: Terrain, origin: int, score: Score, last: Pilot, stream: int, size: int
) -> tuple[Pilot, Array]:
    """The next pilot, `size` times as large as usual, and its records."""
    levels = len(score.thresholds)
    walkers = Walkers.of_region(terrain, origin, score, last.stride, PILOT_SEED)
    roots, samples = size * (64 + levels), min(size, 2) * (SAMPLES + 100 * levels)
    thinning = math.ceil(roots * last.steps_per_root / last.stride / samples)
    room = OVERRUN * samples
    outcome = walkers.run(
        roots, stream, room * thinning * last.stride, thinning=thinning, room=room
    )
    if outcome.counters[my.TOO_OLD]:
        raise trapped()
    records, sums, whole = outcome.records, outcome.sums, not outcome.cut_short
    records = records[(records[:, my.OF_WEIGHT] > 0) & np.isfinite(records).all(axis=1)]
    rise = outcome.counters[my.RISES] / max(outcome.counters[my.SPLITS], 1)
    # Normals come in pairs, so a stride of one wastes half of them, and so does an odd one's end.
    hasty = whole and last.stride > 1 and rise > (USUAL_RISE if last.stride > 2 else STEEP_RISE)
    some = records[:: max(1, len(records) // STATES), my.FEATURES :]
    time = sums[my.TIME] if whole and sums[my.TIME] else math.inf
    pilot = Pilot(
        levels=levels,
        stride=(last.stride // 3 * 2 or 1) if hasty else last.stride,
        steps_per_root=outcome.steps / roots,
        states=some[:, : walkers.stepping.variables].T,
        steps=outcome.steps,
        whole=whole,
        interval=walkers.interval,
        risk=sums[my.TIME_OUTSIDE] / time,
        rate=sums[my.ESCAPES] / time / walkers.interval,
        divergence_rate=sums[my.DIVERGED] / time / walkers.interval,
    )
    return pilot, records
