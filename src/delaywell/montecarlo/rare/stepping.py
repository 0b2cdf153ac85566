"""What splitting takes from the plain simulation: its stepper, and the memory of one path."""

import math
from typing import Any

import numpy as np

from delaywell.model.formulas import Array
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths.equation import Equation
from delaywell.montecarlo.paths.runner import Runner
from delaywell.montecarlo.paths.tally import Schedule
from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.native.loader import aligned


class Stepping:
    """A path is `rows` numbers, among them the `variables` x and ξ, and a `ring` of its past."""

    def __init__(self, equation: Equation, dt: float) -> None:
        one = np.ones(1)
        schedule = Schedule(dt, 0, 1, 1, equation.wells[:1], np.array([[0, 1.0]]), one, one)
        runner = Runner(equation, schedule, seed=0)
        reals, _, history, _ = runner.memory()
        self.equation, self.dt, self.variables = equation, dt, runner.size
        self.settings, self.constants = runner.settings, runner.inputs[0]
        self.rows, self.ring = len(reals) // at.LANES, len(history) // at.LANES
        self.noise_spread = runner.inputs[2][-1, -1]
        self.pushes = runner.structure.pushes

    def at_rest(self, x: float, label: int) -> Array:
        """A path that has always been at x, at home unless it is AWAY or beyond an exit."""
        equation, home = self.equation, self.equation.wells[0, 0]
        away = (home, math.inf) if x > home else (-math.inf, home)
        path = np.zeros(self.rows + self.ring)
        at_home = label != my.AWAY and equation.exits[0] < x < equation.exits[1]
        path[[at.WATCH_LOWER, at.WATCH_UPPER]] = equation.exits if at_home else away
        path[at.STATE] = x
        path[self.rows :] = -equation.gain * self.dt * (x - equation.shift[0]) if self.pushes else x
        return path

    def draw_noise(self, paths: Array, random: np.random.Generator) -> None:
        """Coloured noise is stationary from the start."""
        if self.noise_spread:
            paths[:, at.STATE + 1] = self.noise_spread * random.standard_normal(len(paths))


def generators(random: np.random.Generator) -> Any:
    """The integer memory of a block, with a generator of its own for each lane."""
    integers = aligned(at.INTEGER_ROWS * at.LANES, np.int64)
    integers[:] = 0
    words = at.CLOCK * at.LANES
    integers[:words] = random.bit_generator.random_raw(words).view(np.int64)
    return integers
