"""The recipe for every file that a config can ask for. The rules say which files feed which."""

from collections.abc import Mapping, Sequence
from typing import Any

from delaywell.model.points import AXES, STRATONOVICH, Grid, Point, slug
from delaywell.results.columns import varying_axes
from delaywell.results.version import MANIFEST
from delaywell.workflow import captions
from delaywell.workflow.config.entries import Study
from delaywell.workflow.config.load import dynamics_of
from delaywell.workflow.config.schema import Config
from delaywell.workflow.names import (
    FEW_POINTS,
    REPORT,
    chunk_files,
    entry_seed,
    files_of,
    keeps_densities,
    plural,
    simulated_file,
)
from delaywell.workflow.point_recipes import Need, point_recipes, shard_files
from delaywell.workflow.recipe import Recipe
from delaywell.workflow.specs import ChunkSpec, EntrySpec, FigureSpec, RunSpec, TableSpec

FIGURE_FORMATS = ("parquet", "csv", "pdf", "png")
# The ways to draw grids, each with its view and its plot.
STUDY_FIGURES = {
    "densities": ("delaywell.workflow.views.densities:view", "delaywell.plots.densities:draw"),
    "map": ("delaywell.workflow.views.regime_map:view", "delaywell.plots.regime_map:draw"),
    "risks": ("delaywell.workflow.views.risks:view", "delaywell.plots.risks:draw"),
}
AS_STORED = "delaywell.workflow.jobs.figure:as_stored"
SUMMARIES = "delaywell.workflow.jobs.tables:summaries"
# For each kind of entry in the config: its script, and its plot.
ENTRIES = {
    "design": ("design", "delaywell.plots.design:draw"),
    "evolution": ("evolve", "delaywell.plots.evolution:draw"),
    "trajectory": ("trajectories", "delaywell.plots.trajectories:draw"),
    "system": ("system", "delaywell.plots.system:draw"),
}


def grid_of(
    config: Config, study: str, axes: Mapping[str, Any], methods: Sequence[str], simulated: bool
) -> Grid:
    values: dict[str, Any] = {
        axis: tuple(v if isinstance(v, str) else float(v) for v in axes.get(axis, ["target"]))
        for axis in AXES
    }
    definition = config.models[axes["model"]].build().definition
    values["calculus"] = axes.get("calculus", STRATONOVICH)
    values["parameters"] = dict(sorted(axes.get("parameters", {}).items())) or None
    return Grid(
        study, axes["model"], definition, **values, methods=tuple(methods), simulated=simulated
    )


def _look_of(grid: Grid) -> str:
    if len(grid) <= FEW_POINTS:
        return "densities"
    along_a_line = len(varying := varying_axes(grid)) == 1 and varying != ["shift"]
    return "risks" if along_a_line and ("rare" in grid.methods or grid.parameters) else "map"


class Plan:
    """`given` grids run beside the config's studies, and `spare` ones if a target needs them."""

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
            self.add_table(TableSpec(kind, builder, captions.TABLES[kind], tuple(grids)))
        for name, grid in self.studies.items():
            look = _look_of(grid)
            view, plot = STUDY_FIGURES[look]
            words = f"Study: {grid.study}", captions.FIGURES[look]
            spec = FigureSpec(view, plot, *words, grids=(grid,), methods=grid.methods)
            self.add_figure(f"study-{name}", spec)
        self.entries = {plural(kind): self._plan_entries(kind) for kind in ENTRIES}

    def add(self, recipe: Recipe, wanted: bool = True) -> str:
        self.recipes |= dict.fromkeys(recipe.outputs, recipe)
        if wanted:
            self.wanted.append(recipe.outputs[0])
        return recipe.outputs[0]

    def add_table(self, spec: TableSpec) -> None:
        outputs = f"tables/{spec.kind}.parquet", f"tables/{spec.kind}.csv"
        self.add(Recipe("table", outputs, spec, size=sum(map(len, spec.grids))))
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
        needs: dict[Point, Need] = {}
        paths, wanted = self.config.monte_carlo.paths, set(files_of(self.grids))
        for grid in given:
            self._ask(needs, grid, paths)
        for grid, study in zip(self.studies.values(), self.config.studies, strict=True):
            self._ask(needs, grid, study.paths, study)
        for grid in spare:
            self._ask(needs, grid, paths, only_if_new=True)
        for point, need in needs.items():
            if shards := list(shard_files(self.config, point, need.paths)):
                self.shards[simulated_file(point)] = shards
                wanted.update(shards if simulated_file(point) in wanted else [])
            for recipe in point_recipes(self.config, point, need):
                self.add(recipe, recipe.outputs[0] in wanted)

    def _ask(
        self,
        needs: dict[Point, Need],
        grid: Grid,
        paths: int,
        study: Study | None = None,
        only_if_new: bool = False,
    ) -> None:
        if not keeps_densities(grid):
            for name, (start, stop) in chunk_files(grid).items():
                spec, cancels = ChunkSpec(grid, start, stop), "cancel" in grid.shift
                recipe = Recipe("sweep", (name,), spec, stop - start, grid.methods, cancels)
                self.add(recipe, wanted=not only_if_new)
            return
        for point in grid.points():
            need = needs.setdefault(point, Need(grid.definition))
            need.methods.update(grid.methods)
            if grid.simulated and not (only_if_new and need.paths):
                need.paths = max(need.paths, paths)
            if "rare" in grid.methods and not (only_if_new and need.rtol < 1):
                need.rtol = min(need.rtol, (study or self.config.monte_carlo).rtol)
                need.rate_too |= study is not None
            if not (grid.simulated or "rare" in grid.methods):
                continue
            for key, strictest in (("dt", min), ("burn_in", max)):
                if (value := getattr(study, key, None)) is not None:
                    need.request[key] = strictest(value, need.request.get(key, value))

    def _plan_entries(self, kind: str) -> list[str]:
        (script, plot), key, files = ENTRIES[kind], plural(kind), []
        for given in getattr(self.config, key):
            entry, name = given.model_dump(), slug(given.name)
            definition = dynamics_of(self.config, given.model) if "model" in entry else None
            spec = EntrySpec(entry, definition, entry_seed(self.config.seed, entry, definition))
            recipe = Recipe(script, (f"{key}/{name}.parquet",), spec, given.paths, ("mc",), True)
            files.append(self.add(recipe))
            words = f"{kind.capitalize()}: {given.name}", captions.FIGURES[kind]
            figure = FigureSpec(
                AS_STORED, plot, *words, files=(files[-1],), definition=definition, settings=entry
            )
            self.add_figure(f"{kind}-{name}", figure)
        if files and key in captions.TABLES:
            self.add_table(TableSpec(key, SUMMARIES, captions.TABLES[key], files=tuple(files)))
        return files
