"""The plan of a run: a `Recipe` for every file that the config can ask for.

A study is a grid of points. If it is simulated or small, each point gets jobs of its own: one to
solve it, one for its rare events, and one or several for its plain paths. Studies that share a
point share those jobs. Any other study is solved in chunks, of which only table rows are kept.
Each design, tuning, transient, set of trajectories and system is one more job, with a figure. A
first passage has a job for each point of its grid, and a series one that reads its CSV file.

The plan computes nothing and knows no Snakemake. The files in `rules/` say which file feeds which.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from delaywell.errors import InputError
from delaywell.files import digest, file_digest
from delaywell.methods import METHODS, SHIFTS
from delaywell.model.points import (
    AXES,
    STRATONOVICH,
    Definition,
    Grid,
    Point,
    derived_seed,
    is_system,
    slug,
)
from delaywell.results.columns import varying_axes
from delaywell.results.version import MANIFEST
from delaywell.workflow.config.entries import Study
from delaywell.workflow.config.schema import Config
from delaywell.workflow.config.validation import dynamics_of, model_name, model_of, system_entry
from delaywell.workflow.names import (
    FEW_POINTS,
    REPORT,
    chunk_files,
    entry_seed,
    files_of,
    keeps_densities,
    passage_file,
    plural,
    rare_file,
    simulated_file,
    solved_file,
    solvers_of,
)
from delaywell.workflow.provenance.code import REFERENCE, modules_of
from delaywell.workflow.provenance.receipts import code_digest
from delaywell.workflow.specs import (
    ChunkSpec,
    EntrySpec,
    FigureSpec,
    PassageSpec,
    RareSpec,
    RunSpec,
    SeriesSpec,
    SimulateSpec,
    SolveSpec,
    TableSpec,
    encoded,
)

MAX_SHARDS = 20_000  # of one point; a guard against a slip in `paths_per_job`
FIGURE_FORMATS = ("parquet", "csv", "pdf", "png")
# The ways to draw a study: the function that gathers its numbers, and the one that draws them.
# References like these are stored in the files that they make, so moving one changes their bytes.
STUDY_FIGURES = {
    "densities": ("delaywell.workflow.views.densities:view", "delaywell.plots.densities:draw"),
    "map": ("delaywell.workflow.views.regime_map:view", "delaywell.plots.regime_map:draw"),
    "risks": ("delaywell.workflow.views.risks:view", "delaywell.plots.risks:draw"),
}
AS_STORED = "delaywell.workflow.jobs.figure:as_stored"
PASSAGE_TABLE = "delaywell.workflow.views.passages:table"
PASSAGE_FIGURE = "delaywell.workflow.views.passages:view", "delaywell.plots.passage:draw"
SUMMARIES = "delaywell.workflow.jobs.tables:summaries"
# For each kind of entry in the config: its script, and its plot.
ENTRIES = {
    "design": ("design", "delaywell.plots.design:draw"),
    "tuning": ("tune", "delaywell.plots.tuning:draw"),
    "evolution": ("evolve", "delaywell.plots.evolution:draw"),
    "trajectory": ("trajectories", "delaywell.plots.trajectories:draw"),
    "system": ("system", "delaywell.plots.system:draw"),
}
FIGURE_CAPTIONS = {
    "densities": "The stationary density at each point, by each method.",
    "map": "Regime and risk over the study's grid. Marks say whether a simulation agrees.",
    "risks": "The risk by each method, with two standard errors where it is simulated.",
    "system map": "Risk and escape rate over the study's grid, by simulation.",
    "system risks": "Risk and escape rate by simulation, with two standard errors.",
    "design": "Risk and peak drift against the gain, by M=2 and for the delay equation itself, "
    "and the simulation at the chosen gain, with two standard errors.",
    "tuning": "The cost against the limited quantity for all values that were tried, in the worst "
    "case that was run, and where those values lie.",
    "evolution": "The density at each time of a transient.",
    "trajectory": "A few simulated paths.",
    "first_passage": "The probability of having left the safe set, with two standard errors. "
    "A triangle, or the sign <, marks an upper bound.",
    "system": "The simulated density of each variable, and of the first two together.",
}
TABLE_CAPTIONS = {
    "regimes": "Regime, peak and risk for each point and method.",
    "accuracy": "Each method's error against simulation.",
    "designs": "Each designed controller, with its predicted, true and simulated risk.",
    "tunings": "Each tuned value, with the cost and the fresh run that confirms the limit.",
    "evolutions": "Each transient's moment and mean, and its distance to simulation.",
    "first_passages": "The probability of having tipped, for each point and time.",
    "systems": "Each system's risk, means and covariances.",
}


@dataclass(frozen=True)
class Recipe:
    """One job: its script, its outputs, and the spec (see `specs`) that it is given."""

    script: str
    outputs: tuple[str, ...]  # relative to the results folder
    spec: Any
    size: int = 1  # paths or points: what its time and memory grow with
    methods: tuple[str, ...] = ()  # those that it runs, so that an edit to another reruns nothing
    cancels: bool = False  # whether it first solves for the shift "cancel"
    series: tuple[str, ...] = ()  # the stored tables that its equation reads
    sources: tuple[str, ...] = ()  # a user's files that it reads. Its spec has their digests

    @cached_property
    def parameters(self) -> dict[str, Any]:
        return dict(encoded(self.spec))

    @cached_property
    def digest(self) -> str:
        return digest(self.parameters)

    def modules(self, scripts: Path) -> tuple[str, ...]:
        """The files of the package that the job can reach."""
        named = (v for v in self.parameters.values() if isinstance(v, str) and ":" in v)
        references = tuple(filter(REFERENCE.fullmatch, named))
        unused = _unused(self.methods, self.cancels)
        return modules_of(scripts / f"{self.script}.py", references, unused)

    def code(self, scripts: Path) -> str:
        """The digest that a receipt must hold to show that the job ran the present code."""
        return _present_code(scripts / f"{self.script}.py", self.modules(scripts))


_present_code = cache(code_digest)


@cache
def _unused(methods: tuple[str, ...], cancels: bool) -> tuple[str, ...]:
    """The functions that the table of methods names, and that such a job never calls."""

    def references(names: Any) -> set[str]:
        return {r for name in names for r in (METHODS[name].one, METHODS[name].many) if r}

    others = references(METHODS) - references(methods)
    # A result names its plot, but no job calls that.
    return ("delaywell.plots.", *sorted(others), *(() if cancels else SHIFTS.values()))


@dataclass
class PointRequest:
    """What the grids that share a point ask of it. It is computed once, for the most demanding."""

    definition: Definition
    methods: set[str] = field(default_factory=set)
    paths: int = 0
    overrides: dict[str, float] = field(default_factory=dict)  # the step and the burn-in, if given
    rtol: float = 1.0
    rate_too: bool = False  # whether the escape rate must meet `rtol`, or only the risk


def shard_files(config: Config, name: str, paths: int) -> dict[str, tuple[int, int]]:
    """Ranges of paths by file. There are none if one job takes all the paths."""
    shard = config.monte_carlo.paths_per_job
    if paths / shard > MAX_SHARDS:
        raise InputError(
            f"monte_carlo.paths_per_job: {shard:,} cuts {paths:,} paths into more jobs "
            f"than the limit of {MAX_SHARDS:,}. Raise it."
        )
    ranges = ((first, min(first + shard, paths)) for first in range(0, paths, shard))
    return {f"shards/{name}/{a}-{b}.parquet": (a, b) for a, b in ranges if paths >= shard}


def point_recipes(config: Config, point: Point, request: PointRequest) -> Iterator[Recipe]:
    seed, cancels = derived_seed(config.seed, point.digest), point.shift == "cancel"
    if solvers := solvers_of(sorted(request.methods)):
        spec = SolveSpec(request.definition, point, solvers)
        yield Recipe("solve", (solved_file(point),), spec, 1, solvers, cancels)
    if "rare" in request.methods:
        rare = RareSpec(
            request.definition,
            point,
            seed,
            request.rtol,
            request.rate_too,
            request.overrides.get("dt"),
        )
        # About as many plain paths as would cost the same.
        yield Recipe(
            "rare", (rare_file(point),), rare, int(2000 / request.rtol**2), ("rare",), cancels
        )
    if not request.paths:
        return
    whole = SimulateSpec(request.definition, point, seed, request.overrides, 0, request.paths)
    shards = shard_files(config, point.name, request.paths)
    if shards:
        yield Recipe("merge", (simulated_file(point),), whole, len(shards))
    for name, (first, last) in (shards or {simulated_file(point): (0, request.paths)}).items():
        part = replace(whole, first=first, paths=last - first)
        yield Recipe("simulate", (name,), part, part.paths, ("mc",), cancels)


def grid_of(
    config: Config, study: str, axes: Mapping[str, Any], methods: Sequence[str], simulated: bool
) -> Grid:
    """`axes` holds a study's keys. An axis that it lacks, such as σ under a filter, is 0."""
    values: dict[str, Any] = {
        axis: tuple(float(v) if isinstance(v, int) else v for v in axes.get(axis) or [default])
        for axis, default in (dict.fromkeys(AXES, 0) | {"shift": "target"}).items()
    }
    definition = model_of(config, axes["model"]).definition
    values["calculus"] = axes.get("calculus", STRATONOVICH)
    values["parameters"] = dict(sorted(axes.get("parameters", {}).items())) or None
    values["filter"] = axes["filter"].build().definition if axes.get("filter") else None
    return Grid(
        study, axes["model"], definition, **values, methods=tuple(methods), simulated=simulated
    )


def _figure_kind(grid: Grid) -> str:
    """The key of `STUDY_FIGURES` that suits a study."""
    varying = varying_axes(grid)
    along_a_line = len(varying) <= 1 and varying != ["shift"]
    if is_system(grid.definition):
        return "risks" if along_a_line else "map"
    if len(grid) <= FEW_POINTS:
        return "densities"
    return "risks" if along_a_line and ("rare" in grid.methods or grid.parameters) else "map"


class Plan:
    """Every job of a run.

    `given` are grids to compute beside the config's studies, such as the paper's panels. `spare`
    grids are planned too, but run only if a target on the command line needs them.
    """

    def __init__(self, config: Config, given: Sequence[Grid], spare: Sequence[Grid]) -> None:
        self.config = config
        self.recipes: dict[str, Recipe] = {}  # by each of their outputs
        self.wanted: list[str] = []  # the first output of each job of the default run
        self.figures: list[str] = []  # of the default run, by name
        self.tables: list[str] = []
        self.shards: dict[str, list[str]] = {}  # by the file that they are merged into
        self.studies = {
            slug(study.name): grid_of(
                config, study.name, dict(study), study.methods, study.paths > 0
            )
            for study in config.studies
        }
        self.grids = [*given, *self.studies.values()]
        self.simulated = [grid for grid in self.grids if grid.simulated]
        self._plan_points(given, spare)
        for kind, grids, builder in (
            ("regimes", self.grids, "delaywell.workflow.jobs.tables:regimes"),
            ("accuracy", self.simulated, "delaywell.workflow.jobs.tables:accuracy"),
        ):
            table = TableSpec(kind, builder, TABLE_CAPTIONS[kind], tuple(grids))
            self.add_table(table, wanted=kind == "regimes" or bool(grids))
        for name, grid in self.studies.items():
            figure_kind = _figure_kind(grid)
            view, plot = STUDY_FIGURES[figure_kind]
            caption = FIGURE_CAPTIONS["system " * is_system(grid.definition) + figure_kind]
            words = f"Study: {grid.study}", caption
            spec = FigureSpec(view, plot, *words, grids=(grid,), methods=grid.methods)
            self.add_figure(f"study-{name}", spec)
        self.entries = {plural(kind): self._plan_entries(kind) for kind in ENTRIES}
        self.entries["first_passages"] = self._plan_passages()

    def add(self, recipe: Recipe, wanted: bool = True) -> str:
        self.recipes |= dict.fromkeys(recipe.outputs, recipe)
        if wanted:
            self.wanted.append(recipe.outputs[0])
        return recipe.outputs[0]

    def add_table(self, spec: TableSpec, wanted: bool = True) -> None:
        outputs = f"tables/{spec.kind}.parquet", f"tables/{spec.kind}.csv"
        self.add(Recipe("table", outputs, spec, size=sum(map(len, spec.grids))), wanted)
        if wanted:
            self.tables.append(spec.kind)

    def add_figure(self, name: str, spec: FigureSpec, wanted: bool = True) -> None:
        outputs = tuple(f"figures/{name}.{suffix}" for suffix in FIGURE_FORMATS)
        self.add(Recipe("figure", outputs, spec, size=sum(map(len, spec.grids))), wanted)
        if wanted:
            self.figures.append(name)

    def add_record(self) -> None:
        """The report and the manifest, once all else is planned."""
        config = self.config.model_dump(exclude={"results"})
        spec = RunSpec(config, tuple(self.figures), tuple(self.tables))
        self.add(Recipe("report", (REPORT,), spec))
        self.add(Recipe("manifest", (MANIFEST,), spec, size=len(self.wanted)), wanted=False)

    @property
    def outputs(self) -> list[str]:
        """Every file of the default run, but for the manifest that lists them."""
        return [output for first in sorted(self.wanted) for output in self.recipes[first].outputs]

    def _plan_points(self, given: Sequence[Grid], spare: Sequence[Grid]) -> None:
        requests: dict[Point, PointRequest] = {}
        paths, wanted = self.config.monte_carlo.paths, set(files_of(self.grids))
        for grid in given:
            self._request(requests, grid, paths)
        for grid, study in zip(self.studies.values(), self.config.studies, strict=True):
            self._request(requests, grid, study.paths, study)
        for grid in spare:
            self._request(requests, grid, paths, only_if_new=True)
        for point, request in requests.items():
            if shards := list(shard_files(self.config, point.name, request.paths)):
                self.shards[simulated_file(point)] = shards
                wanted.update(shards if simulated_file(point) in wanted else [])
            for recipe in point_recipes(self.config, point, request):
                self.add(recipe, recipe.outputs[0] in wanted)

    def _request(
        self,
        requests: dict[Point, PointRequest],
        grid: Grid,
        paths: int,
        study: Study | None = None,
        only_if_new: bool = False,
    ) -> None:
        """Plan the grid's chunks, or else note in `requests` what it asks of each of its points."""
        if not keeps_densities(grid):
            for name, (start, stop) in chunk_files(grid).items():
                spec, cancels = ChunkSpec(grid, start, stop), "cancel" in grid.shift
                recipe = Recipe("sweep", (name,), spec, stop - start, grid.methods, cancels)
                self.add(recipe, wanted=not only_if_new)
            return
        for point in grid.points():
            request = requests.setdefault(point, PointRequest(grid.definition))
            request.methods.update(grid.methods)
            if grid.simulated and not (only_if_new and request.paths):
                request.paths = max(request.paths, paths)
            if "rare" in grid.methods and not (only_if_new and request.rtol < 1):
                request.rtol = min(request.rtol, (study or self.config.monte_carlo).rtol)
                request.rate_too |= study is not None
            if not (grid.simulated or "rare" in grid.methods):
                continue
            for key, strictest in (("dt", min), ("burn_in", max)):
                if (value := getattr(study, key, None)) is not None:
                    request.overrides[key] = strictest(value, request.overrides.get(key, value))

    def _in_shards(self, whole: Recipe, name: str) -> Recipe:
        """If a system has many paths, plan its shards, and return the job that merges them."""
        if not (shards := shard_files(self.config, name, whole.size)):
            return whole
        for file, (first, last) in shards.items():
            part = replace(
                whole.spec, entry=whole.spec.entry | {"paths": last - first}, first=first
            )
            self.add(replace(whole, outputs=(file,), spec=part, size=last - first))
        self.shards[whole.outputs[0]] = list(shards)
        return replace(whole, script="merge_system", size=len(shards))

    def _plan_series(self, model: str) -> tuple[str, ...]:
        """The jobs that store a model's series, and their files."""
        config = self.config
        entry = system_entry(config, model) or config.models[model_name(config, model)]
        files = dynamics_of(config, model).get("series", {})
        for name, file in files.items():
            if file not in self.recipes:
                source = entry.series[name]
                spec = SeriesSpec(name, source.model_dump(), file_digest(source.path))
                self.add(Recipe("series", (file,), spec, sources=(str(source.path.absolute()),)))
        return tuple(dict.fromkeys(files.values()))

    def _plan_passages(self) -> list[str]:
        """A job for each point, one table of them all, and from that a figure for each entry."""
        config, kind, grids = self.config, "first_passages", []
        for entry in config.first_passages:
            definition, series = dynamics_of(config, entry.model), self._plan_series(entry.model)
            grid = grid_of(config, entry.name, dict(entry), (), True)
            grids.append(grid := replace(grid, definition=definition))
            for point in grid.points():
                if (file := passage_file(point, entry.request)) not in self.recipes:
                    seed, size = derived_seed(config.seed, point.digest), int(2000 / entry.rtol**2)
                    spec, cancels = (
                        PassageSpec(definition, point, seed, entry.request),
                        point.shift == "cancel",
                    )
                    self.add(Recipe("first_passage", (file,), spec, size, (), cancels, series))
            figure = FigureSpec(
                *PASSAGE_FIGURE,
                f"First passage: {entry.name}",
                FIGURE_CAPTIONS["first_passage"],
                files=(f"tables/{kind}.parquet",),
                definition=definition,
                settings=entry.model_dump(),
            )
            self.add_figure(f"first_passage-{slug(entry.name)}", figure)
        if requests := tuple(entry.request for entry in config.first_passages):
            self.add_table(
                TableSpec(kind, PASSAGE_TABLE, TABLE_CAPTIONS[kind], tuple(grids), (), requests)
            )
        return [file for file in self.recipes if file.startswith(f"{kind}/")]

    def _plan_entries(self, kind: str) -> list[str]:
        (script, plot), key, files = ENTRIES[kind], plural(kind), []
        for given in getattr(self.config, key):
            entry, name = given.model_dump(), slug(given.name)
            definition = dynamics_of(self.config, given.model) if "model" in entry else None
            spec = EntrySpec(entry, definition, entry_seed(self.config.seed, entry, definition))
            recipe = Recipe(script, (f"{key}/{name}.parquet",), spec, given.paths, ("mc",), True)
            if definition:
                recipe = replace(recipe, series=self._plan_series(given.model))
            if kind == "system":
                recipe = self._in_shards(replace(recipe, cancels=False), f"{key}/{name}")
            files.append(self.add(recipe))
            words = f"{kind.capitalize()}: {given.name}", FIGURE_CAPTIONS[kind]
            figure = FigureSpec(
                AS_STORED, plot, *words, files=(files[-1],), definition=definition, settings=entry
            )
            self.add_figure(f"{kind}-{name}", figure)
        if files and key in TABLE_CAPTIONS:
            self.add_table(TableSpec(key, SUMMARIES, TABLE_CAPTIONS[key], files=tuple(files)))
        return files
