"""One run for one question: choose the step, choose plain or split paths, and sample to the error.

Plain paths come first. They show which states the step must resolve, and whether exits are common.
If they are not, a pilot learns an importance, and is repeated with shorter stages or more paths
while that promises to save more than it costs. The paths that leave go where no plain path went, so
the step is checked again on them. Only the last sampler's paths count towards the answer.
"""

import math
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from delaywell.arrays import Array
from delaywell.montecarlo.integrator import divergence
from delaywell.montecarlo.passage.distance import Distance
from delaywell.montecarlo.passage.ensemble import Course, Walk, stage_steps_for
from delaywell.montecarlo.passage.horizon import Beyond, Question
from delaywell.montecarlo.passage.importance import BINS, Exploration, ImportanceTable
from delaywell.montecarlo.passage.sampling import Genealogy, Lineages, Sampler
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import step_for
from delaywell.montecarlo.transient import LOOKS, RETRIES, Transient, steps_to
from delaywell.progress import Advance

# The step is this share of a transient's usual one. A probability e⁻ˢ magnifies a bias in the
# variance S times, which is 35 at 1e-15, and half the step has a quarter of the bias.
STEP_SHARE = 0.5
# However short the time. Splitting gains at most a few factors of e in a stage.
LEAST_STEPS, LEAST_STAGES = 512, 128
# The rest decide only the cost. The pilot keeps every stage, so their number is limited.
# A stage has at first so many steps, or if longer a share of the time that a forecast looks ahead.
# It is halved while the importance changes by more than ROUGHEST times itself in one.
STAGE_STEPS, STAGES_AHEAD, MOST_STAGES, ROUGHEST = 16, 24, 4096, 2.0
PER_BIN, MOST_PILOT_MOVES = 32, 2 * 10**7  # the pilot's paths in a bin at first, and in all stages
SCOUTS = 256  # plain paths that choose the step
# Plain paths are kept if they meet the error within so many steps, about what splitting takes.
PLAIN_STEPS = 3e8
# Under this, the pilot's estimate is not pursued: a hundredth of the least that is promised.
NEGLIGIBLE = 1e-17
# An error is trusted up to this, which needs a hundred independent exits. So no run aims looser.
LOOSEST = 0.1
# A bound makes do with this error, and is multiplied by the second number, since the few arrivals
# that give such an error cannot be trusted to show it.
BOUNDING_ERROR, BOUNDING_MARGIN = 0.5, 10
EARLIER = 2  # an earlier time aims at so many times the error of the last
# The earlier times may take this many times what the last one needs.
MOST_FOR_EARLIER = 4
HOPELESS = 10  # an aim that would take so many budgets is not pursued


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


@dataclass(frozen=True, eq=False)
class ShortSDDE(SDDE):
    """An equation with no delay over `longest`."""

    longest: float

    @property
    def delays(self) -> tuple[float, ...]:
        return tuple(min(delay, self.longest) for delay in self.dynamics.delays)


def _for_a_time(equation: SDDE, end: float) -> SDDE:
    """A delay that outlasts the run reads only the constant past, and so does a shorter one."""
    if equation.delay <= (longest := 1.25 * end):
        return equation
    given = {it.name: getattr(equation, it.name) for it in fields(equation)}
    given["control_delay"] = min(equation.control_delay, longest)
    return ShortSDDE(**given, longest=longest)


class Lesson(NamedTuple):
    """What a pilot found, and what it took."""

    table: ImportanceTable | None  # None if it led no path near the edge
    wanted: NDArray[np.bool_]  # which of the question's rows the table serves
    cost: float  # in steps
    moves: int  # of a path through a stage

    @property
    def roughness(self) -> float:
        return self.table.roughness if self.table else 0.0


class Estimation:
    """After `sample`, `sampler` holds the answer's paths, and `plain` the plain ones."""

    def __init__(
        self, transient: Transient, question: Question, budget: Budget, dt: float | None
    ) -> None:
        self.question, self.budget, self.chooses = question, budget, not dt
        self.stuck = False  # not even a pilot's paths near the edge, so more are in vain
        self.transient = replace(transient, equation=_for_a_time(transient.equation, question.end))
        self.course = self._course(dt) if dt else self._scouted()

    def _course(self, longest: float) -> Course:
        """For plain paths, which have stages only to drop those that have left."""
        equation, end = self.transient.equation, self.question.end
        longest = step_for(equation, min(longest, end / LEAST_STEPS) if self.chooses else longest)
        steps = steps_to(
            end, longest, equation.delay, 4 if isinstance(self.question, Beyond) else 2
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
        while self._goes_on() and not self.stuck:
            # An early error is rough, so the count at most grows eightfold before it is seen again.
            self._run(self._affordable(min(self._batches_needed(), 7 * self.sampler.batches)))

    @property
    def bounding(self) -> bool:
        """Whether the exits include paths that only came near, so that they give a bound alone."""
        return self.sampler.table is not None and self.sampler.table.last_bins is not None

    def _run(self, batches: int) -> None:
        self.sampler.run(batches, self.budget.threads, self.budget.spend)

    def _cost(self, batches: float) -> float:
        return batches * self.sampler.exits.path_steps / self.sampler.batches

    def _affordable(self, batches: int) -> int:
        return max(0, min(batches, int(self.budget.left / self._cost(1))))

    def _goes_on(self) -> bool:
        """A hazard that is seen to change ends a run at once."""
        holds = self.bounding or self.question.holds(self.sampler.exits)
        return bool(holds and self._affordable(self._batches_needed()) and not self._hopeless())

    @property
    def steps_needed(self) -> float:
        """More, to meet the aims."""
        return self._cost(self._batches_needed())

    def _hopeless(self) -> bool:
        """Whether there is a sound estimate, and an aim that the budget is sure to miss."""
        values, errors = self.sampler.exits.estimate(self.rows[-1:])
        sound = errors[0] < LOOSEST / 2 * values[0]
        return bool(sound and self.steps_needed > HOPELESS * self.budget.most)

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
        rows, aims, distance = self.rows, self.aims, Distance(course)
        wish = max(STAGE_STEPS, distance.horizon // STAGES_AHEAD)
        stage = stage_steps_for(course.steps, wish, LEAST_STAGES, MOST_STAGES)
        # A pilot's paths fill about half of the bins of each branch.
        paths = per_bin * len(distance.branches) * BINS / 2
        cost = paths * course.steps * (1 + distance.steps_ahead(0) / stage)

        def explore(stage: int) -> Lesson:
            pilot = Exploration(replace(course, stage_steps=stage), distance, per_bin, budget.seed)
            budget.spend(pilot.path_steps)
            return _lesson(pilot, rows)

        while cost < budget.left / 2:
            lesson = explore(stage)
            while lesson.roughness > ROUGHEST and 8 * lesson.cost < budget.left:
                shorter = stage_steps_for(course.steps, stage // 2, LEAST_STAGES, MOST_STAGES)
                if shorter == stage or 2 * lesson.moves > MOST_PILOT_MOVES:
                    break
                # Roughness that short stages do not cure is due to the forecast.
                other = explore(shorter)
                if distance.horizon and other.roughness > 0.8 * lesson.roughness:
                    break
                stage, lesson = shorter, other
            if (table := lesson.table) is None:
                self.stuck = self.sampler is self.plain and not self.plain.exits.by_group.any()
                return
            self.rows = rows[lesson.wanted]
            self.aims = (
                aims[lesson.wanted] if table.last_bins is None else np.full(1, BOUNDING_ERROR)
            )
            name = "split", budget.seed, course.steps, per_bin
            self.sampler = Sampler(replace(course, stage_steps=stage), table, *name)
            self._run(1)
            while self._cost(self.sampler.batches) < 2 * lesson.cost and self._goes_on():
                self._run(1)
            per_bin, cost = 4 * per_bin, 4 * lesson.cost
            worthwhile = self._goes_on() and self.steps_needed > 8 * cost
            if not worthwhile or 4 * lesson.moves > MOST_PILOT_MOVES:
                return


def _lesson(pilot: Exploration, rows: Array) -> Lesson:
    """The last row has half of the reward, or all of it, and each is relative to its own value."""
    cost = pilot.path_steps, sum(len(it.weights) for it in pilot.transitions)
    values = (rows * pilot.exits).sum(axis=1)
    wanted, last_bins = values > NEGLIGIBLE, None
    if not wanted[-1]:
        wanted, last_bins = np.arange(len(rows)) == len(rows) - 1, pilot.last_bins()
        values = (rows * pilot.exits_beyond(last_bins)).sum(axis=1)
    if not values[-1] > 0:
        return Lesson(None, wanted, *cost)
    shares = np.append(np.ones(wanted.sum() - 1) / max(wanted.sum() - 1, 1), 1.0)
    rewards = (rows[wanted] * (shares / shares.sum() / values[wanted])[:, None]).sum(axis=0)
    return Lesson(pilot.table(rewards, last_bins), wanted, *cost)
