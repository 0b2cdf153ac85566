"""Points and grids: the problems of a sweep or a study, named without being built.

Building a `Problem` parses formulas and searches for wells, which is too slow for a million
of them. A `Point` holds only the numbers and the model's digest. That is enough to name its files
and to seed its paths. A `Grid` is every combination of some axes of those numbers.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import islice, product
from typing import Any

from delaywell import checks
from delaywell.checks import rounded
from delaywell.errors import InputError
from delaywell.files import digest
from delaywell.formulas.parsing import suggest
from delaywell.model.filter import Filter
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model
from delaywell.model.system import System

AXES = ("sigma", "s_cor", "gain", "delay", "shift")
STRATONOVICH = "stratonovich"
Definition = Mapping[str, Any]  # the `definition` of a Model, a System or a Filter
Shift = float | str | tuple[float, ...]
Changes = tuple[tuple[str, float], ...]  # to a model's parameters, by name
DEFAULT_PATHS = 100_000  # at each point, for the method "mc" of a sweep or a study
LONGEST_NAME = 160  # bytes, which leaves room for the rest of a file's name


def slug(name: str) -> str:
    """A file name for a user's name. One that had to change gets a digest, to stay distinct."""
    safe = re.sub(r"[^\w-]+", "_", name)
    fits = safe == name and len(name.encode()) <= LONGEST_NAME
    return name if fits else f"{safe[:40]}-{digest(name)[:6]}"


def optional(default: Any, hashed: bool = True) -> Any:
    """Marks a field that is not stored while it has its default, so that old digests stay."""
    return field(default=default, hash=hashed, metadata={"optional": True})


def is_system(definition: Definition) -> bool:
    return "variables" in definition


def build_dynamics(definition: Definition) -> Model | System:
    return System(**definition) if is_system(definition) else Model(**definition)


def state_of(numbers: Sequence[float] | None, model: Model | System) -> Any:
    """A state as a config lists it, in the form that the verbs take."""
    return numbers[0] if numbers and isinstance(model, Model) else numbers


def derived_seed(seed: int, identity: Any) -> int:
    """A seed for one simulation, from a run's seed and from what is simulated."""
    return int(digest(seed, identity), 16)


@dataclass(frozen=True)
class Point:
    """A problem, with its model as a name and a digest. A million of these are cheap.

    The model may be a `System`. Where a `filter` shapes the noise, `sigma` and `s_cor` are unused.
    """

    model: str
    model_digest: str  # with the changed parameters
    sigma: float
    s_cor: float
    gain: float
    delay: float
    shift: Shift
    calculus: str = optional(STRATONOVICH)
    changes: Changes = optional(())
    filter: Definition | None = optional(None, hashed=False)  # with its changed parameters

    @cached_property
    def digest(self) -> str:
        """The digest of its `Problem`."""
        noise = [self.filter] if self.filter else [self.sigma, self.s_cor]
        settings = *noise, self.gain, self.delay, self.shift
        return digest(self.model_digest, *settings, *["ito"] * (self.calculus == "ito"))

    @cached_property
    def name(self) -> str:
        noise = "filter" if self.filter else f"n{self.sigma:.3g}"
        numbers = f"{noise}-a{self.gain:.3g}-d{self.delay:.3g}".replace("+", "")
        return f"{slug(self.model)}-{numbers}-{self.digest}"

    @property
    def shift_mode(self) -> str:
        return self.shift if isinstance(self.shift, str) else "fixed"

    def problem(self, model: Model | System) -> Problem:
        """`model` is the named one, before any change to its parameters."""
        if self.changes:
            changed = _changed(model, tuple(map(tuple, self.changes)))
            if isinstance(changed, InputError):
                raise InputError(str(changed), changed.cause)
            model = changed
        control = Control(self.gain, self.delay, self.shift)
        if self.filter:
            return Problem(model, Filter.from_definition(self.filter), control)
        return Problem(model, Noise(self.sigma, self.s_cor, self.calculus), control)


@lru_cache(maxsize=64)
def _changed(model: Model | System, changes: Changes) -> Model | System | InputError:
    """A failure is kept too, since finding it is as slow, and many points share it."""
    try:
        return model.with_parameters(dict(changes))
    except InputError as error:
        return error


@dataclass(frozen=True)
class Grid:
    """All combinations of the axes, for one model or system, and the methods to apply at each.

    A name in `parameters` is the model's or the filter's. If both have it, it changes in both.
    """

    study: str
    model: str
    definition: Definition
    sigma: tuple[float, ...]
    s_cor: tuple[float, ...]
    gain: tuple[float, ...]
    delay: tuple[float, ...]
    shift: tuple[Shift, ...]
    methods: tuple[str, ...]
    simulated: bool  # the workflow runs plain paths at each point; "rare" alone does not count
    calculus: str = optional(STRATONOVICH)
    parameters: Mapping[str, Sequence[float]] | None = optional(None)  # more axes, the slowest
    filter: Definition | None = optional(None)  # in place of sigma and s_cor, which are then (0,)

    def __len__(self) -> int:
        return self.points_per_model * math.prod(map(len, (self.parameters or {}).values()))

    @property
    def points_per_model(self) -> int:
        return math.prod(len(getattr(self, axis)) for axis in AXES)

    def points(self, start: int = 0, stop: int | None = None) -> Iterator[Point]:
        settings = [getattr(self, axis) for axis in AXES]
        combinations = (
            (model, values) for model in self._models() for values in product(*settings)
        )
        for (model_digest, changes, shaping), values in islice(combinations, start, stop):
            yield Point(self.model, model_digest, *values, self.calculus, changes, shaping)  # type: ignore

    def _models(self) -> Iterator[tuple[str, Changes, Definition | None]]:
        """At each combination of parameters: the model's digest, its changes, and the filter."""
        swept = self.parameters or {}
        for values in product(*swept.values()):
            chosen = dict(zip(swept, values, strict=True))
            definition, changes = _with_values(self.definition, chosen)
            shaping = self.filter and _with_values(self.filter, chosen)[0]
            yield digest(definition), changes, shaping

    def parameter_at(self, point: Point, name: str) -> float:
        own = {**_parameters(point.filter), **_parameters(self.definition), **dict(point.changes)}
        return float(own[name])


def _parameters(definition: Definition | None) -> Mapping[str, float]:
    return (definition or {}).get("parameters") or {}


def _with_values(definition: Definition, values: Mapping[str, float]) -> tuple[Definition, Changes]:
    """A value that the definition has anyway is no change, so that studies share such a point."""
    own = _parameters(definition)
    changes = {name: value for name, value in values.items() if value != own.get(name, value)}
    changed = {**definition, "parameters": {**own, **changes}} if changes else definition
    return changed, tuple(sorted(changes.items()))


def check_swept(names: Iterable[str], *definitions: Definition | None) -> None:
    """Each name must be a parameter of the model, or of its filter."""
    known = [name for definition in definitions for name in _parameters(definition)]
    for name in names:
        if name not in known:
            advice = suggest(str(name), known) or f" It has {', '.join(known) or 'none'}."
            raise InputError(f"The model has no parameter {name!r} to vary.{advice}")


def checked_shifts(given: Iterable[Any], model: Model | System) -> tuple[Shift, ...]:
    """The axis `shift`: words, and numbers for a `Model` or one state for a `System`."""
    shifts: list[Any] = [Control(shift=shift).shift for shift in given]
    if isinstance(model, Model):
        return tuple(v if isinstance(v, str) else checks.finite("shift", v) for v in shifts)
    # The regime table has no column that could tell two states apart.
    if sum(not isinstance(shift, str) for shift in shifts) > 1:
        raise InputError(
            f"A system's shift is target or one state, as in {[list(model.target)]}. "
            "To vary it, write the feedback into the drift with a parameter."
        )
    return tuple(v if v == "target" else model.shift_of(Control(shift=v)) for v in shifts)


MAX_AXIS, MAX_GRID = 100_000, 1_000_000  # guards against a slip; a grid's rows must fit in memory
RANGE_KEYS = "from", "to", "count", "scale"


def range_values(given: Mapping[str, Any], number: Callable[[Any], float]) -> list[float]:
    """The values of an axis that is written as {from, to, count}, with an optional scale.

    `number` reads one entry, which is text in a config and a number in Python.
    """
    if not set(RANGE_KEYS[:3]) <= given.keys() <= set(RANGE_KEYS):
        raise InputError(f"{dict(given)} is no range. Give from, to, count and perhaps scale.")
    start, stop, count = (number(given[key]) for key in RANGE_KEYS[:3])
    if count == 0:
        raise InputError("count: 0 makes an empty axis. Give at least 1.")
    scale = checks.choice("scale", str(given.get("scale") or "linear").strip(), ("linear", "log"))
    return _spaced(start, stop, checks.whole("count", count, 1, MAX_AXIS), scale)


def _spaced(start: float, stop: float, count: int, scale: str) -> list[float]:
    if count == 1 and start != stop:
        raise InputError(f"count: 1 cannot reach from {start:g} to {stop:g}. Give at least 2.")
    # Rounded, so that the third of five values from 0.1 to 0.5 is the same point as 0.3.
    steps = max(count - 1, 1)
    if scale == "log":
        if min(start, stop) <= 0 <= max(start, stop):
            raise InputError(
                f"scale: log cannot reach from {start:g} to {stop:g}. "
                "Give ends of one sign, neither of them zero."
            )
        first, last = (math.log10(abs(end)) for end in (start, stop))
        powers = (first + (last - first) * k / steps for k in range(count))
        return [rounded(math.copysign(10**power, start), 12) for power in powers]
    values = (start + (stop - start) * k / steps for k in range(count))
    return [rounded(v, 12) if abs(v) > 1e-14 * abs(stop - start) else 0.0 for v in values]
