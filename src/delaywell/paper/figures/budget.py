"""Where the error of M=2 comes from, at every simulated point of the paper."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from delaywell.plots import style

PARTS = {
    "small_delay": ("Small-delay step", style.PURPLE, -0.19),
    "closure": ("Closure", style.BLUE, 0.19),
}
WITH_NEITHER = {"color": style.INK, "markerfacecolor": "white", "markersize": 3.2, "zorder": 4}


def _label(row: Any) -> str:
    control = f"{style.setting('gain', row.gain)}, {style.setting('delay', row.delay)}"
    parts = [f"Fig. {row.study[3:]}:", control if row.gain else "no control"]
    if row.study == "fig4":
        parts[1] = style.setting("sigma", row.sigma)
    return " ".join(parts) + (", cancelled" if row.shift_mode == "cancel" else "")


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    table = table.drop_duplicates(["point", "source"])
    total = table[table.source == "total"]
    figure, (density, risk) = style.panels(2, height=0.8 + 0.22 * len(total), sharey=True)
    y = np.arange(len(total))
    for axes, column, scale in ((density, "l1", 1), (risk, "relative_risk_error", 100)):
        for source, (label, color, offset) in PARTS.items():
            axes.barh(
                y + offset,
                scale * table[table.source == source][column],
                0.38,
                color=color,
                label=label,
            )
        axes.plot(scale * total[column], y, "D", color=style.INK, markersize=3.2, label="Total")
        full = total[["point"]].merge(table[table.source == "full"], how="left")
        axes.plot(scale * full[column], y, "o", label="Neither (full)", **WITH_NEITHER)
        axes.grid(axis="x", color=style.PALE)
        axes.set_axisbelow(True)
    noise: dict[str, Any] = {"color": style.ORANGE, "linewidth": 1.4, "zorder": 3}
    density.vlines(total.l1_stderr, y - 0.45, y + 0.45, label="Sampling error", **noise)
    for sign in (-100, 100):
        risk.vlines(sign * total.relative_risk_error_stderr, y - 0.45, y + 0.45, **noise)
    density.set_yticks(y, [_label(row) for row in total.itertuples()])
    density.set_ylim(len(total) - 0.4, -0.6)
    density.set(title=style.lettered(0, "Density"), xlabel="$L^1$ distance")
    risk.set(title=style.lettered(1, "Risk"), xlabel="Error, in % of the simulated risk")
    figure.legend(*density.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure
