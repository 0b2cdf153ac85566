"""The paper's figures as data: the parameters that it states, our choices, and our captions.

Figure and equation numbers are those of Mamis and Farazmand (2021). What the paper leaves open is a
key of the config's `choices`, and each caption says what was filled in.
"""

from typing import Any

from delaywell.paper.config import Choices
from delaywell.workflow.report.wording import settings_text

FIGURE_6_SIGMA = 1.0
UNCONTROLLED = {"gain": [0], "delay": [0]}


def axes(choices: Choices) -> dict[int, list[dict[str, Any]]]:
    """Each figure's grids."""
    fig2 = {"model": "bistable", "sigma": [1.2], "s_cor": [0.25]}
    fig3 = {"model": "bistable", "sigma": choices.fig3_sigma, "s_cor": choices.fig3_s_cor}
    fig4 = {"model": "bistable", "s_cor": [0.2], "delay": [0.1]}
    laser = {"model": "laser", "sigma": [2], "s_cor": [0.02]}
    controlled = {"gain": [1], "delay": [0.1, 0.2, 0.4]}
    return {
        2: [fig2 | UNCONTROLLED, fig2 | controlled],
        3: [fig3 | UNCONTROLLED, fig3 | controlled],
        4: [fig4 | {"sigma": [0.8, 1.4], "gain": [1], "shift": ["target", "cancel"]}],
        5: [fig4 | {"sigma": [1.4], "gain": choices.fig5_gain, "shift": ["cancel"]}],
        8: [laser | UNCONTROLLED, laser | {"gain": [4], "delay": [0.02, 0.05, 0.08]}],
        9: [laser | {"gain": choices.fig9_gain, "delay": [0.05]}],
    }


# Not in the paper: two of its controllers, from its noise down to a risk of 1e-9.
RARE = [
    {"model": "bistable", "s_cor": [0.25], "gain": [1], "delay": [0.4]}
    | {"sigma": [0.25, 0.28, 0.33, 0.4, 0.5, 0.65, 0.9, 1.2]},
    {"model": "laser", "s_cor": [0.02], "gain": [10], "delay": [0.05]}
    | {"sigma": [0.66, 0.73, 0.82, 0.95, 1.1, 1.3, 1.6, 2]},
]
RARE_FIGURES = {2, 9}  # whose controllers they are


FIGURE_CAPTIONS = {
    1: "The method in four steps. The second and the third are approximations.",
    2: "The bistable system without control, and under control with a growing delay. M=2 "
    "follows the drift of the peak and the inflated tail; M=0 has neither.",
    3: "Where M=2 puts the peak. White noise would put it at 1 everywhere.",
    4: "Moving the shift brings the peak back to the target, at the price of more mass "
    "outside its basin.",
    5: "With the peak drift cancelled, a higher gain removes the inflated tail.",
    6: "The first gains at which M=2 has one peak, and then no inflated tail. A hole is "
    "where no gain below 1/τ achieves that.",
    7: "The laser's potential, with its two wells and the barrier between them.",
    8: "The laser without control, and under control with a growing delay. Its noise is "
    "multiplicative.",
    9: "A higher gain thins the laser's tail, though less than the theory predicts.",
}
BUDGET_CAPTION = (
    "Not in the paper: the error of M=2 against simulation, parted at the solution "
    "without closure. The parts of the risk's error add up; distances in L1 need not."
)
RARE_CAPTION = (
    "Not in the paper: the risk under the controllers of figures 2(d) and 9 as the noise weakens. "
    "Splitting simulates the delay equation itself; its bars are two standard errors."
)
TABLE_CAPTIONS = {
    "thresholds": "The gains that part the regimes in figure 6.",
    "budget": "The error of M=2, parted into the small-delay step and the closure.",
    "diagnostics": "Effective noise, iteration counts and white-noise peaks.",
}


def chosen(number: int, choices: Choices, simulated: bool) -> str:
    """What the paper leaves open in a figure, and we filled in."""
    prefix = f"fig{number}_"
    axes = {key.removeprefix(prefix): values for key, values in choices if key.startswith(prefix)}
    parts = [
        settings_text(axes),
        "the drawing" * (number == 1),
        "the simulation's step, burn-in, sampling and bins" * simulated,
    ]
    return "; ".join(filter(None, parts)) or "nothing"
