"""A potential with its equilibria marked (figure 7)."""

from typing import Any

from matplotlib.figure import Figure

from delaywell.plots import style

MARKS = {
    "target": ("Target\n$x_a", "o", style.BLUE, -32),
    "well": ("Bad well\n$x_b", "s", style.RED, -32),
    "barrier": ("Barrier\n$x_0", "^", style.INK, 8),
}


def draw(table: Any, notes: dict[str, Any]) -> Figure:
    figure, (axes,) = style.panels(1, height=2.1)
    curve = table[table.kind == "curve"]
    axes.plot(curve.x, curve.potential, color=style.GREY)
    for point in table[table.kind != "curve"].itertuples():
        label, marker, color, lift = MARKS[point.kind]
        axes.plot(point.x, point.potential, marker, color=color, markersize=5)
        place = (point.x, point.potential)
        axes.annotate(
            f"{label} = {point.x:.2f}$",
            place,
            (0, lift),
            textcoords="offset points",
            ha="center",
            color=color,
        )
    axes.margins(x=0)
    axes.set_ylim(
        bottom=curve.potential.min() - 0.38 * (curve.potential.max() - curve.potential.min())
    )
    axes.set(xlabel="Light intensity $x$", ylabel="Potential $V(x)$")
    return figure
