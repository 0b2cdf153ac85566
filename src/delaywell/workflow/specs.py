"""What each kind of job is asked to do, as a frozen dataclass.

A spec travels to its job as JSON, and is stored in the job's file under `parameters`. Its digest
decides whether that file is up to date. So a new field changes the bytes of every such file,
unless it is marked `optional`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, TypeVar, get_args, get_origin

from delaywell.model.points import Definition, Grid, Point, optional

Spec = TypeVar("Spec")


@dataclass(frozen=True)
class SolveSpec:
    definition: Definition
    point: Point
    methods: tuple[str, ...]


@dataclass(frozen=True)
class SimulateSpec:
    """The paths numbered from `first` on. A point's file is the same however it was cut up."""

    definition: Definition
    point: Point
    seed: int
    request: Mapping[str, float]  # the step and the burn-in, if a study gives them
    first: int
    paths: int


@dataclass(frozen=True)
class RareSpec:
    definition: Definition
    point: Point
    seed: int
    rtol: float
    rate_too: bool  # whether the escape rate must meet `rtol`, or only the risk
    dt: float | None


@dataclass(frozen=True)
class PassageSpec:
    definition: Definition
    point: Point
    seed: int
    request: Mapping[str, Any]  # the times, the start and the error, as `first_passage` names them


@dataclass(frozen=True)
class SeriesSpec:
    """Two columns of a user's CSV file. `sha256` makes an edit to the file a change of the spec."""

    name: str
    source: Mapping[str, Any]  # the config's entry
    sha256: str


@dataclass(frozen=True)
class ChunkSpec:
    grid: Grid
    start: int
    stop: int


@dataclass(frozen=True)
class EntrySpec:
    """A design, a tuning, a transient, some trajectories or a system of the config.

    In a shard of a system, the entry's `paths` are numbered from `first` on.
    """

    entry: Mapping[str, Any]
    definition: Definition | None
    seed: int
    first: int | None = optional(None)


@dataclass(frozen=True)
class TableSpec:
    kind: str
    builder: str  # a reference to a function of the job, which returns an Arrow table
    caption: str
    grids: tuple[Grid, ...] = ()
    files: tuple[str, ...] = ()
    requests: tuple[Mapping[str, Any], ...] = optional(())  # of each grid of first passages


@dataclass(frozen=True)
class FigureSpec:
    view: str  # a reference to a function of the job, which returns a table and its notes
    plot: str  # and to one that draws those two
    title: str
    caption: str
    grids: tuple[Grid, ...] = ()
    files: tuple[str, ...] = ()
    series: str = "method"  # what tells the curves of a panel apart
    methods: tuple[str, ...] = ()  # those that are drawn
    definition: Definition | None = None  # these two say what is drawn, if there is no grid
    settings: Mapping[str, Any] | None = None
    chosen: str | None = None  # what we chose, in a figure of somebody else's


@dataclass(frozen=True)
class RunSpec:
    """The whole run. The folder is left out, so that no file depends on where it is."""

    config: Mapping[str, Any]
    figures: tuple[str, ...]
    tables: tuple[str, ...]


def encoded(value: Any) -> Any:
    """A spec as JSON can hold it."""
    if is_dataclass(value):
        return {
            field.name: encoded(getattr(value, field.name))
            for field in fields(value)
            if "optional" not in field.metadata or getattr(value, field.name) != field.default
        }
    return [encoded(item) for item in value] if isinstance(value, tuple) else value


def decoded(kind: Any, value: Any) -> Any:
    """The inverse of `encoded`."""
    if isinstance(kind, type) and is_dataclass(kind):
        given = (field for field in fields(kind) if field.name in value)
        return kind(**{field.name: decoded(field.type, value[field.name]) for field in given})
    if get_origin(kind) is tuple:
        return tuple(decoded(get_args(kind)[0], item) for item in value)
    return tuple(value) if isinstance(value, list) else value  # a system's shift
