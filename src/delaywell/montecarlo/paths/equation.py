"""The controlled delay equation with its noise filter, in the form that the integrator takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from delaywell.errors import InputError
from delaywell.model.filter import Filter
from delaywell.model.forcing import Noise
from delaywell.model.formulas import Array, Formula
from delaywell.model.landscape import COUPLING, DRIFT, End, Landscape, controlled_wells
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.system import System, nearest_first
from delaywell.montecarlo import fate

FLAT = 100  # a well is flat if the noise meets rates this many times that at its bottom


class Part(NamedTuple):
    """The formulas of the state's equation, or of the filter's."""

    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    drift: tuple[Formula, ...]
    noise: tuple[tuple[Formula, ...], ...]


class Structure(NamedTuple):
    """All that the generated code depends on. Numbers are passed when it runs."""

    states: Part
    filter: Part | None  # None for white noise
    delayed: bool
    watched: bool  # for escapes


@dataclass(frozen=True, eq=False)
class Equation:
    states: Part
    parameters: tuple[float, ...]
    sigma: float
    filter: Filter | None
    gain: float
    delay: float
    shift: tuple[float, ...]
    wells: Array  # a row each, by distance from the target's
    starts: Array  # the states that paths might never leave
    slopes: Callable[[Array], tuple[Array, Array]]  # of the drift and of the coupling
    drift: Callable[[Array], Array]  # without control
    recovery: float  # the slowest rate in the target's well, without control
    loss: str | None  # why there is no stationary density, if the formulas show it
    landscape: Landscape | None = None  # of a scalar model, as are the rest
    walls: tuple[float, float] = (-math.inf, math.inf)  # the model means nothing beyond them
    safe: tuple[float, float] = (-math.inf, math.inf)
    exits: tuple[float, float] = (-math.inf, math.inf)
    shielded: bool = False  # an exit lies before each end at which the state is lost
    noise_at_home: float = math.nan  # σ |g|

    @property
    def size(self) -> int:
        return len(self.states.variables)

    @property
    def structure(self) -> Structure:
        part = None
        if (noise := self.filter) is not None:
            diffusion = tuple(map(noise.formulas, noise.diffusion))
            names = tuple(noise.parameters or ())
            part = Part(noise.variables, names, noise.formulas(noise.drift), diffusion)
        return Structure(self.states, part, self.delay > 0, self.landscape is not None)

    def spread(self, time: float) -> float:
        """How far white noise alone carries a path from the target's well."""
        return self.noise_at_home * math.sqrt(time)

    @property
    def time_to_exit(self) -> float:
        """In which white noise alone covers the way to the nearer exit."""
        if self.filter or self.landscape is None:
            return math.inf
        way = min(abs(place - self.landscape.well) for place in self.exits)
        return (way / self.noise_at_home) ** 2

    @property
    def support(self) -> tuple[float, float]:
        if self.landscape is None:
            return -math.inf, math.inf
        lower, upper = self.landscape.lower, self.landscape.upper
        return (
            -math.inf if lower.kind == "horizon" else lower.position,
            math.inf if upper.kind == "horizon" else upper.position,
        )


def _starts(wells: Array, controlled: Array) -> Array:
    """The controlled wells if there are several. Otherwise those that control should empty."""
    return nearest_first(controlled if len(controlled) > 1 else wells, wells[0])


def _wall(model: Model, end: End) -> float:
    outwards = end.position - model.target
    if end.kind == "zero" and not np.isfinite(model.terms(end.position + outwards / 1e6)[COUPLING]):
        return end.position
    return end.position if end.kind == "wall" else math.copysign(math.inf, outwards)


def _recovery(model: Model, noise_at_home: float) -> float:
    """A flat well has no rate at its bottom, but has one where the drift holds the noise."""
    well, distances = model.landscape.well, 2.0 ** np.arange(-150, 151)
    with np.errstate(all="ignore"):
        pull = np.abs(model.terms(well + np.outer([-1, 1], distances))[DRIFT]).max(axis=0)
        held = np.flatnonzero(pull * distances > noise_at_home**2)[:1]
    met = float((pull / distances)[held].sum())
    at_bottom = -float(model.terms(np.array(well))[DRIFT + 1])
    return met if met > FLAT * at_bottom else at_bottom


def equation_of(problem: Problem) -> Equation:
    """A cancelling shift must already be a number: simulation knows no theory."""
    if isinstance(problem.dynamics, System):
        return _system_equation(problem.dynamics, problem)
    return _scalar_equation(problem)


def _scalar_equation(problem: Problem) -> Equation:
    model, noise, control = problem.model, problem.noise, problem.control

    def slopes(states: Array) -> tuple[Array, Array]:
        terms = model.terms(states[0])
        return terms[DRIFT + 1][None, None], terms[COUPLING + 1][None, None, None]

    parameters, landscape = model.parameters or {}, model.landscape
    wells = nearest_first(np.array(landscape.wells)[:, None], landscape.well)
    shift = problem.shift
    controlled = controlled_wells(model.terms, landscape, control.gain, shift)
    noise_at_home = noise.sigma * abs(float(model.terms(np.array(landscape.well))[COUPLING]))
    sides = zip(fate.losses(problem), problem.exits, strict=True)
    return Equation(
        states=Part(
            ("x",), tuple(parameters), (model.drift_formula,), ((model.coupling_formula,),)
        ),
        parameters=tuple(parameters.values()),
        sigma=noise.sigma,
        filter=Filter.ornstein_uhlenbeck([noise.s_cor]) if noise.s_cor else None,
        gain=control.gain,
        delay=control.delay if control.gain else 0.0,
        shift=(shift,),
        wells=wells,
        starts=_starts(wells, controlled[:, None]),
        slopes=slopes,
        drift=lambda states: model.terms(states[0])[DRIFT][None],
        recovery=_recovery(model, noise_at_home),
        loss=fate.loss_of(problem),
        landscape=landscape,
        walls=(_wall(model, landscape.lower), _wall(model, landscape.upper)),
        safe=problem.safe,
        exits=problem.exits,
        shielded=all(math.isfinite(way_out) for loss, way_out in sides if loss),
        noise_at_home=noise_at_home,
    )


def _system_equation(system: System, problem: Problem) -> Equation:
    noise, control = problem.forcing, problem.control
    columns = len(system.coupling_formulas[0])
    if isinstance(noise, Noise):
        sigma = noise.sigma
        shaping = Filter.ornstein_uhlenbeck([noise.s_cor] * columns) if noise.s_cor else None
    else:
        sigma, shaping = 1.0, noise
    if shaping is not None and len(shaping.drift) != columns:
        raise InputError(
            f"The coupling has {columns} columns, but the filter has {len(shaping.drift)} "
            "components. Give a column for each, with zeros for those that do not act."
        )
    parameters = system.parameters or {}
    shift = system.shift_of(control)
    controlled = system.controlled_wells(control.gain, shift) if control.gain else system.wells
    formulas = system.drift_formulas, system.coupling_formulas
    curvature = -system.linearise(system.wells[:1].T)[1][:, :, 0]
    return Equation(
        states=Part(tuple(system.variables), tuple(parameters), *formulas),
        parameters=tuple(parameters.values()),
        sigma=sigma,
        filter=shaping,
        gain=control.gain,
        delay=control.delay if control.gain else 0.0,
        shift=shift,
        wells=system.wells,
        starts=_starts(system.wells, controlled),
        slopes=lambda states: system.linearise(states)[1:],
        drift=lambda states: system.linearise(states)[0],
        recovery=float(np.linalg.eigvalsh(curvature)[0]),
        loss=fate.loss_of(problem),
    )
