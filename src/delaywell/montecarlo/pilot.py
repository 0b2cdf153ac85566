"""Choose the step, the burn-in and the bins of a direct simulation, from short pilot runs.

A first pilot shows which states paths visit, and `timestep` finds the step that resolves those.
Then paths from starts far apart run for ever longer times, until `mixing` finds that they have
forgotten where they began. That sets the burn-in, and their last states set the bins.

The pilots have a fixed seed and their findings are rounded, so the plan depends on the equation
alone: not on the seed, the number of paths or the CPU.
"""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from delaywell import checks
from delaywell.arrays import Array
from delaywell.errors import DelaywellError, InputError
from delaywell.montecarlo import basins, mixing
from delaywell.montecarlo.bins import BINS, edges_for, quantiles, rounded_to_widths
from delaywell.montecarlo.diagnostics import BEYOND_EXITS, check_precision, check_walls, unbounded
from delaywell.montecarlo.plan import SimulationPlan
from delaywell.montecarlo.runner import Runner
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import (
    MOST_FOR_APPROACH,
    Rates,
    approach_step,
    relaxation_time,
    resolving_step,
    step_for,
    steps_in,
    until_resolved,
)
from delaywell.montecarlo.timestep.edge import edge_rate
from delaywell.progress import Advance, progress_bar

MAX_BINS = 10_000
MAX_STARTS = 8  # each then has four of the 32 groups, enough to compare them
# With these paths a mean rank is known to 0.005, well under what `mixing` must resolve. Users'
# seeds are never negative.
PILOT_PATHS, PILOT_SAMPLES, PILOT_SEED = 4096, 64, -1
PILOT_STEP_LIMIT = 2**16  # a limit on cost: about half a second for one pilot
RETRIES = 3  # with a step four times shorter each
# Paths forget nine tenths of their start in one mixing time, and all but 1e-5 in five.
MIXING_TIMES = 5
SAMPLING_BURN_INS = 3  # so that the burn-in is a quarter of the cost
STRIDE = 32  # steps between samples: one or two of the fastest relaxation times, so few are wasted
# Of the paths. With fewer in the safe set, a second run that keeps all paths there gives the escape
# rate fifty times as many events, for twice the cost.
LEAST_AT_HOME = 0.02


@dataclass(frozen=True)
class Overrides:
    """What the user fixed. The rest is chosen."""

    dt: float | None = None
    burn_in: float | None = None
    duration: float | None = None
    edges: Any = None

    def __post_init__(self) -> None:
        if self.dt is not None:
            object.__setattr__(self, "dt", checks.positive("dt", self.dt))
        for name in ("burn_in", "duration"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, checks.non_negative(name, value))
        if self.edges is not None:
            edges = [checks.finite("an edge", x) for x in checks.sequence("edges", self.edges)]
            if not 2 <= len(edges) <= MAX_BINS + 1 or min(np.diff(edges)) <= 0:
                raise InputError(f"edges must rise, and make from 1 to {MAX_BINS} bins.")
            object.__setattr__(self, "edges", tuple(edges))


def pilot_bar(progress: bool | None) -> AbstractContextManager[Advance]:
    return progress_bar(progress, "Pilot runs", None, "steps")


def resting_step(equation: SDDE) -> float:
    """What the wells alone allow, which is the first step to try."""
    filters = len(equation.filter.drift) if equation.filter else 0
    wells = equation.wells[:MAX_STARTS].T
    at_rest = Rates.at(equation, np.vstack([wells, np.zeros((filters, wells.shape[1]))]))
    return replace(at_rest, typical=max(at_rest.typical, equation.scales.relaxation_rate)).step()


def _edge_step(equation: SDDE, states: Array) -> float:
    if equation.landscape is None:
        return approach_step(edge_rate(equation, states))
    return approach_step(equation.scales.approach_rate)


def _stationary_step(equation: SDDE, points: Array, edge: float) -> float:
    """An edge that costs too much stays unresolved, and what rests on it is withheld."""
    bulk = resolving_step(equation, points)
    return step_for(equation, edge if bulk / MOST_FOR_APPROACH <= edge < bulk else bulk)


def _late(samples: Array) -> Array:
    """The later half of the samples, thinned, by variable."""
    return samples[:, PILOT_SAMPLES // 2 :: 4].reshape(len(samples), -1)


@dataclass(frozen=True)
class Pilot:
    equation: SDDE
    fixed_dt: float | None
    restarts: bool
    advance: Advance
    optional: Sequence[bool] = ()  # which of the equation's starts to leave out if they never mix

    @property
    def may_oscillate(self) -> bool:
        """Whether paths can circle, as on a limit cycle. Those of a gradient flow only relax."""
        equation, dynamics = self.equation, self.equation.dynamics
        laps = self.restarts and not equation.has_well  # a steady drift to an edge, and home again
        return (
            dynamics.rotates
            or laps
            or bool(dynamics.lags)
            or abs(equation.gain) * equation.control_delay > 1
        )

    def record(
        self, dt: float, starts: Array, horizon: float, paths: int, stagger: int = 0
    ) -> tuple[Array, float]:
        """Samples by variable, sample and path, and the time between samples."""
        stride = max(1, math.ceil(steps_in(horizon, dt) / PILOT_SAMPLES))
        ones = np.ones(self.equation.size)
        edges = np.outer(ones, [0.0, 1.0])
        plan = SimulationPlan(dt, stride, stride, PILOT_SAMPLES, starts, edges, ones, ones)
        plan = replace(plan, restarts=self.restarts, stagger=stagger)
        return Runner(self.equation, plan, PILOT_SEED).record(paths, self.advance), stride * dt

    def far_apart(self, states: Array) -> Array:
        """Starts on either side of a single well."""
        if not self.equation.dynamics.rotates:
            starts = quantiles(states, 0.1)
            # Rounding must not put a start on an end, which it might never leave.
            room = np.abs(starts[:, :1] - self.equation.support).min()
            widths = np.minimum(starts[1] - starts[0], 10 * room or math.inf)
            return rounded_to_widths(starts, widths)
        # Visited states, since a flow may conserve a sum that any other start would change.
        order, skip = np.argsort(states[: MAX_STARTS // 2], kind="stable"), states.shape[1] // 10
        return states[:, order[:, [skip, -1 - skip]].ravel()].T

    def settle(self, dt: float, starts: Array, local: float) -> tuple[Array, float | None, bool]:
        """Late states, the burn-in if any is long enough, and whether blocks must be staggered.

        Weak noise takes very long to spread paths around a cycle. A burn-in that differs from block
        to block spreads them at once, and then only the cycle's size has to settle.
        """
        horizon, staggered = 16 * local, False
        while True:
            stagger = steps_in(horizon / 2, dt) if staggered else 0
            samples, spacing = self.record(dt, starts, horizon, PILOT_PATHS, stagger)
            states = samples[: self.equation.size]
            needed = mixing.samples_to_forget(states, starts)
            if self.may_oscillate:
                needed = max(needed, mixing.samples_to_settle(states))
            if needed <= PILOT_SAMPLES // 2:
                least = horizon if staggered else 8 * local
                burn_in = max(MIXING_TIMES * needed * spacing, least)
                return _late(samples), burn_in, staggered
            last = horizon > 100 * local and 4 * horizon > PILOT_STEP_LIMIT * dt
            # An oscillation may grow a long way from weak noise before it levels off.
            if mixing.explodes(states, 100 if last else 1e8):
                raise unbounded(self.equation, dt)
            if last:
                return _late(samples), None, staggered
            horizon, staggered = 4 * horizon, self.may_oscillate

    def at_home(self, states: Array) -> float:
        if self.equation.landscape:
            lower, upper = self.equation.safe
            return float(((states[0] > lower) & (states[0] < upper)).mean())
        return float(basins.belongs_to(self.equation, 0, states).mean())

    def cores(self, dt: float, states: Array, local: float) -> Array | None:
        """In several variables. `states` are stationary ones, which serve if there is no well."""

        def sample(equation: SDDE, start: Array) -> Array:
            pilot = replace(self, equation=equation)
            return _late(pilot.record(dt, start[None], 8 * local, PILOT_PATHS // 8)[0])[
                : len(start)
            ]

        equation = self.equation
        if equation.landscape:
            return None
        own = sample(equation, equation.home) if equation.has_well else states
        return basins.cores_for(equation, own, sample)

    def explore(self, dt: float) -> SimulationPlan | float:
        """A plan, or a shorter step to try again with."""
        equation, size = self.equation, self.equation.size
        check_precision(equation, dt)
        starts = equation.home[None] if self.restarts else equation.starts[:MAX_STARTS]
        local = relaxation_time(equation)
        late = _late(self.record(dt, starts, 8 * local, PILOT_PATHS // 8)[0])
        rates = Rates.at(equation, late)
        if (
            not self.fixed_dt
            and (better := step_for(equation, resolving_step(equation, late))) < dt / 2
        ):
            return better
        if len(starts) == 1:
            starts = self.far_apart(late[:size])
        if rates.filter_slow > 0:
            local = max(local, checks.rounded(1 / rates.filter_slow, 2))

        late, burn_in, staggered = self.settle(dt, starts, local)
        if burn_in is None and any(self.optional) and not all(self.optional):
            held = replace(equation, starts=equation.starts[np.logical_not(self.optional)])
            return replace(self, equation=held, optional=()).explore(dt)
        # Where the wells do not mix, no affordable burn-in helps. Settle within each, and say so.
        burn_in = burn_in or 20 * local
        check_walls(equation, late[0])
        rates = Rates.at(equation, late)
        edge_step = _edge_step(equation, late[:size])
        if not self.fixed_dt:
            dt = _stationary_step(equation, late, edge_step)
        edges, steps = edges_for(late[:size], equation.support), steps_in(burn_in, dt)
        descent = basins.descent_for(equation, late[:size], rates.extreme, dt)
        cores = self.cores(dt, late[:size], local)
        has_exit = np.isfinite(equation.exits).any() and (
            cores is None or equation.dynamics.safe or len(cores) > 1
        )
        passages = has_exit and self.at_home(late[:size]) < LEAST_AT_HOME
        stride = descent.stride or STRIDE
        centre, width = edges[:, BINS // 2], edges[:, 3 * BINS // 4] - edges[:, BINS // 4]
        return SimulationPlan(
            dt=dt,
            burn_in_steps=steps,
            stride=stride,
            samples=1 + math.ceil(SAMPLING_BURN_INS * steps / stride),
            starts=starts,
            edges=edges,
            centre=centre,
            # If the pilots collapsed onto a point, a path still at its start is no runaway.
            scale=np.maximum(width / 4, np.abs(starts - centre).max(axis=0) / 1000),
            descent_step=descent.step,
            edge_step=edge_step if edge_step < dt else 0.0,
            too_stiff=descent.too_stiff,
            restarts=self.restarts,
            passages=bool(passages),
            cores=cores,
            stagger=steps if staggered else 0,
        )

    def plan(self) -> SimulationPlan:
        first = self.fixed_dt or resting_step(self.equation)
        return until_resolved(self.equation, first, self.explore, 0 if self.fixed_dt else RETRIES)


def choose_plan(
    equation: SDDE,
    overrides: Overrides,
    progress: bool | None = False,
    optional: Sequence[bool] = (),
) -> SimulationPlan:
    """A plan that keeps what the user fixed."""
    with pilot_bar(progress) as advance:
        restarts = bool(equation.boundaries.loss) and equation.boundaries.shielded
        pilot = Pilot(equation, overrides.dt, restarts, advance, optional)
        try:
            found = pilot.plan()
        except DelaywellError as error:
            if restarts or error.cause not in BEYOND_EXITS or not equation.has_edge:
                raise
            found = replace(pilot, restarts=True).plan()

    if overrides.burn_in is not None:
        settled = overrides.burn_in >= min(
            found.burn_in_steps * found.dt, 8 * relaxation_time(equation)
        )
        found = replace(found, burn_in_steps=steps_in(overrides.burn_in, found.dt), settled=settled)
    if overrides.duration is not None:
        steps = steps_in(overrides.duration, found.dt)
        stride = max(1, min(found.stride, steps))
        found = replace(found, stride=stride, samples=1 + steps // stride)
    if overrides.edges is not None:
        found = replace(found, edges=np.array([overrides.edges] * equation.size))
    return found
