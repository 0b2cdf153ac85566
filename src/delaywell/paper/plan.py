"""The paper's figures, tables and claims, planned beside whatever else the config asks for."""

from collections.abc import Sequence
from dataclasses import dataclass

from delaywell.files import digest
from delaywell.model.points import Grid
from delaywell.paper import panels
from delaywell.paper.config import PaperConfig
from delaywell.paper.specs import CLAIMS, ClaimsSpec, ThresholdSpec
from delaywell.workflow.plan import AS_STORED, STUDY_FIGURES, Plan, Recipe, grid_of
from delaywell.workflow.specs import FigureSpec, TableSpec, encoded

SOLVED_BY = ("m0", "m2", "joint", "full")  # at each simulated point
# For figures of densities: what tells the curves of a panel apart, and the methods that are drawn.
LAYOUTS = {
    2: ("method", ("m0", "m2")),
    4: ("shift", ("m2",)),
    5: ("gain", ("m2",)),
    8: ("method", ("m0", "m2")),
    9: ("gain", ("m2",)),
}
MODULES = {1: "schematic", 3: "peak_drift", 6: "surfaces", 7: "potential"}  # in paper/figures
THRESHOLDS_PER_JOB = 500  # for scheduling only


@dataclass(frozen=True)
class Paper:
    """What the rules need to know of the paper."""

    grids: dict[int, list[Grid]]  # by figure, built or not
    panels: list[Grid]  # the simulated ones that are built
    rare: list[Grid]
    threshold_files: list[str]
    built: list[str]


def plan_run(config: PaperConfig) -> tuple[Plan, Paper]:
    grids = {
        number: [
            grid_of(config, f"fig{number}", axes, SOLVED_BY, True)
            if number in LAYOUTS
            else grid_of(config, f"fig{number}", axes, ["m2"], False)
            for axes in of_figure
        ]
        for number, of_figure in panels.axes(config.choices).items()
    }
    chosen = [grid for number in config.figures for grid in grids.get(number, [])]
    # A figure that the config leaves out can still be named as a target.
    spare = [grid for number in grids if number not in config.figures for grid in grids[number]]
    rare = [
        grid_of(config, "fig-rare", axes, ["m2", "full", "rare"], False) for axes in panels.RARE
    ]
    (chosen if panels.RARE_FIGURES.issubset(config.figures) else spare).extend(rare)
    plan = Plan(config, chosen, spare)
    paper = Paper(
        grids=grids,
        panels=[grid for grid in chosen if grid.simulated],
        rare=rare,
        threshold_files=_plan_thresholds(plan, config),
        built=[f"fig{number}" for number in config.figures],
    )
    own_figures, plan.figures = plan.figures, []
    _plan_figures(plan, config, paper)
    plan.figures += own_figures
    audited = bool(config.figures)
    _plan_tables(plan, paper.panels, paper.threshold_files if 6 in config.figures else [], audited)
    claims = Recipe("claims", (CLAIMS, "audit/claims.csv"), ClaimsSpec(tuple(paper.built)))
    plan.add(claims, audited)
    plan.add_record()
    return plan, paper


def _plan_thresholds(plan: Plan, config: PaperConfig) -> list[str]:
    definition, files = config.models["bistable"].build().definition, []
    s_cors, delays = config.choices.fig6_s_cor, config.choices.fig6_delay
    lines = max(1, THRESHOLDS_PER_JOB // len(delays))
    for mode in ("target", "cancel"):
        for start in range(0, len(s_cors), lines):
            some = s_cors[start : start + lines]
            spec = ThresholdSpec(definition, panels.FIGURE_6_SIGMA, mode, delays, some)
            name = f"sweeps/thresholds/{mode}-{digest(encoded(spec))}.parquet"
            files.append(plan.add(Recipe("thresholds", (name,), spec), 6 in config.figures))
    return files


def _plan_tables(
    plan: Plan, grids: Sequence[Grid], threshold_files: Sequence[str], wanted: bool
) -> None:
    if wanted and "accuracy" not in plan.tables:  # the claims read it, even if it is empty
        plan.add_table(plan.recipes["tables/accuracy.parquet"].spec)
    for kind, builder, of_grids, files in (
        ("budget", "delaywell.paper.budget:budget", grids, ()),
        ("diagnostics", "delaywell.paper.diagnostics:diagnose", grids, ()),
        ("thresholds", "delaywell.paper.thresholds:table", (), threshold_files),
    ):
        caption = panels.TABLE_CAPTIONS[kind]
        plan.add_table(TableSpec(kind, builder, caption, tuple(of_grids), tuple(files)), wanted)


def _plan_figures(plan: Plan, config: PaperConfig, paper: Paper) -> None:
    for number, caption in panels.FIGURE_CAPTIONS.items():
        module = f"delaywell.paper.figures.{MODULES.get(number)}"
        own = f"{module}:view", f"{module}:draw"
        view, plot = STUDY_FIGURES["densities"] if number in LAYOUTS else own
        series, methods = LAYOUTS.get(number, ("method", ()))
        spec = FigureSpec(
            view=view,
            plot=plot,
            title=f"Figure {number}",
            caption=caption,
            grids=tuple(paper.grids.get(number, [])),
            files=tuple(paper.threshold_files) if number == 6 else (),
            series=series,
            methods=methods,
            definition=config.models["laser"].build().definition if number == 7 else None,
            settings={"sigma": panels.FIGURE_6_SIGMA} if number == 6 else None,
            chosen=panels.chosen(number, config.choices, number in LAYOUTS),
        )
        plan.add_figure(f"fig{number}", spec, number in config.figures)
    words = "delaywell.paper.figures.budget:draw", "Error budget", panels.BUDGET_CAPTION
    spec = FigureSpec(AS_STORED, *words, files=("tables/budget.parquet",))
    plan.add_figure("budget", spec, wanted=bool(paper.panels))
    spec = FigureSpec(*STUDY_FIGURES["risks"], "Rare risks", panels.RARE_CAPTION, tuple(paper.rare))
    plan.add_figure("rare", spec, wanted=panels.RARE_FIGURES.issubset(config.figures))
