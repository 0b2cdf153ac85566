"""What the rules need from Snakemake and from the plan: paths, orders, resources and freshness.

Snakemake reruns a job by the times of its files and by its notes in `.snakemake`. Neither survives
a copy, so receipts decide instead. A job that they prove current gets all its inputs as `ancient`.
Any other gets, among its inputs, a marker file that has just been touched.
"""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient, local
from snakemake.logging import logger

from delaywell.errors import InputError
from delaywell.files import digest
from delaywell.results.version import MANIFEST
from delaywell.workflow.audit.provenance import library_versions
from delaywell.workflow.inspection import Inspection
from delaywell.workflow.names import receipt_file
from delaywell.workflow.plan import Plan
from delaywell.workflow.recipe import Recipe

MARKER = Path(".snakemake/outdated")
PATHS_PER_THREAD, MOST_THREADS = 2e6, 8
Names = Iterable[str] | Callable[[Any], Iterable[str]]  # the function takes the wildcards


class Site:
    """One plan, in one call of Snakemake. `root` is the folder of the Snakefile."""

    def __init__(self, workflow: Any, root: Path, plan: Plan) -> None:
        self.workflow, self.root, self.plan = workflow, root, plan
        # A module's prefix, or a storage plugin, moves the results.
        moved = workflow.modifier.modify_path(self.results(MANIFEST), "output")
        storage = getattr(moved, "flags", {}).get("storage_object")
        folder = Path(storage.query if storage else moved).parents[1]
        self.inspection = Inspection(folder, plan.recipes, root / "scripts")
        self._touched = False
        if not MARKER.exists():
            self._touch()

    def results(self, name: str) -> str:
        return str(Path(self.plan.config.results) / name)

    def inputs(self, output: str, names: list[str], own: dict[str, Any]) -> list[Any]:
        """The job's inputs, marked so that Snakemake runs it if and only if it is out of date."""
        paths = [*map(self.results, names), local(str(MARKER))]
        if not self.workflow.is_main_process:  # a cluster's job, which was told to run
            return [*paths, *own.values()]
        current = self.inspection.is_current(output, [*names, *own])
        while self.inspection.altered:
            path = self.results(self.inspection.altered.pop())
            logger.warning(f"Warning: {path} is truncated or altered, so it is made again.")
        if not current:
            self._touch()
        elif self.workflow.dag_settings.forcerun:  # what is forced must reach what follows it
            paths[-1] = ancient(paths[-1])
        else:
            paths = list(map(ancient, paths))
        return [*paths, *own.values()]

    def _touch(self) -> None:
        if not self._touched:
            MARKER.parent.mkdir(exist_ok=True)
            MARKER.write_text(f"{time.time_ns()}\n")  # Snakemake compares contents too
            self._touched = True

    def warnings(self) -> list[str]:
        """A line for each of the user's studies that has a failure or a doubt in its rows."""
        path, studies = self.inspection.folder / "tables/regimes.parquet", self.plan.studies
        if not studies or not path.is_file():
            return []
        from delaywell.results.storage import read  # PyArrow would slow every dry run

        stored, lines = read(path), []
        if digest(stored.parameters) != self.plan.recipes["tables/regimes.parquet"].digest:
            return []
        columns = stored.table.select(["study", "status", "warning"]).to_pydict().values()
        rows = list(zip(*columns, strict=True))
        for grid in studies.values():
            own = [(status, warning) for study, status, warning in rows if study == grid.study]
            if doubts := [w or f"the status is {s}." for s, w in own if w or s != "ok"]:
                count = f"{len(doubts):,} of {len(own):,} rows of study {grid.study!r}"
                lines.append(f"{count} are in doubt. In the first: {doubts[0]}")
        return lines


class Stage:
    """The jobs of one rule. `pattern` is its first output, within the results folder."""

    def __init__(self, site: Site, pattern: str) -> None:
        self.site, self.pattern = site, pattern
        stem = pattern.rpartition(".")[0]
        self.receipt = site.results(receipt_file(pattern))
        self.benchmark = site.results(f"benchmarks/{stem}.tsv")
        # The order is all that the script is told, so it also serves to run the job by hand.
        self.log = {
            "text": site.results(f"logs/{stem}.log"),
            "order": site.results(f"logs/{stem}.json"),
        }
        # Snakemake keeps no note of a parameter that takes `output`, so these trigger no rerun.
        self.params = {
            "order": self.order,
            "caption": self.caption,
            "python": lambda wildcards, output: sys.executable,
            "scripts": lambda wildcards, output: str(site.root / "scripts"),
        }

    def recipe(self, wildcards: Any) -> Recipe:
        name = self.pattern.format(**wildcards)
        if name not in self.site.plan.recipes:
            raise WorkflowError(f"The config does not ask for {name}.")
        return self.site.plan.recipes[name]

    def reads(
        self, names: Names = (), own: Callable[[], dict[str, Any]] = dict
    ) -> Callable[[Any], list[Any]]:
        """The rule's input: these files of the results folder."""

        def inputs(wildcards: Any) -> list[Any]:
            output = self.recipe(wildcards).outputs[0]
            try:
                listed = list(names(wildcards) if callable(names) else names)
                return self.site.inputs(output, listed, own())
            except InputError as error:
                raise SystemExit(f"Error: {error}") from None

        return inputs

    def caption(self, wildcards: Any, output: Any) -> str:
        return str(getattr(self.recipe(wildcards).spec, "caption", ""))

    def order(self, wildcards: Any, input: Any, output: Any, threads: int) -> str:
        recipe, recipes = self.recipe(wildcards), self.site.plan.recipes
        folder = str(output.receipt).removesuffix(receipt_file(recipe.outputs[0]))
        inputs = {str(p).removeprefix(folder): str(p) for p in input if p != str(MARKER)}
        order = {
            "script": recipe.script,
            "spec": recipe.parameters,
            "code": recipe.code(self.site.root / "scripts"),
            "libraries": library_versions(),
            "inputs": inputs,
            "expected": {name: recipes[name].digest for name in inputs if name in recipes},
            "outputs": {str(p).removeprefix(folder): str(p) for p in output if p != output.receipt},
            "receipt": str(output.receipt),
            "threads": threads if isinstance(threads, int) else 1,
        }
        # Snakemake's report puts this in a script element.
        return json.dumps(order).replace("<", r"\u003c")

    def threads(self, wildcards: Any) -> int:
        return min(MOST_THREADS, max(1, math.ceil(self.recipe(wildcards).size / PATHS_PER_THREAD)))

    def resources(
        self, megabytes: int, minutes: int, megabytes_each: float = 0, minutes_each: float = 0
    ) -> dict[str, Any]:
        """A base, and more for each path or point. A retry doubles both."""

        def memory(wildcards: Any, attempt: int) -> int:
            size = self.recipe(wildcards).size
            return math.ceil(megabytes + megabytes_each * size) << (attempt - 1)

        def runtime(wildcards: Any, attempt: int, threads: int) -> str:
            work = minutes_each * self.recipe(wildcards).size / threads
            return f"{math.ceil(minutes + work) << (attempt - 1)}m"

        return {"mem_mb": memory, "runtime": runtime}
