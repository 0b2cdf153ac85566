"""The densities of a system: each variable's own, and that of two together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from delaywell.arrays import Array
from delaywell.plots import style
from delaywell.plots.stationary import plot_bins
from delaywell.results.histogram import Marginals


def plot_marginals(marginals: Marginals, axes: Any, log: bool) -> None:
    for index, name in enumerate(marginals.variables):
        bins = marginals.edges[index], marginals.pdf[index], marginals.stderr[index]
        look: dict[str, Any] = {"color": style.LINES[index][0], "marker": style.MARKERS[index]}
        plot_bins(axes, *bins, label=style.variable(name), **look)
    axes.set(xlabel="State", ylabel="Simulated density")
    style.density_scale(axes, log)
    axes.legend(title=None if marginals.stationary else "Not stationary")


def _cells(
    axes: Any, x: Array, y: Array, pdf: Array, targets: dict[str, float], log: bool = False
) -> Any:
    """`x` and `y` are the cells' edges or their centres. It returns the colour bar."""
    scale = {"norm": "log"} if log else {"vmin": 0}
    seen = np.ma.masked_equal(pdf.T, 0)
    mesh = axes.pcolormesh(x, y, seen, cmap="Blues", rasterized=True, **scale)
    axes.plot(*targets.values(), "+", color=style.RED, markersize=7, scalex=False, scaley=False)
    across, upwards = map(style.variable, targets)
    axes.set(xlabel=across, ylabel=upwards)
    return axes.figure.colorbar(mesh, ax=axes, label="Joint density")


def plot_joint(marginals: Marginals, axes: Any, names: Sequence[str], log: bool) -> None:
    target = np.ravel(marginals.problem.dynamics.target)
    targets = {name: target[marginals.variables.index(name)] for name in names}
    x, y, pdf = marginals.joint(*names)
    bar = _cells(axes, x, y, pdf, targets, log)
    if not marginals.stationary:
        bar.set_label("Joint density, not stationary")


def _marginal(axes: Any, rows: Any, name: str, target: float) -> None:
    delayed, rescaled = (rows[rows.equation == word] for word in ("delay", "rescaled"))
    if len(rescaled):
        axes.plot(rescaled.x, rescaled.pdf, color=style.GREEN, label="Rescaled equation")
    label = "Delay equation" if len(rescaled) else "Simulated"
    axes.plot(delayed.x, delayed.pdf, marker="o", color=style.INK, label=label, **style.CROWDED)
    axes.axvline(target, label="Target", **style.TARGET_LINE)
    axes.set(xlabel=style.variable(name), ylabel="Simulated density")
    axes.set_ylim(bottom=0)
    if delayed.empty:
        style.say(axes, "not stationary")


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    """A panel for each variable, and one for the first two together if the table has them."""
    targets = notes["targets"]
    pair = dict(list(targets.items())[:2])
    joint = table[(table.variable == ",".join(pair)) & (table.equation == "delay")]
    has_joint = len(pair) == 2 and len(joint) > 0
    count = len(targets) + has_joint
    figure, panels = style.panels(count, style.titled(notes), columns=3 if count == 3 else 2)
    for axes, (name, target) in zip(panels, targets.items(), strict=False):
        _marginal(axes, table[table.variable == name], name, target)
    if has_joint:
        pdf = joint.pivot(index="x", columns="y", values="pdf")
        _cells(panels[-1], pdf.index, pdf.columns, pdf.to_numpy(), pair)
    for index, axes in enumerate(panels if count > 1 else ()):
        axes.set_title(style.lettered(index))
    columns = 2 if count == 1 else 3
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    return figure
