"""The controlled delay equation with its noise filter, in the form that the integrator takes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from delaywell.analysis.landscape import COUPLING, DRIFT, Landscape, controlled_wells
from delaywell.arrays import EVERYWHERE, Array
from delaywell.errors import InputError
from delaywell.formulas.delays import Lag
from delaywell.model.filter import Filter
from delaywell.model.forcing import ITO, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.system import System, nearest_first
from delaywell.montecarlo import boundaries
from delaywell.montecarlo.kernel.spec import Formulas, KernelSpec
from delaywell.montecarlo.timestep import scales
from delaywell.montecarlo.timestep.approach import approach_rate

# In correlation times. Over a longer step the noise is averaged, and not followed.
LONGEST_FOLLOWED = 1 / 8


def in_steps(delay: float, dt: float) -> float:
    """A whole number, if it is one but for rounding."""
    steps = delay / dt
    return float(round(steps)) if abs(steps - round(steps)) <= 1e-9 * steps else steps


@dataclass(frozen=True, eq=False)
class SDDE:
    dynamics: Model | System
    states: Formulas
    sigma: float
    s_cor: float  # zero for white noise, and for a user's own filter
    filter: Filter | None
    ito: bool
    gain: float
    control_delay: float
    shift: tuple[float, ...]
    wells: Array  # a row each, by distance from the target's; without one, the target is first
    starts: Array  # the states that paths might never leave
    relaxation_rate: (
        float  # the slowest rate in the target's well, without control; or any rough rate
    )
    least_rate: float  # that the step must resolve, wherever paths go
    loss: str | None  # why there is no stationary density, if the formulas show it
    landscape: Landscape | None = None  # of a scalar model, as are the rest
    walls: tuple[float, float] = EVERYWHERE  # the model means nothing beyond them
    reflecting: tuple[bool, bool] = (False, False)  # the ends of the support
    absorbing: tuple[bool, bool] = (False, False)
    repelling: tuple[bool, bool] = (False, False)
    safe: tuple[float, float] = EVERYWHERE
    exits: tuple[float, float] = EVERYWHERE
    shielded: bool = False  # an exit lies before each end at which the state is lost
    noise_at_home: float = math.nan  # σ |g|
    approach_rate: float = 0.0  # on the way to a safe edge that plain paths reach

    @property
    def size(self) -> int:
        return len(self.states.variables)

    @property
    def has_well(self) -> bool:
        return self.dynamics.has_well

    @property
    def timed(self) -> bool:
        return self.states.timed

    @property
    def lags(self) -> tuple[Lag, ...]:
        return self.states.lags

    @property
    def delays(self) -> tuple[float, ...]:
        """Those in the formulas."""
        return self.dynamics.delays

    @property
    def delay(self) -> float:
        """The longest, of the formulas' and the control's."""
        return max([self.control_delay, *self.delays])

    @property
    def longest_step(self) -> float:
        """The noise must not feel its own step through a delay in the coupling. And it must be
        followed, not averaged, across a jump there.
        """
        felt = (lag.delay for lag in self.lags if self.states.in_coupling([lag.name]))
        longest = min((self.delays[place] for place in felt), default=math.inf)
        followed = self.s_cor and self.dynamics.coupling_jumps
        return min(longest, LONGEST_FOLLOWED * self.s_cor if followed else math.inf)

    def drift(self, states: Array) -> Array:
        """Without control, with the past as the present and the time at 0."""
        if isinstance(self.dynamics, Model):
            return np.asarray(self.dynamics.terms(states[0])[DRIFT][None])
        return self.dynamics.partials(states).drift

    def is_rough(self, dt: float) -> bool:
        """Whether the noise acts on the state within a step, as white noise does."""
        return self.filter is None or 0 < LONGEST_FOLLOWED * self.s_cor < dt

    def structure(self, dt: float) -> KernelSpec:
        part = None
        if (noise := self.filter) is not None and not self.is_rough(dt):
            diffusion = tuple(map(noise.formulas, noise.diffusion))
            names = tuple(noise.parameters or ())
            part = Formulas(noise.variables, names, noise.formulas(noise.drift), diffusion)
        late = self.control_delay > 0
        return KernelSpec(
            states=self.states,
            filter=part,
            averaged=self.filter is not None and part is None,
            ito=self.ito,
            late_control=late,
            pushes=late and not self.lags and in_steps(self.delay, dt).is_integer(),
            walled=any(self.reflecting + self.absorbing + self.repelling),
            watched=self.landscape is not None,
        )

    def ring(self, dt: float) -> int:
        """The entries in a path's history."""
        return math.ceil(in_steps(self.delay, dt)) + self.structure(dt).remembers_states

    def spread(self, time: float) -> float:
        """How far white noise alone carries a path from the target's well."""
        return self.noise_at_home * math.sqrt(time)

    def kick(self, dt: float) -> float:
        """About what the noise adds in a step, for a coupling of 1."""
        if self.filter is None or self.s_cor:
            return self.sigma * dt / math.sqrt(dt + 2 * self.s_cor)
        return dt * float(np.linalg.norm(self.filter.initial_factor(), axis=1).max())

    @property
    def time_to_exit(self) -> float:
        """In which the noise alone covers the way to the nearer exit.

        Colour makes paths smooth, so that a step of a quarter of its time is always short enough.
        """
        if self.landscape is None or not self.noise_at_home > 0:
            return math.inf
        way = min(abs(place - self.landscape.well) for place in self.exits) / self.noise_at_home
        return max(way * way, 12.5 * self.s_cor)

    @property
    def support(self) -> tuple[float, float]:
        return self.dynamics.support if isinstance(self.dynamics, Model) else EVERYWHERE


def _starts(wells: Array, controlled: Array) -> Array:
    """The controlled wells if there are several. Otherwise those that control should empty."""
    return nearest_first(controlled if len(controlled) > 1 else wells, wells[0])


def sdde_of(problem: Problem) -> SDDE:
    """A cancelling shift must already be a number: simulation knows no theory."""
    dynamics, noise, control = problem.dynamics, problem.forcing, problem.control
    columns = len(dynamics.coupling_formulas[0])
    if isinstance(noise, Noise):
        sigma, s_cor = noise.sigma, noise.s_cor
        shaping = Filter.ornstein_uhlenbeck([s_cor] * columns) if s_cor else None
    else:
        sigma, s_cor, shaping = 1.0, 0.0, noise
    if shaping is not None and len(shaping.drift) != columns:
        raise InputError(
            f"The coupling has {columns} columns, but the filter has {len(shaping.drift)} "
            "components. Give a column for each, with zeros for those that do not act."
        )
    names = tuple(dynamics.variables), tuple(dynamics.parameters or ())
    formulas = dynamics.drift_formulas, dynamics.coupling_formulas
    return SDDE(
        dynamics=dynamics,
        states=Formulas(*names, *formulas, dynamics.lags, dynamics.timed),
        sigma=sigma,
        s_cor=s_cor,
        filter=shaping,
        ito=problem.calculus == ITO,
        gain=control.gain,
        control_delay=control.delay if control.gain else 0.0,
        loss=boundaries.loss_of(problem),
        **(_of_system(problem, dynamics) if isinstance(dynamics, System) else _of_model(problem)),
    )


def _of_model(problem: Problem) -> dict[str, Any]:
    model, landscape = problem.model, problem.model.landscape
    others = [well for well in landscape.wells if well != landscape.well]
    wells = nearest_first(np.array([landscape.well, *others])[:, None], landscape.well)
    controlled = controlled_wells(model.terms, landscape, problem.control.gain, problem.shift)
    noise = problem.noise.sigma * abs(float(model.terms(np.array(landscape.well))[COUPLING]))
    relaxation_rate = scales.scalar_relaxation_rate(problem, noise)
    both_ends = landscape.lower, landscape.upper
    sides = zip(boundaries.losses(problem), problem.exits, strict=True)
    return {
        "shift": (problem.shift,),
        "wells": wells,
        "starts": _starts(wells, controlled[:, None]),
        "relaxation_rate": relaxation_rate,
        "least_rate": max(
            scales.wall_rate(problem, noise), scales.resonance_rate(problem, wells[0])
        ),
        "landscape": landscape,
        "walls": (
            boundaries.limit(model, landscape.lower, 0),
            boundaries.limit(model, landscape.upper, 1),
        ),
        "reflecting": model.reflecting,
        "absorbing": tuple(boundaries.absorbs(problem, end) for end in both_ends),
        "repelling": tuple(boundaries.repels(problem, end) for end in both_ends),
        "safe": problem.safe,
        "exits": problem.exits,
        "shielded": all(math.isfinite(way_out) for loss, way_out in sides if loss),
        "noise_at_home": noise,
        "approach_rate": approach_rate(problem, noise / math.sqrt(relaxation_rate)),
    }


def _of_system(problem: Problem, system: System) -> dict[str, Any]:
    gain, shift = problem.control.gain, system.shift_of(problem.control)
    controlled = system.controlled_wells(gain, shift) if gain else system.wells
    return {
        "shift": shift,
        "wells": system.wells,
        "starts": _starts(system.wells, controlled),
        "relaxation_rate": scales.system_relaxation_rate(problem, system),
        "least_rate": max(
            scales.oscillation_rate(system, 0.0 if problem.control.delay else gain),
            scales.resonance_rate(problem, system.wells[0]),
        ),
    }
