"""A transient: the density at each time, with simulated snapshots."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from delaywell.arrays import Array
from delaywell.plots import style
from delaywell.plots.stationary import state_label
from delaywell.results.result import Result

MOST_LABELS = 8
# Viridis from green to violet. Its yellow end is too pale for a line.
TIME_COLORS = ListedColormap(mpl.colormaps["viridis"](np.linspace(0.78, 0, 256)))
FAINTEST, FAINTEST_LOG = 1e-4, 1e-8  # of the highest density


def _is_point(rows: Any) -> bool:
    """A start with no spread fills one bin, whose height means nothing."""
    return bool((rows.pdf > 0).sum() == 1 and not rows.time.any())


def _curves(axes: Any, table: Any, name: str) -> None:
    """A few times get a label each, and markers if they are simulated. Many get a colour bar."""
    times = table.groupby("time")
    crowded = len(times) > MOST_LABELS
    scale = ScalarMappable(_time_norm(np.unique(table.time)), TIME_COLORS) if crowded else None
    for index, (time, rows) in enumerate(times):
        color = scale.to_rgba(time) if scale else TIME_COLORS(index / max(len(times) - 1, 1))
        theory, simulated = rows[rows.method != "mc"], rows[rows.method == "mc"]
        label = None if crowded else f"$t$ = {time:.4g}"
        if _is_point(simulated) and theory.empty:
            axes.axvline(simulated.x[simulated.pdf.idxmax()], color=color, label=label)
            continue
        if len(theory):
            look: dict[str, Any] = (
                {"linewidth": 0.8} if crowded else {"linestyle": style.DASHES[index % 4]}
            )
            axes.plot(theory.x, theory.pdf, color=color, label=label, **look)
            label = None
        look = {"marker": "o", **style.CROWDED}
        if crowded:
            look = {"linewidth": 0.8, "linestyle": ":" if len(theory) else "-"}
        axes.plot(simulated.x, simulated.pdf, color=color, label=label, **look)
    if scale:
        axes.figure.colorbar(scale, ax=axes, label="Time $t$")
    axes.set(xlabel=state_label(name), ylabel=f"Density $p$({style.variable(name)}, $t$)")


def _time_norm(times: Array) -> Normalize:
    """Logarithmic if most of the times would otherwise share the first colour."""
    bunched = times[0] > 0 and np.median(times) - times[0] < 0.15 * np.ptp(times)
    return (LogNorm if bunched else Normalize)(times[0], times[-1])


def plot_transient(result: Result, axes: Any, log: bool, variable: str | None = None) -> None:
    table, name = result.to_frame(), variable or result.problem.dynamics.variables[0]
    table = table[table.variable == name] if "variable" in table else table
    floor = table.pdf.max() * (FAINTEST_LOG if log else FAINTEST)
    visible = table.x[table.pdf > floor] if floor else table.x
    table = table[table.x.between(visible.min(), visible.max())]
    if log:
        table = table.assign(pdf=table.pdf.where(table.pdf > floor))
    _curves(axes, table, name)
    style.density_scale(axes, log)
    if axes.get_legend_handles_labels()[0]:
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
    title = style.look(leading.method.iloc[0])["label"]
    if table.time.nunique() > MOST_LABELS:
        axes.set_title(title + "; Monte Carlo is dotted" * (0 < len(theory) < len(table)))
        return figure
    if 0 < len(theory) < len(table):
        handles.append(
            Line2D([], [], marker="o", color=style.INK, label="Monte Carlo", **style.SIMULATED)
        )
    figure.legend(handles=handles, loc="outside right center", title=title)
    return figure
