"""The method as a chain of boxes (figure 1)."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from delaywell.plots import style

BOX, GAP, MARGIN, LABEL = 0.68, 0.36, 0.05, 1.55  # inches


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    height = len(table) * (BOX + GAP) - GAP + 2 * MARGIN
    figure = Figure(figsize=(style.PAGE, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, style.PAGE), ylim=(height, 0))
    axes.set_axis_off()
    width, middle = style.PAGE - 2 * MARGIN, (style.PAGE + LABEL) / 2
    for index, step in enumerate(table.itertuples()):
        top = MARGIN + index * (BOX + GAP)
        axes.add_patch(
            Rectangle(
                (MARGIN, top), width, BOX, facecolor="#F2F7FB", edgecolor=style.BLUE, linewidth=0.8
            )
        )
        axes.add_patch(Rectangle((MARGIN, top), LABEL, BOX, color=style.BLUE, linewidth=0.8))
        heading: dict[str, Any] = {"color": "white", "fontweight": "bold", "va": "center"}
        axes.text(MARGIN + 0.12, top + BOX / 2, str(index + 1), fontsize=16, **heading)
        axes.text(MARGIN + 0.38, top + BOX / 2, step.step, fontsize=10, **heading)
        axes.text(middle, top + 0.21, step.equation, ha="center", va="center", fontsize=12)
        axes.text(middle, top + 0.51, step.detail, ha="center", va="center", fontsize=9.5)
        if step.link:
            x, arrow = MARGIN + LABEL / 2, {"arrowstyle": "-|>", "color": style.INK}
            axes.annotate("", (x, top + BOX + GAP), (x, top + BOX), arrowprops=arrow)
            axes.text(x + 0.15, top + BOX + GAP / 2, step.link, va="center")
    return figure
