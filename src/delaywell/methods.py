"""The one table of methods for a stationary density.

Python, the config, the command line, the chunking of grids and the legends all read it. A new
method is a function `(problem, tol) -> Density` in a file of its own, and a line here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from delaywell.errors import InputError
from delaywell.lazy import resolve
from delaywell.model import checks
from delaywell.model.problem import Problem
from delaywell.model.validity import theory_warning

# What turns "cancel" into a number. A simulation without it depends on no theory.
SHIFTS = {
    "exact": "delaywell.theory.closure.stationary:with_cancelling_shift",
    "rounded": "delaywell.control.shift:with_rounded_shift",
}


@dataclass(frozen=True)
class Limit:
    """Something in a problem that not every method can take."""

    cause: str  # the status in a table
    title: str  # in the table of which method takes what
    applies: Callable[[Problem], bool]
    complaint: Callable[[Problem], str]


STRONG_DELAY = Limit(
    "gain_delay_too_large",
    "aτ ≥ 1",
    lambda problem: problem.control.gain * problem.control.delay >= 1,
    lambda problem: (
        f"gain × delay is {problem.control.gain * problem.control.delay:g}, "
        "but the small-delay theory needs aτ < 1. Lower the gain or the delay"
    ),
)


@dataclass(frozen=True)
class Method:
    name: str
    label: str  # in legends
    one: str  # the function of one problem, as a reference for `lazy.resolve`
    points_per_job: int  # its cost: so many points of a grid make a job of some seconds
    many: str | None = None  # a faster function of arrays of settings, if there is one
    options: Mapping[str, Any] = field(default_factory=dict)  # for both functions
    refuses: tuple[Limit, ...] = ()
    approximate: bool = False  # it rests on the small-delay step, and warns where that is strained
    closed: bool = False  # it also cuts the noise's memory off, and warns of that too
    finds_shift: bool = False  # it solves for "cancel" itself; the others are given M=2's shift
    verb: str = "solve"  # the public function that offers it

    @property
    def sampled(self) -> bool:
        return self.verb != "solve"

    def check(self, problem: Problem) -> None:
        """Refuse a problem that this method cannot serve, and name those that can."""
        for limit in self.refuses:
            if limit.applies(problem):
                able = [
                    other.verb if other.sampled else f"the method {other.name!r}"
                    for other in METHODS.values()
                    if not any(its.applies(problem) for its in other.refuses)
                ]
                remedy = f", or use {' or '.join(able)}" if able else ""
                raise InputError(f"{limit.complaint(problem)}{remedy}.", limit.cause)

    def prepared(self, problem: Problem) -> Problem:
        """The problem as the method's function takes it."""
        self.check(problem)
        if self.finds_shift or not problem.cancels:
            return problem
        shifted: Problem = resolve(SHIFTS["rounded" if self.sampled else "exact"])(problem)
        return shifted

    def run(self, problem: Problem, **options: Any) -> Any:
        """The method's result for one problem."""
        result = resolve(self.one)(self.prepared(problem), **self.options, **options)
        result = replace(result, problem=problem)
        return result.warned(theory_warning(problem, self.closed)) if self.approximate else result


def _closure(name: str, label: str) -> Method:
    return Method(
        name,
        label,
        "delaywell.theory.closure.stationary:stationary_density",
        points_per_job=20_000,
        many="delaywell.theory.closure.sweep:sweep",
        options={"method": name},
        refuses=(STRONG_DELAY,),
        approximate=True,
        closed=True,
        finds_shift=True,
    )


# A method's place in the table gives it its colour, so add new ones at the end.
METHODS = {
    method.name: method
    for method in (
        _closure("m2", "$M = 2$"),
        _closure("m0", "$M = 0$ (Hänggi)"),
        Method(
            "joint",
            "No closure",
            "delaywell.theory.joint:joint_density",
            points_per_job=50,
            refuses=(STRONG_DELAY,),
            approximate=True,
        ),
        _closure("white", "White noise"),
        _closure("white_ito", "White noise (Itô)"),
        Method(
            "mc",
            "Monte Carlo",
            "delaywell.montecarlo.stationary:simulate",
            points_per_job=1,
            verb="simulate",
        ),
        Method("full", "Delay equation", "delaywell.theory.full.density:full_density", 10),
        Method(
            "rare",
            "Splitting",
            "delaywell.montecarlo.rare.simulate:simulate_rare",
            points_per_job=1,
            verb="simulate_rare",
        ),
    )
}
SOLVERS = tuple(name for name, method in METHODS.items() if not method.sampled)


def solver_named(name: str) -> Method:
    return METHODS[checks.choice("method", name, SOLVERS)]
