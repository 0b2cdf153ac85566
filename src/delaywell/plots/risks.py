"""The risk along one axis, and beneath it each solver's risk as a multiple of the simulated one."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from delaywell.methods import METHODS
from delaywell.model.points import AXES
from delaywell.plots import style


def _panel(risk: Any, ratio: Any, rows: Any, axis: str) -> None:
    rows = rows[rows.risk > 0].sort_values(axis, kind="stable")
    truth = rows[rows.method == "rare"].set_index("point")
    for method, found in rows.groupby("method", sort=False):
        look = style.look(method)
        multiple = found.risk / found.point.map(truth.risk)
        if METHODS[method].sampled:
            marker = style.RARE_MARKER if method == "rare" else "o"
            look |= style.SIMULATED | {"marker": marker, "markersize": 4.5, "elinewidth": 0.7}
            risk.errorbar(found[axis], found.risk, 2 * found.risk_stderr, **look)
            ratio.errorbar(found[axis], multiple, 2 * found.risk_stderr / found.risk, **look)
        else:
            risk.plot(found[axis], found.risk, **look)
            ratio.plot(found[axis], multiple, **look)
    for axes in (risk, ratio):
        axes.set_yscale("log")
        axes.grid(axis="y")
    ratio.set_xlabel(style.axis_label(axis))


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    count, axis = table.panel.nunique(), notes["axis"]
    shared: dict[str, Any] = {"sharex": "col", "sharey": "row", "height_ratios": [2, 1]}
    figure, panels = style.panels(2 * count, notes["title"], 2.0, columns=count, **shared)
    if count == 1:
        figure.set_figwidth(style.COLUMN_AND_HALF)
    for index, (_, rows) in enumerate(table.groupby("panel")):
        _panel(panels[index], panels[count + index], rows, axis)
        first = rows.iloc[0]
        settings = ",  ".join(style.setting(n, first[n]) for n in AXES[:-1] if n != axis)
        title = f"{style.literal(first.model).capitalize()}:  {settings}"
        panels[index].set_title(style.lettered(index, title) if count > 1 else title)
    ratio = panels[count]
    low, high = ratio.get_ylim()
    ratio.set_ylim(min(low, 0.45), max(high, 2.2))
    ratio.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    ratio.yaxis.set_major_formatter("{x:g}")
    ratio.yaxis.set_minor_formatter(NullFormatter())
    panels[0].set_ylabel("Risk")
    ratio.set_ylabel("Over simulated")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
