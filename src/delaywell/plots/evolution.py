"""A transient: the density at each time, with simulated snapshots."""

from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from delaywell.plots import style

MOST_LABELS = 8


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    figure, (axes,) = style.panels(1, notes["title"], height=2.6)
    figure.set_figwidth(style.COLUMN_AND_HALF)
    times = table.groupby("time")
    every = -(-len(times) // MOST_LABELS)
    for index, (time, rows) in enumerate(times):
        color = mpl.colormaps["viridis"](0.78 * (1 - index / max(len(times) - 1, 1)))
        theory, simulated = rows[rows.method != "mc"], rows[rows.method == "mc"]
        label = f"$t$ = {time:.4g}" if index % every == 0 else None
        axes.plot(theory.x, theory.pdf, color=color, label=label, linestyle=style.DASHES[index % 4])
        axes.plot(simulated.x, simulated.pdf, marker="o", color=color, **style.CROWDED)
    theory = table[table.method != "mc"]
    axes.set(xlabel="State $x$", ylabel="Density $p(x, t)$", xlim=(theory.x.min(), theory.x.max()))
    axes.set_ylim(bottom=0)
    handles, _ = axes.get_legend_handles_labels()
    if len(theory) < len(table):
        handles.append(
            Line2D([], [], marker="o", color=style.INK, label="Monte Carlo", **style.SIMULATED)
        )
    title = style.METHODS[theory.method.iloc[0]]["label"]
    figure.legend(handles=handles, loc="outside right center", title=title)
    return figure
