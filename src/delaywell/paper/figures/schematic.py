"""The method as a chain of boxes (figure 1)."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from delaywell.plots import style
from delaywell.results.storage import table_of
from delaywell.workflow.job import Job
from delaywell.workflow.specs import FigureSpec

BOX, GAP, MARGIN, LABEL = 0.68, 0.36, 0.05, 1.55  # inches

STEPS = {
    "Delay control": (
        r"$\dot X = -V′(X) - a\,[X(t-\tau) - \hat x] + \sigma(X)\,\xi(t)$",
        r"The noise $\xi$ has correlation time $s$. The feedback acts after a delay $\tau$.",
        r"$X(t-\tau) \approx X - \tau \dot X$, and time is divided by $1 - a\tau$",
    ),
    "Small-delay\napproximation": (
        r"$\dot X = -\tilde V′(X) + \tilde\sigma(X)\,\tilde\xi(t)$",
        r"$\tilde V = V + a\,(x - \hat x)^2/2, \quad \tilde\sigma = \sigma/\sqrt{1 - a\tau},"
        r" \quad \tilde s = s/(1 - a\tau)$",
        r"the memory of the noise is closed at order $M$",
    ),
    "Nonlinear\nFokker–Planck\nequation": (
        r"$\partial_t p = \partial_x[(\tilde V′ - \tilde\sigma′\tilde\sigma A_M)\,p]"
        r" + \partial_x^2[\tilde\sigma^2 A_M\,p]$",
        r"$A_M$ depends on $p$ through the moment $R = \mathrm{E}[\zeta(X)]$,"
        r" where $\zeta = -\tilde\sigma\,(\tilde V′/\tilde\sigma)′$",
        r"at stationarity, $p$ is known in closed form for a given $R$",
    ),
    "Fixed-point\niteration": (
        r"$R_{n+1} = \int\; \zeta(x)\,p_0(x, R_n)\,\mathrm{d}x$",
        r"$p_0 \propto (|\tilde\sigma| A_M)^{-1}"
        r"\exp[-\int^x \tilde V′/(\tilde\sigma^2 A_M)\,\mathrm{d}y]$, from white noise at $n = 0$",
        "",
    ),
}


def view(job: Job[FigureSpec]) -> tuple[Any, dict[str, Any]]:
    equations, details, links = map(list, zip(*STEPS.values(), strict=True))
    return table_of(
        {"step": list(STEPS), "equation": equations, "detail": details, "link": links}
    ), {}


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
