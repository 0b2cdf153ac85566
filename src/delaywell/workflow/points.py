"""Points, grids of points, and the names and seeds that derive from them."""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import Any

from delaywell.model.forcing import Control, Noise

CHUNK, JOINT_CHUNK = 20_000, 50
FEW_POINTS = 8  # up to here a study is plotted as densities
AXES = ("sigma", "s_cor", "gain", "delay", "shift")


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:12]


def derived_seed(seed: int, identity: Any) -> int:
    return int(digest(seed, identity), 16)


def slug(name: str) -> str:
    """A file name for a user's name. One that had to change gets a digest, to stay distinct."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name)
    return name if safe == name else f"{safe[:40]}-{digest(name)[:6]}"


@dataclass(frozen=True)
class Point:
    model: str
    model_digest: str
    sigma: float
    s_cor: float
    gain: float
    delay: float
    shift: float | str

    @cached_property
    def digest(self) -> str:
        return digest(self.model_digest, self.sigma, self.s_cor, self.gain, self.delay, self.shift)

    @cached_property
    def name(self) -> str:
        numbers = f"n{self.sigma:.3g}-a{self.gain:.3g}-d{self.delay:.3g}".replace("+", "")
        return f"{slug(self.model)}-{numbers}-{self.digest}"

    @property
    def noise(self) -> Noise:
        return Noise(self.sigma, self.s_cor)

    @property
    def control(self) -> Control:
        return Control(self.gain, self.delay, self.shift)

    @property
    def shift_mode(self) -> str:
        return self.shift if isinstance(self.shift, str) else "fixed"

    @property
    def solved_file(self) -> str:
        return f"fpe/{self.name}.parquet"

    @property
    def simulated_file(self) -> str:
        return f"mc/{self.name}.parquet"


@dataclass(frozen=True)
class Grid:
    """All combinations of five axes, for one model. It passes to jobs as JSON."""

    study: str
    model: str
    definition: dict[str, Any]  # the arguments of `Model`, in canonical form
    sigma: tuple[float, ...]
    s_cor: tuple[float, ...]
    gain: tuple[float, ...]
    delay: tuple[float, ...]
    shift: tuple[float | str, ...]
    methods: tuple[str, ...]
    simulated: bool

    def __len__(self) -> int:
        return math.prod(len(getattr(self, axis)) for axis in AXES)

    def points(self, start: int = 0, stop: int | None = None) -> Iterator[Point]:
        model = self.model, digest(self.definition)
        combinations = product(*(getattr(self, axis) for axis in AXES))
        return (Point(*model, *values) for values in islice(combinations, start, stop))

    @property
    def keeps_densities(self) -> bool:
        """Whether each point has a job and a file. Otherwise only rows are kept, in chunks."""
        return self.simulated or len(self) <= FEW_POINTS

    def chunks(self) -> dict[str, tuple[int, int]]:
        """Ranges of points by file. The name changes with the grid, so no old chunk is read."""
        size = JOINT_CHUNK if "joint" in self.methods else CHUNK
        prefix = f"sweeps/{slug(self.study)}-{digest(vars(self))}"
        return {
            f"{prefix}-{start // size}.parquet": (start, min(start + size, len(self)))
            for start in range(0, len(self), size)
        }

    def files(self) -> list[str]:
        if not self.keeps_densities:
            return list(self.chunks())
        points = list(self.points())
        return [p.solved_file for p in points] + [
            p.simulated_file for p in points if self.simulated
        ]
