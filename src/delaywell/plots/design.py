"""The trade-off behind a design: risk and peak drift against the gain, for both shifts."""

from typing import Any

from matplotlib.figure import Figure

from delaywell.plots import style
from delaywell.results.design import Design

LABELS = {"target": "Shift on the target", "cancel": "Drift cancelled"}
DECADES_BELOW = 3


def _against_gain(axes: Any, table: Any, summary: dict[str, Any], column: str) -> None:
    theory, simulated = table[table.method == "m2"], table[table.method == "mc"]
    for mode, rows in theory.groupby("shift_mode", sort=False):
        look, clean = style.SHIFTS[mode], rows.regime == "unimodal"
        unclean = ~clean | ~clean.shift(1, fill_value=True)
        axes.plot(rows.gain, rows[column].where(unclean), linewidth=0.7, **look)
        axes.plot(rows.gain, rows[column].where(clean), linewidth=1.9, label=LABELS[mode], **look)
    errors = 2 * simulated[f"{column}_stderr"]
    marker: dict[str, Any] = {"color": style.INK, "markersize": 4.5, "zorder": 4}
    axes.errorbar(simulated.gain, simulated[column], errors, fmt="o", label="Simulated", **marker)
    axes.axvline(summary["gain"], **style.TARGET_LINE)
    axes.set_xlabel(style.AXIS_LABELS["gain"])
    axes.set_xlim(0, min(theory.gain.max(), 3 * summary["gain"]) * 1.02 or None)


def _risk(risk: Any, table: Any, summary: dict[str, Any]) -> None:
    _against_gain(risk, table, summary, "risk")
    theory = table[table.method == "m2"]
    shown = theory[(theory.gain <= risk.get_xlim()[1]) & (theory.risk > 0)].risk
    if summary["max_risk"]:
        risk.axhline(
            summary["max_risk"], color=style.GREY, linewidth=0.8, label="Highest risk allowed"
        )
    if len(shown):
        wanted = summary["max_risk"] or shown.min()
        risk.set_yscale("log")
        risk.set_ylim(
            max(min(shown.min(), wanted), wanted / 10**DECADES_BELOW) / 1.5,
            1.5 * max(shown.max(), wanted),
        )
    risk.set_ylabel("Risk")


def plot_design(design: Design, axes: Any, log: bool) -> None:
    """The risk against the gain, which is always on a logarithmic scale."""
    _risk(axes, design.to_frame(), design.row() | {"max_risk": design.max_risk})
    axes.legend()


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    (summary,) = notes["rows"]
    figure, (risk, drift) = style.panels(2, notes["title"], height=2.5)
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
    figure.legend(*risk.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
