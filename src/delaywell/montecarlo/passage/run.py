"""One run for one question: choose the step, choose plain or split paths, and sample to the error.

Plain paths come first. They show which states the step must resolve, and whether exits are common.
If they are not, a pilot learns an importance, and is repeated with shorter stages or more paths
while that promises to save more than it costs. The paths that leave go where no plain path went, so
the step is checked again on them. Only the last sampler's paths count towards the answer.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.montecarlo.integrator import divergence
from delaywell.montecarlo.passage.distance import Distance
from delaywell.montecarlo.passage.ensemble import Course, Walk, stage_steps_for
from delaywell.montecarlo.passage.horizon import Beyond, Question
from delaywell.montecarlo.passage.importance import Exploration, ImportanceTable
from delaywell.montecarlo.passage.sampling import Genealogy, Lineages, Sampler
from delaywell.montecarlo.timestep.choice import step_for
from delaywell.montecarlo.transient import LOOKS, RETRIES, Transient, steps_to
from delaywell.progress import Advance

# The step is this share of a transient's usual one. A probability e⁻ˢ magnifies a bias in the
# variance S times, which is 35 at 1e-15, and half the step has a quarter of the bias.
STEP_SHARE = 0.5
# However short the time. Splitting gains at most a few factors of e in a stage.
LEAST_STEPS, LEAST_STAGES = 512, 128
# The rest decide only the cost. The pilot keeps every stage, so their number is limited.
STAGE_STEPS, MOST_STAGES, ROUGHEST = 16, 4096, 2.0
PER_BIN, MOST_PILOT_MOVES = 32, 2 * 10**7  # the pilot's paths in a bin at first, and in all stages
SCOUTS = 256  # plain paths that choose the step
# Plain paths are kept if they meet the error within so many steps, about what splitting takes.
PLAIN_STEPS = 3e8
# Under this, the pilot's estimate is not pursued: a hundredth of the least that is promised.
NEGLIGIBLE = 1e-17
# An error is trusted up to this, which needs a hundred independent exits. So no run aims looser.
LOOSEST = 0.1
EARLIER = 2  # an earlier time aims at so many times the error of the last
# The earlier times may take this many times what the last one needs.
MOST_FOR_EARLIER = 4


@dataclass
class Budget:
    """The steps of all paths together, with the other settings that all runs of a call share."""

    most: float
    seed: int
    threads: int
    advance: Advance
    spent: float = field(default=0.0, init=False)

    def spend(self, steps: float) -> None:
        self.spent += steps
        self.advance(steps)

    @property
    def left(self) -> float:
        return self.most - self.spent


class Run:
    """After `sample`, `sampler` holds the answer's paths, and `plain` the plain ones."""

    def __init__(
        self, transient: Transient, question: Question, budget: Budget, dt: float | None
    ) -> None:
        self.transient, self.question, self.budget, self.chooses = (
            transient,
            question,
            budget,
            not dt,
        )
        self.course = self._course(dt) if dt else self._scouted()

    def _course(self, longest: float) -> Course:
        """For plain paths, which have stages only to drop those that have left."""
        equation, end = self.transient.equation, self.question.end
        longest = step_for(equation, min(longest, end / LEAST_STEPS) if self.chooses else longest)
        steps = steps_to(
            end, longest, equation.delay, 4 if isinstance(self.question, Beyond) else 1
        )
        stage = stage_steps_for(steps, steps, LEAST_STAGES, MOST_STAGES)
        course = Course(self.transient, end / steps, self.question.marks(steps), stage)
        course.integrator.check_step()
        return course

    def _scouted(self) -> Course:
        """At the step that plain paths allow while they are safe. What follows does not count."""
        course = self._course(STEP_SHARE * self.transient.first_step(self.question.end, SCOUTS))
        for _ in range(RETRIES):
            walk = Walk(course, SCOUTS, "scouts")
            genealogy = Genealogy(course, walk.start)
            for move in walk.moves():
                ending = np.arange(len(move.parents))
                if move.number + 2 < len(course.stages):
                    ending = np.delete(ending, move.going)
                genealogy.note(move.number, move.parents, move.after, ending)
            self.budget.spend(walk.path_steps)
            if not (dt := self._shorter_step(course, genealogy.lineages(SCOUTS), 0.7)):
                return course
            course = self._course(dt)
        raise divergence(self.transient.equation, course.dt)

    def _shorter_step(self, course: Course, paths: Lineages | None, slack: float) -> float | None:
        """The step that these paths need, if it is under the share `slack` of the course's."""
        if paths is None or not self.chooses:
            return None
        looks = np.arange(0, len(paths.steps), math.ceil(len(paths.steps) / LOOKS))
        # Paths near the edge at different times, so their last safe states make a look of their
        # own.
        last = np.isfinite(paths.states[0]).sum(axis=0) - 1
        nearest = paths.states[:, last, np.arange(len(last))]
        states = np.concatenate([paths.states[:, looks], nearest[:, None]], axis=1)
        times = course.dt * paths.steps[[*looks, np.sort(last)[len(last) // 2]]].astype(float)
        dt = STEP_SHARE * self.transient.allowed(times, states, course.dt, self.question.end)
        return max(dt, course.dt / 16) if dt < slack * course.dt else None

    def sample(self, rtol: float) -> None:
        for _ in range(RETRIES):
            self._choose_sampler(min(rtol, LOOSEST))
            if not (dt := self._shorter_step(self.course, self.sampler.exits.lineages, 0.4)):
                break
            self.course = self._course(dt)
        else:
            raise divergence(self.transient.equation, self.course.dt)
        while (batches := self._batches_needed()) and self._affordable(batches):
            # An early error is rough, so the count at most grows eightfold before it is seen again.
            self._run(self._affordable(min(batches, 8 * self.sampler.batches)))

    @property
    def bounding(self) -> bool:
        """Whether the exits include paths that only came near, so that they give a bound alone."""
        return self.sampler.table is not None and self.sampler.table.bounding

    def _run(self, batches: int) -> None:
        self.sampler.run(batches, self.budget.threads, self.budget.spend)

    def _cost(self, batches: float) -> float:
        return batches * self.sampler.exits.path_steps / self.sampler.batches

    def _affordable(self, batches: int) -> int:
        return max(0, min(batches, int(self.budget.left / self._cost(1))))

    def _batches_needed(self) -> int:
        """More, by the errors so far. It aims a little beyond, so as seldom to stop on luck."""
        values, errors = self.sampler.exits.estimate(self.rows)
        ratios = (
            np.divide(errors, values, np.ones(len(values)), where=values > 0) / self.aims
        ) ** 2
        done = self.sampler.batches
        worst = max(ratios[-1], min(ratios.max(), MOST_FOR_EARLIER * max(ratios[-1], 1 / done)))
        return math.ceil(done * (1.25 * worst - 1)) if worst > 1 else 0

    def _choose_sampler(self, aim: float) -> None:
        budget, course = self.budget, self.course
        self.rows = self.question.rows(course.marks)
        self.aims = np.append(np.full(len(self.rows) - 1, min(EARLIER * aim, LOOSEST)), aim)
        self.sampler = self.plain = Sampler(course, None, "plain", budget.seed, course.steps)
        self._run(1)
        values, errors = self.plain.exits.estimate(self.rows)
        if (errors < values / 3).all() and (
            self._cost(((errors / values / self.aims) ** 2).max()) < max(PLAIN_STEPS, self._cost(8))
        ):
            return
        self._learn()

    def _learn(self) -> None:
        """Leaves a sampler of split paths that has run a little, unless the budget has no room."""
        course, budget, per_bin = self.course, self.budget, PER_BIN
        stage = stage_steps_for(course.steps, STAGE_STEPS, LEAST_STAGES, MOST_STAGES)
        rows, aims, pilot_cost = self.rows, self.aims, self._cost(1)
        distance = Distance(course)
        while pilot_cost < budget.left / 2:
            staged = replace(course, stage_steps=stage)
            pilot = Exploration(staged, distance, per_bin, budget.seed)
            budget.spend(pilot_cost := pilot.path_steps)
            table, wanted = _table(pilot, rows)
            if table is None:
                return
            shorter = stage_steps_for(course.steps, stage // 2, LEAST_STAGES, MOST_STAGES)
            if table.roughness > ROUGHEST and shorter < stage and 4 * pilot_cost < budget.left:
                stage = shorter
                continue
            self.rows = rows[wanted]
            self.aims = np.full(1, 2 * LOOSEST) if table.bounding else aims[wanted]
            self.sampler = Sampler(staged, table, "split", budget.seed, course.steps, per_bin)
            self._run(1)
            while self.sampler.batches < 4 and self._batches_needed() and self._affordable(1):
                self._run(1)
            moves = sum(len(it.weights) for it in pilot.transitions)
            per_bin, pilot_cost = 4 * per_bin, 4 * pilot_cost
            if self._cost(self._batches_needed()) < 4 * pilot_cost or 4 * moves > MOST_PILOT_MOVES:
                return


def _table(pilot: Exploration, rows: Array) -> tuple[ImportanceTable | None, NDArray[np.bool_]]:
    """The importance, and which rows it serves. The last has half of the reward, or all of it."""
    values = (rows * pilot.exits).sum(axis=1)
    wanted, bounding = values > NEGLIGIBLE, not values[-1] > NEGLIGIBLE
    if bounding:
        wanted = np.arange(len(rows)) == len(rows) - 1
        values = (rows * pilot.bounding_exits()).sum(axis=1)
    if not values[-1] > 0:
        return None, wanted
    shares = np.append(np.ones(wanted.sum() - 1) / max(wanted.sum() - 1, 1), 1.0)
    rewards = (rows[wanted] * (shares / shares.sum() / values[wanted])[:, None]).sum(axis=0)
    return pilot.table(rewards, bounding), wanted
