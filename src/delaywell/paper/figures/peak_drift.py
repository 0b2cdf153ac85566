"""Contours of the peak's position (figure 3)."""

from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from delaywell.plots import style
from delaywell.workflow.job import Job
from delaywell.workflow.point_results import grid_rows
from delaywell.workflow.specs import FigureSpec


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    rows = pa.concat_tables([grid_rows(job, grid) for grid in job.spec.grids])
    return rows.select(["gain", "delay", "sigma", "s_cor", "peak"]), {}


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    cases = table.groupby(["gain", "delay"])
    figure, panels = style.panels(len(cases), height=2.4, sharex=True, sharey=True)
    levels = MaxNLocator(12).tick_values(table.peak.min(), table.peak.max())
    for index, (axes, ((gain, delay), rows)) in enumerate(zip(panels, cases, strict=True)):
        grid = rows.pivot(index="s_cor", columns="sigma", values="peak")
        filled = axes.contourf(grid.columns, grid.index, grid, levels, cmap="YlGnBu")
        axes.contour(grid.columns, grid.index, grid, levels, colors=style.INK, linewidths=0.4)
        # Along one row, so that no label is cut by the frame.
        row = grid.iloc[len(grid) // 2]
        inner = row.iloc[3:-3]
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}
        for level in levels[1::2]:
            if inner.min() < level < inner.max():
                place = np.interp(level, inner, inner.index), row.name
                axes.text(*place, f"{level:.2f}", ha="center", va="center", fontsize=8, bbox=box)
        settings = f"{style.setting('gain', gain)},  {style.setting('delay', delay)}"
        axes.set_title(style.lettered(index, settings if gain else "No control (absolute value)"))
        axes.set(xlabel=style.AXIS_LABELS["sigma"], ylabel=style.AXIS_LABELS["s_cor"])
        axes.spines[:].set_visible(True)
        axes.label_outer()
    figure.colorbar(filled, ax=panels, label="Position of the peak", aspect=35, pad=0.02)
    return figure
