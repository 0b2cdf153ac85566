"""The trade-off behind a design: risk and peak drift against the gain, true and by M=2."""

from typing import Any

from matplotlib.figure import Figure

from delaywell.plots import style
from delaywell.results.design import Design

LABELS = {"target": "$M = 2$, shift on the target", "cancel": "$M = 2$, drift cancelled"}
TRUE_LINE: dict[str, Any] = {"color": style.INK, "marker": "o", "markersize": 2.2}
SIMULATED: dict[str, Any] = {"color": style.INK, "markersize": 6, "markerfacecolor": "none"}
DECADES_BELOW = 3


def _line(axes: Any, rows: Any, column: str, label: str, look: dict[str, Any]) -> None:
    """Thick where the density is clean."""
    clean = rows.regime == "unimodal"
    # Dashes would clash if the thin line ran under the thick one.
    under_thick = clean & clean.shift(1, fill_value=True) & clean.shift(-1, fill_value=True)
    axes.plot(rows.gain, rows[column].mask(under_thick), linewidth=0.7, **look)
    axes.plot(rows.gain, rows[column].where(clean), linewidth=1.9, label=label, **look)


def _against_gain(axes: Any, table: Any, summary: dict[str, Any], column: str) -> None:
    theory, true = table[table.method == "m2"], table[table.method.isin(["full", "trial"])]
    for mode, rows in theory.groupby("shift_mode", sort=False):
        _line(axes, rows, column, LABELS[mode], style.SHIFTS[mode])
    if len(true):
        _line(axes, true, column, style.look("full")["label"], TRUE_LINE)
    simulated = table[table.method.isin(["mc", "rare"])]
    errors = 2 * simulated[f"{column}_stderr"]
    axes.errorbar(
        simulated.gain, simulated[column], errors, fmt="o", label="Simulated", zorder=4, **SIMULATED
    )
    axes.axvline(summary["gain"], **style.TARGET_LINE)
    axes.set_xlabel(style.AXIS_LABELS["gain"])
    # A design stored by version 1.0 has no true curve.
    highest = true.gain.max() if len(true) else min(3 * summary["gain"], theory.gain.max())
    axes.set_xlim(0, 1.04 * max(highest, summary["gain"]) or None)


def _risk(risk: Any, table: Any, summary: dict[str, Any]) -> None:
    _against_gain(risk, table, summary, "risk")
    shown = table[(table.gain <= risk.get_xlim()[1]) & (table.risk > 0)]
    if summary["max_risk"]:
        risk.axhline(
            summary["max_risk"], color=style.GREY, linewidth=0.8, label="Highest risk allowed"
        )
    if len(shown):
        least, wanted = shown.risk.min(), summary["max_risk"] or shown.risk.min()
        lowest = max(min(least, wanted), wanted / 10**DECADES_BELOW)
        if summary.get("risk") and summary["risk"] > 0:
            lowest = min(lowest, summary["risk"])
        risk.set_yscale("log")
        risk.set_ylim(lowest / 1.5, 1.5 * max(shown.risk.max(), wanted))
    risk.set_ylabel("Risk")


def plot_design(design: Design, axes: Any, log: bool) -> None:
    """The risk against the gain, which is always on a logarithmic scale."""
    _risk(axes, design.to_frame(), design.row() | {"max_risk": design.max_risk})
    axes.legend()


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    (summary,) = notes["rows"]
    figure, (risk, drift) = style.panels(2, style.titled(notes), height=2.8)
    if summary["status"] != "ok":
        drift.remove()
        risk.set_axis_off()
        style.say(risk, f"No design. {summary['message']}")
        return figure
    _risk(risk, table, summary)
    _against_gain(drift, table, summary, "peak_drift")
    verdict = f"{'Chosen' if summary['met'] else 'Not met; best'} gain {summary['gain']:g}"
    risk.set_title(style.lettered(0, verdict))
    drift.set(
        ylabel="Peak $-$ target",
        title=style.lettered(1, "Lines are thick where the density is clean"),
    )
    figure.legend(*risk.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
