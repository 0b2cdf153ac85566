"""A system with one state variable, dx/dt = f(x) + σ g(x) ξ.

With one variable the whole line can be examined, so a `Model` knows its support, all of its wells
and barriers, and its kinks. `analysis.landscape` finds them. The functions after the class check
that the support is one in which the methods can work.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from delaywell import checks
from delaywell.analysis.continuation import continued_well
from delaywell.analysis.landscape import (
    COUPLING,
    DRIFT,
    End,
    Landscape,
    Terms,
    controlled_wells,
    ends_of,
    landscape_of,
    sign_changes,
)
from delaywell.arrays import EVERYWHERE, Array, Interval
from delaywell.errors import InputError
from delaywell.formulas.conditions import interval_of
from delaywell.formulas.evaluation import Evaluator, Formula, evaluator
from delaywell.formulas.parsing import TIME, check_name
from delaywell.model.dynamics import Dynamics, Partials, nearest_first, well_unsafe, well_vanished
from delaywell.model.forcing import Control
from delaywell.model.safe_set import POSITIVE, SafeSet

DEFAULTS = {"variable": "x", "parameters": {}}


@dataclass(frozen=True, kw_only=True)
class Model(Dynamics):
    """dx/dt = drift(x) + sigma * coupling(x) * noise, to be held near `target`.

    Give `drift`, or `potential`, whose negative slope it is, as a formula in `variable` and
    `parameters`. A drift or a coupling may also hold the past, as x(t - tau), and the time t.
    `definitions` names subexpressions, and `series` gives tables (times, values) to use as F(t).

    The support is found from the formulas, and `domain=(lo, hi)` narrows it.
    With `boundary="reflect"`, the domain's ends are walls that turn paths back.

    `safe=(lo, hi)` is where the state must stay, with None for an open side. The risk is the mass
    outside it, and an escape ends at its edge. If it is left out, the target's basin serves, and
    an escape ends in a neighbouring well. With neither a well nor `safe`, the risk is NaN.
    `safe` may also be a condition, such as "x < top", in the parameters, definitions and time.
    """

    drift: str | None = None
    potential: str | None = None
    coupling: str = "1"
    target: float
    parameters: Mapping[str, float] | None = None
    domain: tuple[float | None, float | None] | None = None
    safe: tuple[float | None, float | None] | str | None = None
    variable: str = "x"
    boundary: str | None = None
    definitions: Mapping[str, str] | None = None
    series: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if (self.drift is None) == (self.potential is None):
            raise InputError("A model needs a drift or a potential. Give exactly one of them.")
        target = checks.finite("target", self.target)
        self._set(variable=check_name(self.variable, [], "variable"), target=target)
        self._check_names()
        for name in ("coupling", "drift" if self.potential is None else "potential"):
            self._set(**{name: self.scope.canonical(getattr(self, name), name)})
        if self.domain is not None:
            self._set(domain=_interval("domain", self.domain, target, self.boundary is not None))
        if self.boundary is not None:
            self._set(boundary=checks.choice("boundary", self.boundary, ["reflect"]))
            if not any(map(math.isfinite, self.bounds)):
                raise InputError("boundary needs a wall. Give a domain with an end, as (0, None).")
        if self.safe is not None:
            self._set(safe=self._checked_safe())
        _ = self.landscape, self.safe_interval  # what is wrong is refused now, not at first use

    def _checked_safe(self) -> tuple[float | None, ...] | str:
        """Its two ends if they are plain numbers, and else its condition."""
        safe: Any = self.safe
        if isinstance(safe, str):
            tree = self.scope.margin(safe)
            if not (ends := interval_of(tree, self.variable, {})):
                return self.scope.canonical_condition(safe)
            safe = ends
        if (ends := _interval("safe", safe, self.target)) == EVERYWHERE:
            raise InputError(f"safe is {self.safe!r}. Give it an edge, or leave it out.")
        return _with_open_ends(ends)

    @property
    def variables(self) -> tuple[str, ...]:  # type: ignore[override]
        return (self.variable,)

    def _texts(self) -> tuple[Sequence[Any], Sequence[Sequence[Any]]]:
        return [self.drift or self.potential], [[self.coupling]]

    def point(self, name: str, given: Any) -> tuple[float, ...]:
        return (checks.finite(name, given),)

    def shift_of(self, control: Control) -> tuple[float, ...]:
        return (control.position(self.target),)

    def partials(self, states: Array, lagged: Any = None, time: Any = 0.0) -> Partials:
        if self.lags or np.ndim(time):
            return super().partials(states, lagged, time)
        terms = self.terms_at(time)(states[0])  # which is compiled already
        drift, coupling = terms[DRIFT : DRIFT + 2, None], terms[COUPLING : COUPLING + 2, None, None]
        return Partials(drift[0], coupling[0], drift[1:], coupling[1:])

    @cached_property
    def wells(self) -> Array:
        own = self.landscape.well
        others = [well for well in self.landscape.wells if well != own]
        return nearest_first(np.array([own, *others])[:, None], own)

    def controlled_wells(self, gain: float, shift: Sequence[float]) -> Array:
        return controlled_wells(self.terms, self.landscape, gain, shift[0])[:, None]

    @property
    def definition(self) -> dict[str, Any]:
        keys = ("drift", "potential", "coupling", "target", "parameters", "safe")
        values = {
            key: getattr(self, key)
            for key in (*keys, "variable", "boundary", "definitions", "series")
        }
        if self.domain:
            values["domain"] = _with_open_ends(self.bounds)
        return {key: v for key, v in values.items() if v not in (None, DEFAULTS.get(key))}

    @property
    def drift_formula(self) -> Formula:
        return self.drift_formulas[0]

    @property
    def coupling_formula(self) -> Formula:
        return self.coupling_formulas[0][0]

    @property
    def terms(self) -> Evaluator:
        """f, f', f'', f''', g, g', g'', g''' of the drift f and the coupling g.

        The past is taken to equal the present, and the time is 0.
        """
        return self.terms_at(0.0)

    def terms_at(self, time: float) -> Evaluator:
        bases = self.drift_formula, self.coupling_formula
        formulas = tuple(base.derivative(*[0] * order) for base in bases for order in range(4))
        at_zero = _evaluator(self, formulas, 0.0)
        if not (self.timed and time):
            return at_zero
        # A transient asks at every step, so only the constants change. They end with the time,
        # and then the 0 that `evaluator` appends.
        return replace(at_zero, parameters=np.append(at_zero.parameters[:-2], [time, 0.0]))

    def coupling_derivative(self, order: int, time: float = 0.0) -> Evaluator:
        return _evaluator(self, (self.coupling_formula.derivative(*[0] * order),), time)

    @property
    def bounds(self) -> tuple[float, float]:
        """`domain`, with infinity for an open side."""
        return _interval("domain", self.domain or (None, None), self.target, closed=True)

    @cached_property
    def landscape(self) -> Landscape:
        ends = support_of(self, self.terms, self.target, self.bounds)
        return landscape_of(
            self.terms, self.target, ends, self._reflect(*(e.position for e in ends))
        )

    @property
    def support(self) -> tuple[float, float]:
        """The interval in which the state lives."""
        lower, upper = self.landscape.lower, self.landscape.upper
        return (
            self.bounds[0] if lower.kind == "horizon" else lower.position,
            self.bounds[1] if upper.kind == "horizon" else upper.position,
        )

    @property
    def reflecting(self) -> tuple[bool, bool]:
        """Whether each end of the support is a reflecting wall."""
        return self._reflect(*self.support)

    @property
    def noisy_walls(self) -> tuple[bool, bool]:
        """As `reflecting`, less any end where the noise vanishes and leaves nothing to reflect."""
        (lower, upper), landscape = self.reflecting, self.landscape
        return lower and landscape.lower.kind == "wall", upper and landscape.upper.kind == "wall"

    def _reflect(self, *ends: float) -> tuple[bool, bool]:
        lower, upper = (
            self.boundary is not None and math.isfinite(end) and end == bound
            for end, bound in zip(ends, self.bounds, strict=True)
        )
        return lower, upper

    @cached_property
    def kinks(self) -> tuple[float, ...]:
        """Where, inside the support, an abs, min, max or sign changes its branch at time 0."""
        found = (
            sign_changes(_evaluator(self, (f, f.derivative(0)), 0.0), self.terms, self.landscape)
            for f in self.switches
        )
        return tuple(sorted({float(x) for places in found for x in places}))

    @cached_property
    def jumps(self) -> bool:
        """Whether the drift or the coupling is discontinuous in the state.

        Measured at the kinks, since max(x, 0)² as a potential makes no jump and x/|x| does.
        """
        if self.lags or self.timed:
            return self._may_jump
        return any(any(steps_at(self.terms, x, self.landscape.length)) for x in self.kinks)

    @cached_property
    def coupling_jumps(self) -> bool:
        if self.lags or self.timed:
            return self._coupling_may_jump
        return any(steps_at(self.terms, x, self.landscape.length)[1] for x in self.kinks)

    @cached_property
    def no_well(self) -> str | None:
        landscape = self.landscape
        if landscape.no_well and not self.timed:
            return landscape.no_well
        reason = self._why_unstable(np.array([landscape.well]))
        if not reason and self.lags and np.isinf(landscape.basin).all():
            return "The equation has delayed terms and no barrier, so no interval is its basin"
        return reason

    @cached_property
    def safe_interval(self) -> Interval:
        """`safe`, or else the target's basin. Open sides and moving edges are infinite."""
        if self.safe is None:
            return self.landscape.basin if self.has_well else EVERYWHERE
        if not isinstance(self.safe, str):
            return _interval("safe", self.safe, self.target)
        if self.edge_moves:
            return EVERYWHERE
        ends = interval_of(self.scope.margin(self.safe), self.variable, self.parameters or {})
        return _interval("safe", ends or self._zeros_of_margin(), self.target)

    def _zeros_of_margin(self) -> Interval:
        """The ends of a condition that does not name them, such as "x^2 + x < top"."""
        formula = self.safe_formula
        assert formula is not None
        evaluate = _evaluator(self, (formula, formula.derivative(0)), 0.0)
        # Where the condition is undefined, it does not hold.
        zeros = sign_changes(
            lambda x: np.nan_to_num(evaluate(x), nan=-1), self.terms, self.landscape
        )
        if not evaluate(self.target)[0] > 0:
            raise InputError(
                f"safe {self.safe!r} fails at the target {self.target:g}. Correct one."
            )
        below, above = zeros[zeros < self.target], zeros[zeros > self.target]
        if max(len(below), len(above)) != 1:
            raise InputError(
                f"safe {self.safe!r} is no plain interval with an edge: it changes at {len(zeros)} "
                "places where the state can go. Give its ends, (lo, hi), or write a System."
            )
        return float(below.max(initial=-math.inf)), float(above.min(initial=math.inf))

    @cached_property
    def safe_set(self) -> SafeSet:
        """An escape ends at an edge of `safe`, or without one in a neighbouring well."""
        if self.edge_moves:
            return SafeSet(self.safe_formula, POSITIVE, POSITIVE)
        exits, wells, own = self.safe_interval, self.landscape.wells, self.landscape.well
        if self.safe is None and self.has_well:
            exits = (
                max((well for well in wells if well < own), default=-math.inf),
                min((well for well in wells if well > own), default=math.inf),
            )
        return SafeSet(Formula(self.variable), self.safe_interval, exits)

    def with_parameters(self, changes: Mapping[str, float]) -> "Model":
        parameters = self._changed(changes)
        if not self.has_well:
            return replace(self, parameters=parameters)

        def drift_at(share: float) -> Evaluator:
            between = self.constants | self._between(parameters, share)
            return replace(self.terms, parameters=np.array([*between.values(), 0.0]))

        well = continued_well(drift_at, self.landscape, self.reflecting)
        if well is not None and self.bounds[0] <= well <= self.bounds[1]:
            for target in (self.target, checks.rounded(well, 6), well):
                try:
                    model = replace(self, parameters=parameters, target=target)
                except InputError:
                    if target != well:
                        continue  # the support or the safe region may hold the next target
                    if self.safe is None:
                        raise
                    replace(self, safe=None).with_parameters(changes)  # which says if it vanished
                    raise well_unsafe([well]) from None
                found = model.landscape
                if not found.no_well and abs(found.well - well) <= 1e-3 * found.length:
                    return model
        raise well_vanished({name: parameters[name] for name in changes})


@lru_cache(maxsize=64)
def _evaluator(model: Model, formulas: tuple[Formula, ...], time: float) -> Evaluator:
    # Cached outside the model, which stays free of machine code and can be pickled.
    constants = {**model.constants, **({TIME: time} if model.timed else {})}
    return evaluator(list(map(model.frozen, formulas)), model.variables, constants)


def _interval(name: str, given: Any, target: float, closed: bool = False) -> tuple[float, float]:
    """A checked (lo, hi) around the target, with infinity for None."""
    ends = list(given) if checks.is_many(given) else []
    if len(ends) != 2 or any(map(checks.is_many, ends)):
        raise InputError(
            f"{name} is {checks.shown(given)}. "
            "Give its two ends, (lo, hi), with None for an open side."
        )
    lower, upper = (
        far if end is None or end == far else checks.finite(f"an end of {name}", end)
        for end, far in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if not (lower < target < upper or (closed and lower < upper and target in (lower, upper))):
        raise InputError(
            f"{name} ({lower:g}, {upper:g}) does not hold the target {target:g}. "
            "Give (lo, hi) with lo < target < hi, and None for an open side."
        )
    return lower, upper


def _with_open_ends(interval: tuple[float, float]) -> tuple[float | None, ...]:
    return tuple(end if math.isfinite(end) else None for end in interval)


def support_of(
    model: Dynamics, terms: Terms, target: float, domain: tuple[float, float]
) -> tuple[End, End]:
    at_target, varying = terms(np.array(target)), bool(model.lags or model.timed)
    lenient = varying or model.kinked or target in domain
    if not np.isfinite(at_target[[DRIFT, COUPLING]] if lenient else at_target).all():
        raise InputError(
            f"The drift or the coupling is undefined or not smooth at the target {target:g}. "
            "Check the formulas and the target."
        )
    if varying:
        return _varying_support(model, terms, target, domain)
    if at_target[COUPLING] == 0 and target not in domain:
        raise InputError(
            f"The coupling vanishes at the target {target:g}, inside the support. "
            "The method needs noise there: change the coupling or the target.",
            "coupling_vanishes",
        )
    ends = ends_of(terms, target, domain)
    for end, bound in zip(ends, domain, strict=True):
        if end.kind == "zero" and math.isfinite(bound) and end.position != bound:
            raise InputError(
                f"The coupling vanishes at {model.variables[0]} = {end.position:g}, inside the "
                f"domain ({domain[0]:g}, {domain[1]:g}). End the domain there, or leave it out.",
                "coupling_vanishes",
            )
        if model.kinked and end.kind == "wall" and end.position != bound:
            _refuse_a_gap(terms, end.position, target)
    return ends


def _either_side(terms: Terms, x: float, length: float) -> tuple[Array, Array]:
    """The drift and the coupling below and above x: near it, and a thousand times nearer."""
    gap = max(1e-6 * length, 1e-8 * abs(x))
    near, nearer = (terms(x + d * np.array([-1, 1]))[[DRIFT, COUPLING]] for d in (gap, gap / 1000))
    return near, nearer


def steps_at(terms: Terms, x: float, length: float) -> tuple[bool, bool]:
    """Whether the drift, and the coupling, change across x by more than they do on either side."""
    near, nearer = _either_side(terms, x, length)
    beside = np.abs(near - nearer) + 1e-9 * np.abs(nearer)
    drift, coupling = np.abs(nearer[:, 1] - nearer[:, 0]) > beside.max(axis=1)
    return bool(drift), bool(coupling)


def _refuse_a_gap(terms: Terms, x: float, target: float) -> None:
    """x/abs(x) lacks a value at one point alone, which must not pass for a wall."""
    near, nearer = _either_side(terms, x, abs(target - x))
    if np.allclose(near, nearer, rtol=1e-3, atol=0):
        raise InputError(
            f"The drift or the coupling is 0/0 at {x:g}. Write sign(x) in place of x/abs(x), "
            "or end the domain there."
        )


def _varying_support(
    model: Dynamics, terms: Terms, target: float, domain: tuple[float, float]
) -> tuple[End, End]:
    """A zero of the coupling is an end only if no past and no time can carry paths across it."""

    def with_unit_coupling(x: Array) -> Array:
        values = terms(x)
        values[COUPLING] = np.where(np.isfinite(values[COUPLING]), 1.0, np.nan)
        values[COUPLING + 1 :] = 0.0
        return values

    widest = ends_of(with_unit_coupling, target, domain)
    if terms(np.array(target))[COUPLING] == 0 and target not in domain:
        return widest
    lower, upper = (
        end if end.kind != "zero" or _confines(model, end, target) else wide
        for end, wide in zip(ends_of(terms, target, domain), widest, strict=True)
    )
    return lower, upper


def _confines(model: Dynamics, end: End, target: float) -> bool:
    """Whether, at the end, the noise vanishes and the drift never points out. It is sampled."""
    inwards = target - end.position or 1.0
    shares = np.random.default_rng(0).uniform(-1, 1, (len(model.lags) + 1, 256))
    lagged, times = end.position + inwards * 2.0 ** (12 * shares[1:]), 2.0 ** (24 * shares[0])
    with np.errstate(all="ignore"):
        near, nearer = (
            model.partials(np.full((1, 256), end.position + inwards * share), lagged, times)
            for share in (1e-6, 1e-12)
        )
    noisy = np.abs(nearer.coupling) > 0.5 * np.abs(near.coupling)
    leaves = (nearer.drift * inwards < 0) & (np.abs(nearer.drift) > 0.5 * np.abs(near.drift))
    return not (noisy.any() or leaves.any())
