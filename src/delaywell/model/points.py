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
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model

AXES = ("sigma", "s_cor", "gain", "delay", "shift")
STRATONOVICH = "stratonovich"
Changes = tuple[tuple[str, float], ...]  # to a model's parameters, by name
LONGEST_NAME = 160  # bytes, which leaves room for the rest of a file's name


def slug(name: str) -> str:
    """A file name for a user's name. One that had to change gets a digest, to stay distinct."""
    safe = re.sub(r"[^\w-]+", "_", name)
    fits = safe == name and len(name.encode()) <= LONGEST_NAME
    return name if fits else f"{safe[:40]}-{digest(name)[:6]}"


def optional(default: Any) -> Any:
    """Marks a field that is not stored while it has its default, so that old digests stay."""
    return field(default=default, metadata={"optional": True})


@dataclass(frozen=True)
class Point:
    """A problem, with its model as a name and a digest. A million of these are cheap."""

    model: str
    model_digest: str  # with the changed parameters
    sigma: float
    s_cor: float
    gain: float
    delay: float
    shift: float | str
    calculus: str = optional(STRATONOVICH)
    changes: Changes = optional(())

    @cached_property
    def digest(self) -> str:
        """The digest of its `Problem`."""
        settings = self.sigma, self.s_cor, self.gain, self.delay, self.shift
        return digest(self.model_digest, *settings, *["ito"] * (self.calculus == "ito"))

    @cached_property
    def name(self) -> str:
        numbers = f"n{self.sigma:.3g}-a{self.gain:.3g}-d{self.delay:.3g}".replace("+", "")
        return f"{slug(self.model)}-{numbers}-{self.digest}"

    @property
    def shift_mode(self) -> str:
        return self.shift if isinstance(self.shift, str) else "fixed"

    def problem(self, model: Model) -> Problem:
        """`model` is the named one, before any change to its parameters."""
        if self.changes:
            changed = _changed(model, tuple(map(tuple, self.changes)))
            if isinstance(changed, InputError):
                raise InputError(str(changed), changed.cause)
            model = changed
        noise = Noise(self.sigma, self.s_cor, self.calculus)
        return Problem(model, noise, Control(self.gain, self.delay, self.shift))


@lru_cache(maxsize=64)
def _changed(model: Model, changes: Changes) -> Model | InputError:
    """A failure is kept too, since finding it is as slow, and many points share it."""
    try:
        return model.with_parameters(dict(changes))
    except InputError as error:
        return error


@dataclass(frozen=True)
class Grid:
    """All combinations of the axes, for one model, and the methods to apply at each."""

    study: str
    model: str
    definition: Mapping[str, Any]  # `Model.definition`
    sigma: tuple[float, ...]
    s_cor: tuple[float, ...]
    gain: tuple[float, ...]
    delay: tuple[float, ...]
    shift: tuple[float | str, ...]
    methods: tuple[str, ...]
    simulated: bool
    calculus: str = optional(STRATONOVICH)
    parameters: Mapping[str, Sequence[float]] | None = optional(None)  # more axes, the slowest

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
        for (model_digest, changes), values in islice(combinations, start, stop):
            yield Point(self.model, model_digest, *values, self.calculus, changes)  # type: ignore

    def _models(self) -> Iterator[tuple[str, Changes]]:
        """A value that the model has anyway is no change, so such a point is shared."""
        own, swept = self.definition.get("parameters", {}), self.parameters or {}
        for values in product(*swept.values()):
            changes = {n: v for n, v in zip(swept, values, strict=True) if v != own[n]}
            definition = {**self.definition, "parameters": {**own, **changes}}
            yield digest(definition if own else self.definition), tuple(sorted(changes.items()))

    def parameter_at(self, point: Point, name: str) -> float:
        return float(dict(point.changes).get(name, self.definition["parameters"][name]))


def check_swept(names: Iterable[str], model: Model) -> None:
    known = list(model.parameters or {})
    for name in names:
        if name not in known:
            advice = suggest(str(name), known) or f" It has {', '.join(known) or 'none'}."
            raise InputError(f"The model has no parameter {name!r} to vary.{advice}")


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
