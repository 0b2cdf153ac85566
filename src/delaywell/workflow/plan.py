"""Every job that a config asks for. The Snakefile and the manifest both read this one plan."""

from collections.abc import Iterable, Sequence
from typing import Any

from delaywell.files import PACKAGE
from delaywell.model.validity import too_slow
from delaywell.results.run import MANIFEST
from delaywell.workflow import paper
from delaywell.workflow.config.schema import Config
from delaywell.workflow.planned import Planned
from delaywell.workflow.point_jobs import Need, point_jobs, unused_theory
from delaywell.workflow.points import AXES, FEW_POINTS, Grid, Point, derived_seed, digest, slug

REPORT, CLAIMS = "audit/report.html", "audit/claims.parquet"
FIGURE_FORMATS = ("parquet", "csv", "pdf", "png")


class Plan:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.models = {name: entry.build() for name, entry in config.models.items()}
        self.jobs: dict[str, Planned] = {}  # by each of their outputs
        self.figures: list[str] = []
        self.tables: list[str] = []
        self._needs: dict[Point, Need] = {}

        self.paper_grids = {
            number: [self._paper_grid(number, axes) for axes in grids]
            for number, grids in paper.axes(config.choices).items()
        }
        chosen = [grid for n in config.figures for grid in self.paper_grids.get(n, [])]
        studies = [self._grid(s.name, dict(s), s.methods, bool(s.paths)) for s in config.studies]
        self.grids = chosen + studies
        for grid in chosen:
            self._ask(grid, config.monte_carlo.paths)
        for grid, study in zip(studies, config.studies, strict=True):
            self._ask(grid, study.paths)
            for key, strictest in (("dt", min), ("burn_in", max)):
                if study.paths and (value := getattr(study, key)) is not None:
                    for request in (self._needs[point].request for point in grid.points()):
                        request[key] = strictest(value, request.get(key, value))
        # A figure that the config leaves out can still be named as a target.
        for grids in self.paper_grids.values():
            for grid in grids:
                self._ask(grid, config.monte_carlo.paths, only_if_new=True)
        for point, need in self._needs.items():
            self.jobs |= {job.outputs[0]: job for job in point_jobs(config, point, need)}

        threshold_files = self._plan_thresholds()
        self._plan_tables([grid for grid in chosen if grid.simulated], threshold_files)
        self._plan_paper_figures(threshold_files)
        for grid in studies:
            self._plan_study_figure(grid)
        for kind, script in (("design", "design"), ("evolution", "evolve"), ("system", "system")):
            self._plan_entries(kind, script)
        self._plan_audit()

    def definition(self, name: str) -> dict[str, Any]:
        model = self.models[name]
        keys = ("drift", "potential", "coupling", "target", "parameters", "domain")
        values = {key: getattr(model, key) for key in keys} | {
            "domain": self.config.models[name].domain
        }
        return {key: value for key, value in values.items() if value not in (None, {})}

    def needed_for(self, outputs: Iterable[str]) -> list[Planned]:
        """The jobs that make these outputs, and all before them, in the order of their outputs."""
        found: dict[str, Planned] = {}
        waiting = list(outputs)
        while waiting:
            job = self.jobs[waiting.pop()]
            if job.outputs[0] not in found:
                found[job.outputs[0]] = job
                waiting += job.inputs
        return [found[name] for name in sorted(found)]

    def warnings(self) -> list[str]:
        """Of the user's studies. The paper's own points carry theirs in the regime table."""
        found = (
            (s.name, too_slow(self.models[s.model], max(s.s_cor), max(s.gain), max(s.delay)))
            for s in self.config.studies
        )
        return [
            f"In study {name!r}, {text}: the theory may be off." for name, text in found if text
        ]

    def _add(
        self,
        script: str,
        outputs: Sequence[str],
        inputs: Iterable[str],
        spec: dict[str, Any],
        **more: Any,
    ) -> str:
        job = Planned(script, tuple(outputs), tuple(dict.fromkeys(inputs)), spec, **more)
        self.jobs |= dict.fromkeys(outputs, job)
        return outputs[0]

    def _grid(
        self, study: str, axes: dict[str, Any], methods: Sequence[str], simulated: bool
    ) -> Grid:
        values: dict[str, Any] = {
            axis: tuple(v if isinstance(v, str) else float(v) for v in axes.get(axis, ["target"]))
            for axis in AXES
        }
        model = axes["model"]
        return Grid(
            study,
            model,
            self.definition(model),
            **values,
            methods=tuple(methods),
            simulated=simulated,
        )

    def _paper_grid(self, number: int, axes: dict[str, Any]) -> Grid:
        simulated = number in paper.LAYOUTS
        return self._grid(
            f"fig{number}", axes, ["m0", "m2", "joint"] if simulated else ["m2"], simulated
        )

    def _ask(self, grid: Grid, paths: int, only_if_new: bool = False) -> None:
        if not grid.keeps_densities:
            for name, (start, stop) in grid.chunks().items():
                spec = {"grids": [vars(grid)], "range": [start, stop]}
                self._add(
                    "sweep", [name], [], spec, size=stop - start, unused=unused_theory(grid.methods)
                )
            return
        for point in grid.points():
            need = self._needs.setdefault(point, Need(grid.definition))
            need.methods.update(grid.methods)
            if grid.simulated and not (only_if_new and need.paths):
                need.paths = max(need.paths, paths)

    def _plan_thresholds(self) -> list[str]:
        choices, files = self.config.choices, []
        for mode in ("target", "cancel"):
            spec = {"definition": self.definition("bistable"), "sigma": paper.FIGURE_6_SIGMA}
            spec |= {"shift_mode": mode, "delay": choices.fig6_delay}
            rows = max(1, 500 // len(choices.fig6_delay))
            for start in range(0, len(choices.fig6_s_cor), rows):
                chunk = spec | {"s_cor": choices.fig6_s_cor[start : start + rows]}
                files.append(
                    self._add(
                        "thresholds",
                        [f"sweeps/thresholds/{mode}-{digest(chunk)}.parquet"],
                        [],
                        chunk,
                    )
                )
        return files

    def _table(
        self,
        name: str,
        inputs: Sequence[str],
        spec: dict[str, Any],
        script: str = "table",
        size: int = 1,
    ) -> str:
        outputs = [f"tables/{name}.parquet", f"tables/{name}.csv"]
        self.tables.append(self._add(script, outputs, inputs, spec, size=size))
        return outputs[0]

    def _plan_tables(self, panels: list[Grid], threshold_files: list[str]) -> None:
        simulated = [grid for grid in self.grids if grid.simulated]
        for name, grids in (("regimes", self.grids), ("accuracy", simulated), ("budget", panels)):
            self._table(name, _files(grids), _grids(grids), size=sum(map(len, grids)))
        self._table("diagnostics", [], _grids(panels), "diagnose")
        files = threshold_files if 6 in self.config.figures else []
        self._table("thresholds", files, {"files": files})

    def _figure(
        self,
        name: str,
        view: str,
        inputs: Sequence[str],
        spec: dict[str, Any],
        wanted: bool = True,
        size: int = 1,
    ) -> None:
        outputs = [f"figures/{name}.{suffix}" for suffix in FIGURE_FORMATS]
        modules = [f"{folder}/{view}.py" for folder in ("workflow/views", "plots")]
        modules = [module for module in modules if (PACKAGE / module).exists()]
        self._add(
            "figure", outputs, inputs, spec | {"view": view}, size=size, modules=tuple(modules)
        )
        if wanted:
            self.figures.append(name)

    def _plan_paper_figures(self, threshold_files: list[str]) -> None:
        for number, view in paper.VIEWS.items():
            grids = self.paper_grids.get(number, [])
            inputs, spec = (
                _files(grids),
                (_grids(grids) if grids else {}) | paper.LAYOUTS.get(number, {}),
            )
            if view == "thresholds":
                inputs, spec = (
                    threshold_files,
                    {"files": threshold_files, "sigma": paper.FIGURE_6_SIGMA},
                )
            if view == "potential":
                spec = {"definition": self.definition("laser")}
            self._figure(f"fig{number}", view, inputs, spec, number in self.config.figures)
        if any(number in paper.LAYOUTS for number in self.config.figures):
            source = "tables/budget.parquet"
            self._figure("budget", "budget", [source], {"source": source, "kind": "budget"})

    def _plan_study_figure(self, grid: Grid) -> None:
        spec = _grids([grid]) | {"title": grid.study, "series": "method", "methods": grid.methods}
        view = "densities" if len(grid) <= FEW_POINTS else "regime_map"
        self._figure(f"study-{slug(grid.study)}", view, grid.files(), spec, size=len(grid))

    def _plan_entries(self, kind: str, script: str) -> None:
        files = []
        for entry in getattr(self.config, f"{kind}s"):
            spec = {"entry": entry.model_dump()}
            if kind != "system":
                spec["definition"] = self.definition(entry.model)
            identity = {
                k: v for k, v in spec["entry"].items() if k not in ("name", "model", "paths")
            }
            seed = derived_seed(self.config.seed, [identity, spec.get("definition")])
            file = self._add(
                script,
                [f"{kind}s/{slug(entry.name)}.parquet"],
                [],
                spec | {"seed": seed},
                size=entry.paths,
            )
            self._figure(
                f"{kind}-{slug(entry.name)}", kind, [file], {"source": file, "kind": kind} | spec
            )
            files.append(file)
        if files:
            self._table(f"{kind}s", files, {"kind": kind, "files": files})

    def _plan_audit(self) -> None:
        built = [f"fig{number}" for number in self.config.figures]
        sources = [
            f"tables/{name}.parquet"
            for name in ("regimes", "accuracy", "thresholds", "diagnostics")
        ]
        sources += [f"figures/{name}.parquet" for name in built if name in ("fig7", "fig8")]
        self._add(
            "claims", [CLAIMS, "audit/claims.csv"], sources, {"built": built, "files": sources}
        )
        shown = [CLAIMS, *self.tables]
        shown += [
            f"figures/{name}.{suffix}" for name in self.figures for suffix in ("parquet", "png")
        ]
        # The folder is left out, so that a run's files do not depend on where they are.
        spec = {"config": self.config.model_dump(exclude={"results"})}
        self._add("report", [REPORT], shown, spec)
        everything = [output for job in self.needed_for([REPORT]) for output in job.outputs]
        self._add("manifest", [MANIFEST], everything, spec, size=len(everything))


def _files(grids: Iterable[Grid]) -> list[str]:
    return [name for grid in grids for name in grid.files()]


def _grids(grids: Iterable[Grid]) -> dict[str, Any]:
    return {"grids": [vars(grid) for grid in grids]}
