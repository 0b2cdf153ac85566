"""A transient: the density at each time, with simulated snapshots."""

from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from delaywell.plots import style
from delaywell.plots.stationary import state_label
from delaywell.results.result import Result

MOST_LABELS = 8
FAINTEST, FAINTEST_LOG = 1e-4, 1e-8  # of the highest density


def _is_point(rows: Any) -> bool:
    """A start with no spread fills one bin, whose height means nothing."""
    return bool((rows.pdf > 0).sum() == 1 and not rows.time.any())


def _curves(axes: Any, table: Any, name: str) -> None:
    times = table.groupby("time")
    every = -(-len(times) // MOST_LABELS)
    for index, (time, rows) in enumerate(times):
        color = mpl.colormaps["viridis"](0.78 * (1 - index / max(len(times) - 1, 1)))
        theory, simulated = rows[rows.method != "mc"], rows[rows.method == "mc"]
        label = f"$t$ = {time:.4g}" if index % every == 0 else None
        if _is_point(simulated) and theory.empty:
            axes.axvline(simulated.x[simulated.pdf.idxmax()], color=color, label=label)
            continue
        if len(theory):
            dashes = style.DASHES[index % 4]
            axes.plot(theory.x, theory.pdf, color=color, label=label, linestyle=dashes)
            label = None
        axes.plot(simulated.x, simulated.pdf, marker="o", color=color, label=label, **style.CROWDED)
    axes.set(xlabel=state_label(name), ylabel=f"Density $p$({style.variable(name)}, $t$)")


def plot_transient(result: Result, axes: Any, log: bool) -> None:
    table = result.to_frame()
    floor = table.pdf.max() * (FAINTEST_LOG if log else FAINTEST)
    visible = table.x[table.pdf > floor] if floor else table.x
    table = table[table.x.between(visible.min(), visible.max())]
    if log:
        table = table.assign(pdf=table.pdf.where(table.pdf > floor))
    _curves(axes, table, result.problem.model.variable)
    style.density_scale(axes, log)
    axes.legend()


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    figure, (axes,) = style.panels(1, style.titled(notes), height=2.6)
    figure.set_figwidth(style.COLUMN_AND_HALF)
    _curves(axes, table, notes.get("variable", "x"))
    theory = table[table.method != "mc"]
    leading = theory if len(theory) else table
    axes.set_xlim(leading.x.min(), leading.x.max())
    axes.set_ylim(bottom=0)
    handles, _ = axes.get_legend_handles_labels()
    if 0 < len(theory) < len(table):
        handles.append(
            Line2D([], [], marker="o", color=style.INK, label="Monte Carlo", **style.SIMULATED)
        )
    title = style.look(leading.method.iloc[0])["label"]
    figure.legend(handles=handles, loc="outside right center", title=title)
    return figure
