"""The features of a problem that not every method can take, such as a wall or a delayed term.

Each has a test, a cause and a message. The table in `methods` lists those that each method takes,
and both its refusals and the table in the docs are made from that. To add a feature, define it
here, put it in `FEATURES`, and add its cause to `errors.CAUSES`.
"""

from collections.abc import Callable
from dataclasses import dataclass

from delaywell.model.forcing import ITO as ITO_CALCULUS
from delaywell.model.forcing import Noise
from delaywell.model.problem import Problem
from delaywell.model.system import System


@dataclass(frozen=True)
class Feature:
    cause: str  # the status in a table
    title: str  # in the table of which method takes what
    applies: Callable[[Problem], bool]
    words: str | Callable[[Problem], str]  # the cause and a remedy, without the last full stop

    def complaint(self, problem: Problem) -> str:
        return self.words if isinstance(self.words, str) else self.words(problem)


def _coloured(problem: Problem) -> bool:
    return not isinstance(problem.forcing, Noise) or problem.forcing.s_cor > 0


def _walled(problem: Problem) -> bool:
    return any(problem.dynamics.reflecting)


SEVERAL_VARIABLES = Feature(
    "several_variables",
    "A `System`",
    lambda problem: isinstance(problem.dynamics, System),
    "This method takes a Model of one variable, not a System. Give one",
)
FILTER = Feature(
    "filter",
    "A `Filter`",
    lambda problem: not isinstance(problem.forcing, Noise),
    "This method takes a Noise, not a Filter. Give one",
)
NO_NOISE = Feature(
    "no_noise",
    "No noise, `Noise(0)`",
    lambda problem: isinstance(problem.forcing, Noise) and not problem.forcing.sigma,
    "sigma is 0, and without noise there is no density and no risk. Give a positive sigma",
)
TIME = Feature(
    "depends_on_time",
    "The time `t`",
    lambda problem: problem.dynamics.timed,
    "The formulas hold the time t, which this method cannot follow. Put a parameter in its place",
)
DELAYED_TERMS = Feature(
    "delayed_terms",
    "Delayed terms, `x(t - tau)`",
    lambda problem: bool(problem.dynamics.lags),
    "This method takes a delay only in the feedback, not in the formulas. Write it as a Control",
)
COLOURED_WALLS = Feature(
    "wall_with_coloured_noise",
    "Walls, with coloured noise",
    lambda problem: _walled(problem) and _coloured(problem),
    "Coloured noise would press paths against a wall and hold them there, so they have no density. "
    "Set s_cor to 0, or put a steep force in the wall's place",
)
WALLS = Feature(
    "reflecting_wall",
    "Reflecting walls",
    _walled,
    "This method takes no reflecting wall. Leave boundary out",
)
NO_WELL = Feature(
    "no_well",
    "No well, with `safe`",
    lambda problem: not problem.dynamics.has_well,
    lambda problem: f"{problem.dynamics.no_well}. This method needs a well: put the target in one",
)
NO_RISK = Feature(
    "no_safe_region",
    "No well, without `safe`",
    lambda problem: not problem.has_risk,
    lambda problem: f"{problem.dynamics.no_well}. So there is nothing to escape from: give safe",
)
COLOURED_JUMPS = Feature(
    "jump_with_coloured_noise",
    "Jumps, with coloured noise",
    lambda problem: problem.dynamics.jumps and _coloured(problem),
    "The drift or the coupling jumps, and under coloured noise paths can stick there. "
    "Set s_cor to 0, or smooth the jump with tanh",
)
JUMPS = Feature(
    "jump",
    "Jumps: `sign`, or a kinked potential",
    lambda problem: problem.dynamics.jumps,
    "The drift or the coupling jumps, which this method cannot take. Smooth the jump with tanh",
)
WHITE_JUMPS = Feature(
    "jump_in_coupling",
    "Jumps in the coupling of white noise",
    lambda problem: problem.dynamics.coupling_jumps and not _coloured(problem),
    "The coupling jumps, and no time step resolves how white noise crosses there. "
    "Smooth the jump with tanh",
)
KINKS = Feature(
    "kink",
    "Kinks: `abs`, `min`, `max`",
    lambda problem: problem.dynamics.kinked,
    "This method needs formulas without abs, min, max and sign. Smooth the kink",
)
ITO = Feature(
    "ito",
    "Itô noise",
    lambda problem: problem.calculus == ITO_CALCULUS,
    "This method reads noise in Stratonovich's sense. Subtract σ² g g'/2 from the drift",
)
NEGATIVE_GAIN = Feature(
    "negative_gain",
    "A negative gain",
    lambda problem: problem.control.gain < 0,
    "This method takes no negative gain. Give zero or more",
)
STRONG_DELAY = Feature(
    "gain_delay_too_large",
    "aτ ≥ 1",
    lambda problem: problem.control.gain * problem.control.delay >= 1,
    lambda problem: (
        f"gain × delay is {problem.control.gain * problem.control.delay:g}, "
        "but the small-delay theory needs aτ < 1. Lower the gain or the delay"
    ),
)

# A refusal gives the first that applies, so what causes another comes before it.
FEATURES = (
    NO_NOISE,
    *(SEVERAL_VARIABLES, FILTER, TIME, DELAYED_TERMS, WALLS, COLOURED_WALLS, NO_WELL, NO_RISK),
    *(KINKS, JUMPS, COLOURED_JUMPS, WHITE_JUMPS, ITO, NEGATIVE_GAIN, STRONG_DELAY),
)
