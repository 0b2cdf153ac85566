"""The parameters that the paper states for its figures, joined with our choices."""

from typing import Any

from delaywell.paper.config import Choices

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
