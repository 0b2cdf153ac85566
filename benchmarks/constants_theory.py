"""How far the results move when a tuning constant of theory/ or control/ is halved or doubled.

`python -m benchmarks constants_theory` takes two minutes. To run a part of it, give words that
the constants' names must hold: `python -m benchmarks.constants_theory full.pilot DAMPING`.

The comments beside the constants quote this table. Those of the compiled closure solver are not
in it, since they are fixed when it is compiled.
"""

import importlib
import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import delaywell as dw
from benchmarks.measuring import header, row, use_one_core
from delaywell.theory.full.hermite import basis_within

FOLD = dw.Model(drift="1 - x^2", target=1, safe=(0, None))
# For each problem, a number that is asked for and the error that is claimed for it.
Answers = list[tuple[float, float]]


def full() -> Answers:
    """Risks: common and rare, under white and coloured, additive and multiplicative noise."""
    problems = [
        (dw.BISTABLE, dw.Noise(1.2, 0.25), dw.Control(1, 0.1)),
        (dw.BISTABLE, dw.Noise(0.45, 0.25), dw.Control(1, 0.3)),
        (dw.BISTABLE, dw.Noise(0.6), dw.Control(2, 0.3)),
        (dw.LASER, dw.Noise(2, 0.02), dw.Control(4, 0.05)),
    ]
    densities = [dw.solve(*problem, "full") for problem in problems]
    return [(density.risk, density.risk_error) for density in densities]


def transient() -> Answers:
    """The mass above zero: after a relaxation, under a forcing, and before a runaway."""
    forced = dw.Model(drift="x - x^3 + 0.5*sin(2*t)", target=1)
    evolutions = [
        dw.evolve(dw.BISTABLE, dw.Noise(1.2, 0.25), times=[1], mean=-1, std=0),
        dw.evolve(forced, dw.Noise(0.7), times=[3], mean=1, std=0.2),
        dw.evolve(FOLD, dw.Noise(1.2), times=[3], mean=1, std=0.2),
    ]
    answers = []
    for evolution in evolutions:
        x = np.linspace(0, evolution.x[-1], 20_001)
        mass = np.trapezoid(np.interp(x, evolution.x, evolution.pdf[-1]), x)
        answers.append((float(mass), evolution.grid_error))
    return answers


def design() -> Answers:
    """The least gain, which is promised to 2%."""
    gain = dw.design(dw.BISTABLE, dw.Noise(1.2), 0.1, 0.035, paths=20_000, threads=1).control.gain
    return [(gain, 0.02 * gain)]


CONSTANTS: dict[str, tuple[Callable[[], Answers], str]] = {
    "theory.full.equation": (full, "SOFTNESS"),
    "theory.full.hermite": (full, "DAMPING_POWER"),
    "theory.full.moments": (full, "COLOURED_DAMPING WHITE_DAMPING"),
    "theory.full.frame": (full, "CELLS_PER_KNOT UNTRUSTED_WEIGHT WIDENING"),
    "theory.full.pilot": (
        full,
        "FIRST_DEPTH BULK_DEPTH RISK_MARGIN LEAST_CELLS STEEPENING ROUGHEST FAR_SHARE "
        "ASCENT DESCENT",
    ),
    "theory.full.profile": (full, "GRID_AGREEMENT"),
    "theory.full.refinement": (
        full,
        "VELOCITY_DEGREES PILOT_GROWTH STAGE_GROWTH STAGE_DEPTH PROGRESS FAR_OFF RISK_PATIENCE "
        "GRID_DIVISOR EARLIER_DIVISOR FILTER_DIVISOR TRIAL_DIVISOR",
    ),
    "theory.transient.scheme": (
        transient,
        "LOG_STEP EVEN_STEPS STEPS_PER_VARIATION FIRST_CELLS START_SHARE",
    ),
    "theory.transient.setup": (
        transient,
        "NEGLECTED_TAIL CORE_TAIL POINT RUNAWAY_PECLET RUNAWAY_SPEED RUNAWAY_DISTANCE",
    ),
    "control.design": (design, "ROOM HEADROOM MOST_HEADROOM TOLERANCE"),
    "control.line_search": (design, "FIRST_STEP LONGEST_STEP WIDE_STEP PRECISION"),
}
# These are ratios of gains, so it is their excess over 1 that is halved and doubled.
RATIOS = {"HEADROOM", "MOST_HEADROOM", "TOLERANCE", *CONSTANTS["control.line_search"][1].split()}


@contextmanager
def scaled(module: str, name: str, factor: float) -> Iterator[None]:
    """With the constant changed in its own module, and in each one that has imported it."""
    value = getattr(importlib.import_module(f"delaywell.{module}"), name)
    changed = 1 + (value - 1) * factor if name in RATIOS else value * factor
    if isinstance(value, int):
        changed = math.ceil(changed)
    package = f"delaywell.{module.rpartition('.')[0]}"
    with ExitStack() as stack:
        for other in [it for key, it in sys.modules.items() if key.startswith(package)]:
            if getattr(other, name, None) is value:
                stack.enter_context(mock.patch.object(other, name, changed))
        basis_within.cache_clear()
        yield
    basis_within.cache_clear()


if __name__ == "__main__":
    use_one_core()
    warnings.simplefilter("ignore", dw.ValidityWarning)
    header(
        "Constants of theory/ and control/: the worst over a few problems",
        *("Constant", "Times", "Relative change", "Over the claimed error"),
    )
    usual = {}
    for module, (work, names) in CONSTANTS.items():
        for name in names.split():
            if sys.argv[1:] and not any(word in f"{module}.{name}" for word in sys.argv[1:]):
                continue
            if work not in usual:
                usual[work] = np.array(work())
            values, errors = usual[work].T
            for factor in (0.5, 2):
                try:
                    with scaled(module, name, factor):
                        answers = np.array(work())
                except dw.SolverError as error:
                    row(f"{module}.{name}", factor, error.cause, "")
                    continue
                moved = np.abs(answers[:, 0] - values)
                shares = float((moved / values).max()), float((moved / errors).max())
                row(f"{module}.{name}", factor, *shares)
