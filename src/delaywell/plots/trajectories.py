"""Paths against time: a few as lines, and many as bands between their quantiles."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from delaywell.model.scalar import Model
from delaywell.plots import style
from delaywell.plots.stationary import AT_RISK, state_label
from delaywell.results.transient import Trajectories

COLORS = [color for color, _ in style.LINES]
MOST_LINES = 20  # more paths than this hide each other
BANDS = {0.9: 0.18, 0.5: 0.3}  # the share of paths within each band, and its opacity
BAND_TIMES = 1000  # about as many as a panel can show


def _bands(axes: Any, rows: Any, color: str, label: str | None) -> None:
    """The median and the `BANDS`, over the paths that are not lost."""
    paths = rows.pivot(index="time", columns="path", values="x").dropna(how="all")
    paths = paths.iloc[:: math.ceil(len(paths) / BAND_TIMES)]
    for share, alpha in BANDS.items():
        ends = np.nanquantile(paths, [0.5 - share / 2, 0.5 + share / 2], axis=1)
        name = None if label else f"Middle {share:.0%}"
        axes.fill_between(paths.index, *ends, color=color, alpha=alpha, linewidth=0, label=name)
    median = np.nanmedian(paths, axis=1)
    axes.plot(paths.index, median, color=color, linewidth=1, label=label or "Median")
    # Survivors alone would look safer than the paths are, so say how many they are.
    if (left := rows[rows.time == rows.time.max()].x.count()) < paths.shape[1]:
        axes.set_title(f"{left:,} of {paths.shape[1]:,} paths remain", size="small", loc="center")


def _lines(axes: Any, rows: Any, color: str | None = None, label: str | None = None) -> None:
    """One variable's paths, each in its own colour unless one is given."""
    if rows.path.nunique() > MOST_LINES:
        _bands(axes, rows, color or style.BLUE, label)
    else:
        for index, (_, path) in enumerate(rows.groupby("path")):
            look = {"color": color or COLORS[index % len(COLORS)], "linewidth": 0.6, "alpha": 0.85}
            axes.plot(path.time, path.x, label=None if index else label, **look)
    axes.set(xlabel="Time $t$", xlim=(rows.time.min(), rows.time.max()))


def _frame_the_bulk(axes: Any, rows: Any) -> None:
    """The last points of a runaway would flatten everything else."""
    if rows.x.isna().any() and axes.get_yscale() == "linear":
        low, high = np.nanquantile(rows.x, [0.05, 0.95])
        if width := high - low:
            ends = max(rows.x.min(), low - width), min(rows.x.max(), high + width)
            axes.set_ylim(ends[0] - width / 10, ends[1] + width / 10)


def plot_trajectories(result: Trajectories, axes: Any, log: bool) -> None:
    table, dynamics = result.to_frame(), result.problem.dynamics
    if log:
        axes.set_yscale("log")
    if not isinstance(dynamics, Model):
        for index, name in reversed(list(enumerate(result.variables))):  # the first on top
            _lines(axes, table[table.variable == name], COLORS[index], style.variable(name))
        _frame_the_bulk(axes, table)
        axes.set_ylabel("State")
        if result.paths > MOST_LINES:
            axes.margins(y=0.2)  # for the legend
        bands = "Median, and middle 50% and 90%" if result.paths > MOST_LINES else None
        axes.legend(
            loc="upper right",
            reverse=True,
            title=bands,
            title_fontsize="small",
            ncols=2 if bands else 1,
        )
        return
    _lines(axes, table)
    _frame_the_bulk(axes, table)
    axes.axhline(dynamics.target, label="Target", **style.TARGET_LINE)
    bottom, top = axes.get_ylim()
    top += 0 if log else (top - bottom) * (0.2 if result.paths > MOST_LINES else 0.1)  # the legend
    lower, upper = dynamics.safe_interval
    unsafe = [(start, stop) for start, stop in ((bottom, lower), (upper, top)) if start < stop]
    for index, span in enumerate(unsafe):
        label = None if index else "At risk"
        axes.axhspan(*span, label=label, **AT_RISK)
    axes.set(ylim=(bottom, top), ylabel=state_label(dynamics.variable))
    axes.legend(loc="upper left", ncols=3, frameon=False, borderaxespad=0.2)


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    """From a result's frame, a panel for each variable. `notes` may give their `targets`."""
    names = list(table.variable.unique())
    if "calculus" in table:
        notes = notes | {"calculus": table.calculus.iloc[0]}
    figure, panels = style.panels(len(names), style.titled(notes), 1.7, columns=1, sharex=True)
    figure.set_figwidth(style.COLUMN_AND_HALF)
    for axes, name in zip(panels, names, strict=True):
        rows = table[table.variable == name]
        _lines(axes, rows)
        _frame_the_bulk(axes, rows)
        if name in notes.get("targets", ()):
            axes.axhline(notes["targets"][name], **style.TARGET_LINE)
        axes.set_ylabel(state_label(name))
        axes.label_outer()
    if table.path.nunique() > MOST_LINES:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
