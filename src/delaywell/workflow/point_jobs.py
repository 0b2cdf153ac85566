"""The jobs of one point: a solve, and a simulation that may be cut into shards."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from delaywell.errors import InputError
from delaywell.workflow.config.schema import Config
from delaywell.workflow.planned import Planned
from delaywell.workflow.points import AXES, Point, derived_seed

MAX_SHARDS = 20_000


@dataclass
class Need:
    """What the grids that share a point ask of it. It is computed once, for the most demanding."""

    definition: dict[str, Any]
    methods: set[str] = field(default_factory=set)
    paths: int = 0
    request: dict[str, float] = field(default_factory=dict)  # the step and the burn-in, if given


def unused_theory(methods: Collection[str]) -> tuple[str, ...]:
    return () if "joint" in methods else ("theory/joint.py",)


def point_jobs(config: Config, point: Point, need: Need) -> Iterator[Planned]:
    spec: dict[str, Any] = {
        "definition": need.definition,
        "point": {key: getattr(point, key) for key in ("model", "model_digest", *AXES)},
    }
    solved = spec | {"methods": sorted(need.methods)}
    yield Planned("solve", (point.solved_file,), (), solved, unused=unused_theory(need.methods))
    if not need.paths:
        return
    spec |= {"seed": derived_seed(config.seed, point.digest), "request": need.request}
    unused = unused_theory([]) if point.shift == "cancel" else ("theory",)

    def simulation(name: str, first: int, paths: int) -> Planned:
        part = spec | {"first": first, "paths": paths}
        return Planned("simulate", (name,), (), part, size=paths, unused=unused)

    shard = config.monte_carlo.paths_per_job
    if need.paths < shard:
        yield simulation(point.simulated_file, 0, need.paths)
        return
    if need.paths / shard > MAX_SHARDS:
        raise InputError(
            f"monte_carlo.paths_per_job: {shard:,} cuts {need.paths:,} paths into more jobs "
            f"than the limit of {MAX_SHARDS:,}. Raise it."
        )
    shards = []
    for first in range(0, need.paths, shard):
        last = min(first + shard, need.paths)
        shards.append(f"shards/{point.name}/{first}-{last}.parquet")
        yield simulation(shards[-1], first, last - first)
    whole = spec | {"first": 0, "paths": need.paths, "shards": shards}
    yield Planned(
        "merge", (point.simulated_file,), tuple(shards), whole, len(shards), unused=("theory",)
    )
