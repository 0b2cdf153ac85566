"""Our words for the paper's figures, and for the tables that audit it."""

from delaywell.paper.config import Choices
from delaywell.workflow.audit.wording import settings_text

FIGURES = {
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
BUDGET = (
    "Not in the paper: the error of M=2 against simulation, parted at the solution "
    "without closure. The parts of the risk's error add up; distances in L1 need not."
)
RARE = (
    "Not in the paper: the risk under the controllers of figures 2(d) and 9 as the noise weakens. "
    "Splitting simulates the delay equation itself; its bars are two standard errors."
)
TABLES = {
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
