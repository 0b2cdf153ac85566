"""The one table of methods for a stationary density.

Python, the config, the command line, the chunking of grids and the legends all read it. A new
method is a function `(problem, tol) -> Density` in a file of its own, and a line here.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from delaywell import checks
from delaywell.errors import InputError
from delaywell.lazy import resolve
from delaywell.model import features
from delaywell.model.features import FEATURES, Feature
from delaywell.model.problem import Problem
from delaywell.theory.validity import theory_warning

OVERVIEW_MARK = "<!-- `make schema` writes this table. -->"
# What turns "cancel" into a number. A simulation without it depends on no theory.
SHIFTS = {
    "exact": "delaywell.theory.closure.stationary:with_cancelling_shift",
    "rounded": "delaywell.control.shift:with_rounded_shift",
}


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    """What a public function can be asked for."""

    verb: str = "solve"  # that function
    takes: tuple[Feature, ...] = ()  # of `FEATURES`. It refuses all the others
    finds_shift: bool = False  # it solves for "cancel" itself; the others are given M=2's shift
    question: str = "stationary"  # a refusal prefers methods that answer the same one

    @property
    def sampled(self) -> bool:
        return self.verb not in ("solve", "evolve")

    @property
    def title(self) -> str:
        return self.verb

    def refusal(self, problem: Problem) -> Feature | None:
        """The first thing in the problem that this cannot take."""
        return next((it for it in FEATURES if it not in self.takes and it.applies(problem)), None)

    def check(self, problem: Problem) -> None:
        """Refuse a problem that this cannot serve, and name what can."""
        if feature := self.refusal(problem):
            able = [other for other in capabilities().values() if not other.refusal(problem)]
            alike = [other for other in able if other.question == self.question]
            others = " or ".join(other.title for other in (alike or able) if other.question)
            remedy = f", or use {others}" if others else ""
            raise InputError(f"{feature.complaint(problem)}{remedy}.", feature.cause)

    def prepared(self, problem: Problem) -> Problem:
        """The problem as the method's function takes it."""
        self.check(problem)
        if self.finds_shift or not problem.cancels:
            return problem
        if feature := METHODS["m2"].refusal(problem):
            raise InputError(
                f"The shift 'cancel' comes from the method 'm2'. {feature.complaint(problem)}, "
                "or give the shift as a number.",
                feature.cause,
            )
        shifted: Problem = resolve(SHIFTS["rounded" if self.sampled else "exact"])(problem)
        return shifted


@dataclass(frozen=True)
class Method(Capabilities):
    """A way to find a stationary density."""

    name: str
    label: str  # in legends
    one: str  # the function of one problem, as a reference for `lazy.resolve`
    points_per_job: int  # its cost: so many points of a grid make a job of some seconds
    many: str | None = None  # a faster function of arrays of settings, if there is one
    options: Mapping[str, Any] = field(default_factory=dict)  # for both functions
    approximate: bool = False  # it rests on the small-delay step, and warns where that is strained
    closed: bool = False  # it also cuts the noise's memory off, and warns of that too

    @property
    def title(self) -> str:
        return self.verb if self.sampled else f"the method {self.name!r}"

    def run(self, problem: Problem, **options: Any) -> Any:
        """The method's result for one problem."""
        result = resolve(self.one)(self.prepared(problem), **self.options, **options)
        result = replace(result, problem=problem)
        return result.warned(theory_warning(problem, self.closed)) if self.approximate else result


_FOKKER_PLANCK = (
    *(features.ITO, features.NEGATIVE_GAIN, features.WALLS, features.KINKS, features.JUMPS),
    *(features.WHITE_JUMPS, features.NO_WELL, features.NO_RISK),
)
_SIMULATED = (
    *(features.SEVERAL_VARIABLES, features.FILTER),
    *(features.DELAYED_TERMS, features.WALLS, features.NO_WELL, features.NO_RISK, features.KINKS),
    *(
        features.JUMPS,
        features.COLOURED_JUMPS,
        features.ITO,
        features.NEGATIVE_GAIN,
        features.STRONG_DELAY,
    ),
)
# What each takes, beyond a smooth well of one variable under Stratonovich noise and weak feedback.
TAKES: dict[str, tuple[Feature, ...]] = {
    # The closures
    "m2": _FOKKER_PLANCK,
    "m0": _FOKKER_PLANCK,
    "white": _FOKKER_PLANCK,
    "white_ito": _FOKKER_PLANCK,
    "joint": _FOKKER_PLANCK,
    "evolve": (*_FOKKER_PLANCK, features.TIME),
    # The delay equation, solved
    "full": (
        *(
            features.STRONG_DELAY,
            features.ITO,
            features.NEGATIVE_GAIN,
            features.WALLS,
            features.KINKS,
        ),
        *(features.NO_WELL, features.NO_RISK),
    ),
    # The delay equation, simulated
    "mc": _SIMULATED,
    "snapshots": (*_SIMULATED, features.TIME),
    "trajectories": (*_SIMULATED, features.TIME, features.NO_NOISE),
    # Splitting
    "rare": tuple(it for it in _SIMULATED if it is not features.NO_RISK),
}
TAKES["first_passage"] = (*TAKES["rare"], features.TIME)
# The search for a gain can do with simulation alone, if there is a stationary risk to lower.
_NOT_DESIGNED = features.NO_RISK, features.SEVERAL_VARIABLES, features.FILTER
TAKES["design"] = tuple(it for it in TAKES["mc"] if it not in _NOT_DESIGNED)


def _closure(name: str, label: str) -> Method:
    return Method(
        name,
        label,
        "delaywell.theory.closure.stationary:stationary_density",
        points_per_job=20_000,
        many="delaywell.theory.closure.sweep:sweep",
        options={"method": name},
        takes=TAKES[name],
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
            takes=TAKES["joint"],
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
            takes=TAKES["mc"],
        ),
        Method(
            "full",
            "Delay equation",
            "delaywell.theory.full.density:full_density",
            10,
            takes=TAKES["full"],
        ),
        Method(
            "rare",
            "Splitting",
            "delaywell.montecarlo.splitting.simulate:simulate_rare",
            points_per_job=1,
            verb="simulate_rare",
            takes=TAKES["rare"],
        ),
    )
}
SOLVERS = tuple(name for name, method in METHODS.items() if not method.sampled)
OTHER_VERBS = {
    verb: Capabilities(verb=verb, takes=TAKES[verb], question=question)
    for verb, question in {
        "evolve": "transient",
        "snapshots": "transient",
        "trajectories": "transient",
        "first_passage": "transient",
        "design": "",
    }.items()
}


def capabilities() -> dict[str, Capabilities]:
    return {**METHODS, **OTHER_VERBS}


def check(name: str, problem: Problem) -> None:
    """Refuse a problem that the method or the verb of this name cannot serve."""
    capabilities()[name].check(problem)


def prepared(name: str, problem: Problem) -> Problem:
    """The checked problem, with a number for the shift "cancel"."""
    return capabilities()[name].prepared(problem)


def solver_named(name: str) -> Method:
    return METHODS[checks.choice("method", name, SOLVERS)]


def overview() -> str:
    """Which method takes what, as the table in docs/index.md. Alike ones share a column."""
    columns: dict[frozenset[Feature], list[str]] = {}
    for name, able in capabilities().items():
        label = f"`{name}`" if able.verb == "solve" else f"`{able.verb}`"
        columns.setdefault(frozenset(able.takes), []).append(label)
    rows = [["", *map(", ".join, columns.values())], ["---"] * (len(columns) + 1)]
    for feature in FEATURES:
        rows.append([feature.title, *("yes" if feature in takes else "no" for takes in columns)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def with_overview(page: str) -> str:
    """The page, with the current table in place of the one that follows the mark."""
    return re.sub(rf"({OVERVIEW_MARK}\n\n)(\|.*\n)*", lambda old: old[1] + overview(), page)


if __name__ == "__main__":
    index = Path("docs/index.md")
    index.write_text(with_overview(index.read_text(encoding="utf-8")), encoding="utf-8")
