"""The marginal densities of a system, a panel for each variable."""

from typing import Any

from matplotlib.figure import Figure

from delaywell.plots import style
from delaywell.plots.stationary import plot_bins
from delaywell.results.histogram import Marginals


def plot_marginals(marginals: Marginals, axes: Any, log: bool) -> None:
    for index, name in enumerate(marginals.variables):
        bins = marginals.edges[index], marginals.pdf[index], marginals.stderr[index]
        look: dict[str, Any] = {"color": style.LINES[index][0], "marker": style.MARKERS[index]}
        plot_bins(axes, *bins, label=style.literal(name), **look)
    axes.set(xlabel="State", ylabel="Simulated density")
    style.density_scale(axes, log)
    axes.legend(title=None if marginals.stationary else "Not stationary")


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    figure, panels = style.panels(len(notes["targets"]), notes["title"])
    for index, (axes, (name, target)) in enumerate(
        zip(panels, notes["targets"].items(), strict=True)
    ):
        rows = table[table.variable == name]
        delayed, rescaled = (rows[rows.equation == word] for word in ("delay", "rescaled"))
        if len(rescaled):
            axes.plot(rescaled.x, rescaled.pdf, color=style.GREEN, label="Rescaled equation")
        axes.plot(
            delayed.x,
            delayed.pdf,
            marker="o",
            color=style.INK,
            label="Delay equation",
            **style.CROWDED,
        )
        axes.axvline(target, label="Target", **style.TARGET_LINE)
        axes.set(xlabel=style.literal(name), ylabel="Simulated density")
        axes.set_ylim(bottom=0)
        if len(panels) > 1:
            axes.set_title(style.lettered(index))
        if delayed.empty:
            style.say(axes, "not stationary")
    columns = 2 if len(panels) == 1 else 3
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=columns)
    return figure
