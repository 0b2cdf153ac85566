"""The jobs of one point: a solve, a rare-event run, and a simulation that may be in shards."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from delaywell.errors import InputError
from delaywell.model.points import Point
from delaywell.workflow.config.schema import Config
from delaywell.workflow.names import (
    derived_seed,
    rare_file,
    simulated_file,
    solved_file,
    solvers_of,
)
from delaywell.workflow.recipe import Recipe
from delaywell.workflow.specs import Definition, RareSpec, SimulateSpec, SolveSpec

MAX_SHARDS = 20_000


@dataclass
class Need:
    """What the grids that share a point ask of it. It is computed once, for the most demanding."""

    definition: Definition
    methods: set[str] = field(default_factory=set)
    paths: int = 0
    request: dict[str, float] = field(default_factory=dict)  # the step and the burn-in, if given
    rtol: float = 1.0
    rate_too: bool = False


def shard_files(config: Config, point: Point, paths: int) -> dict[str, tuple[int, int]]:
    """Ranges of paths by file. There are none if one job takes all the paths."""
    shard = config.monte_carlo.paths_per_job
    if paths / shard > MAX_SHARDS:
        raise InputError(
            f"monte_carlo.paths_per_job: {shard:,} cuts {paths:,} paths into more jobs "
            f"than the limit of {MAX_SHARDS:,}. Raise it."
        )
    ranges = ((first, min(first + shard, paths)) for first in range(0, paths, shard))
    return {f"shards/{point.name}/{a}-{b}.parquet": (a, b) for a, b in ranges if paths >= shard}


def point_recipes(config: Config, point: Point, need: Need) -> Iterator[Recipe]:
    seed, cancels = derived_seed(config.seed, point.digest), point.shift == "cancel"
    if solvers := solvers_of(sorted(need.methods)):
        spec = SolveSpec(need.definition, point, solvers)
        yield Recipe("solve", (solved_file(point),), spec, 1, solvers, cancels)
    if "rare" in need.methods:
        rare = RareSpec(
            need.definition, point, seed, need.rtol, need.rate_too, need.request.get("dt")
        )
        # About as many plain paths as would cost the same.
        yield Recipe(
            "rare", (rare_file(point),), rare, int(2000 / need.rtol**2), ("rare",), cancels
        )
    if not need.paths:
        return
    whole = SimulateSpec(need.definition, point, seed, need.request, 0, need.paths)
    shards = shard_files(config, point, need.paths)
    if shards:
        yield Recipe("merge", (simulated_file(point),), whole, len(shards))
    for name, (first, last) in (shards or {simulated_file(point): (0, need.paths)}).items():
        part = replace(whole, first=first, paths=last - first)
        yield Recipe("simulate", (name,), part, part.paths, ("mc",), cancels)
