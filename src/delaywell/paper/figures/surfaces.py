"""The two surfaces that part the three regimes (figure 6)."""

from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from delaywell.plots import style
from delaywell.workflow.job import Job
from delaywell.workflow.specs import FigureSpec

SURFACES = {
    "gain_unimodal": (style.BLUE, "white", "Bimodal below, inflated tail above"),
    "gain_clean": ("#7FD6B4", "#00573F", "Inflated tail below, clean above"),
}


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    return pa.concat_tables([job.read(name, "thresholds").table for name in job.spec.files]), {}


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    figure = Figure(figsize=(style.PAGE, 3.3))
    top = np.nanmax([*table.gain_clean, *table.gain_unimodal, 1.0])
    for index, (mode, rows) in enumerate(table.groupby("shift_mode", sort=False)):
        axes: Any = figure.add_axes(
            (0.035 + 0.5 * index, 0.12, 0.45, 0.92), projection="3d", computed_zorder=False
        )
        for column, (face, edge, _) in SURFACES.items():
            grid = rows.pivot(index="delay", columns="s_cor", values=column)
            s_cor, delay = np.meshgrid(grid.columns, grid.index)
            # A cell with a missing corner is left out whole.
            cells = [
                [
                    (s_cor[k], delay[k], grid.iat[k])
                    for k in ((i, j), (i + 1, j), (i + 1, j + 1), (i, j + 1))
                ]
                for i, j in np.ndindex(len(grid) - 1, len(grid.columns) - 1)
            ]
            whole = [cell for cell in cells if np.isfinite(cell).all()]
            if whole:
                axes.add_collection3d(
                    Poly3DCollection(whole, facecolor=face, edgecolor=edge, linewidth=0.25)
                )
        axes.view_init(elev=14, azim=-128)
        axes.set_xlim(rows.s_cor.min(), rows.s_cor.max())
        axes.set_ylim(rows.delay.min(), rows.delay.max())
        axes.set_zlim(0, top)
        for axis, name in ((axes.xaxis, "s_cor"), (axes.yaxis, "delay"), (axes.zaxis, "gain")):
            axis.set_major_locator(MaxNLocator(4, prune="lower" if name == "s_cor" else None))
            axis.set_pane_color("white")
            axis.set_label_text(style.AXIS_LABELS[name])
            axis.labelpad = -3
        axes.zaxis.set_rotate_label(False)
        axes.zaxis.label.set_rotation(90)
        axes.tick_params(pad=-1)
        title = {"target": r"Shift $\hat x$ on the target", "cancel": "Peak drift cancelled"}[mode]
        figure.text(0.03 + 0.5 * index, 0.94, style.lettered(index, title))
    handles = [
        Patch(facecolor=f, edgecolor=e, linewidth=0.4, label=text)
        for f, e, text in SURFACES.values()
    ]
    figure.legend(handles=handles, loc="lower center", ncols=2)
    return figure
