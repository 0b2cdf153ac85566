"""Points, which name problems without building them, and grids of points."""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any

from delaywell.files import digest
from delaywell.model.forcing import Control, Noise
from delaywell.model.problem import Problem
from delaywell.model.scalar import Model

AXES = ("sigma", "s_cor", "gain", "delay", "shift")
LONGEST_NAME = 160  # bytes, which leaves room for the rest of a file's name


def slug(name: str) -> str:
    """A file name for a user's name. One that had to change gets a digest, to stay distinct."""
    safe = re.sub(r"[^\w-]+", "_", name)
    fits = safe == name and len(name.encode()) <= LONGEST_NAME
    return name if fits else f"{safe[:40]}-{digest(name)[:6]}"


@dataclass(frozen=True)
class Point:
    """A problem, with its model as a name and a digest. A million of these are cheap."""

    model: str
    model_digest: str
    sigma: float
    s_cor: float
    gain: float
    delay: float
    shift: float | str

    @cached_property
    def digest(self) -> str:
        """The digest of its `Problem`."""
        return digest(self.model_digest, self.sigma, self.s_cor, self.gain, self.delay, self.shift)

    @cached_property
    def name(self) -> str:
        numbers = f"n{self.sigma:.3g}-a{self.gain:.3g}-d{self.delay:.3g}".replace("+", "")
        return f"{slug(self.model)}-{numbers}-{self.digest}"

    @property
    def shift_mode(self) -> str:
        return self.shift if isinstance(self.shift, str) else "fixed"

    def problem(self, model: Model) -> Problem:
        control = Control(self.gain, self.delay, self.shift)
        return Problem(model, Noise(self.sigma, self.s_cor), control)


@dataclass(frozen=True)
class Grid:
    """All combinations of five axes, for one model, and the methods to apply at each."""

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

    def __len__(self) -> int:
        return math.prod(len(getattr(self, axis)) for axis in AXES)

    @property
    def varying(self) -> list[str]:
        """The axes that have more than one value."""
        return [axis for axis in AXES if len(getattr(self, axis)) > 1]

    def points(self, start: int = 0, stop: int | None = None) -> Iterator[Point]:
        model = self.model, digest(self.definition)
        combinations = product(*(getattr(self, axis) for axis in AXES))
        return (Point(*model, *values) for values in islice(combinations, start, stop))
