"""Hold each method against quadrature, and against the others, on seeded random models.

A check is *right* if the numbers agree, or if there is no stationary density and the method says
so. It is *refused* if the method raises one of its errors, or warns in place of agreeing. It is
*wrong* if a number is off without a warning, or if any other exception escapes.

It takes about four minutes. `python -m benchmarks.random_models 40 60` runs those seeds alone.
"""

import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

import delaywell as dw
from benchmarks.measuring import header, row
from benchmarks.random_problems import Case

MODELS, PATHS = 210, 4096
VERDICTS = ("right", "refused", "wrong")
Values = dict[str, float]
# It returns what disagrees, in words.
Check = Callable[[Case], list[str]]


def _faults(found: Values, truth: Values, share: float, errors: Values | None = None) -> list[str]:
    """Whatever is off by more than this share and five standard errors."""
    spread = min(truth.get("variance", 1), 1) ** 0.5
    faults = []
    for name in found.keys() & truth.keys():
        slack = share * (spread if name == "mean" else truth[name])
        slack += 5 * (errors or {}).get(name, 0)
        if found[name] != truth[name] and not abs(found[name] - truth[name]) <= slack < math.inf:
            faults.append(f"The {name} is {found[name]:.5g}, not {truth[name]:.5g}.")
    return faults


def _sampled(case: Case, histogram: Any, truth: Values, share: float) -> list[str]:
    if not histogram.stationary:
        return ["The paths are not stationary."]
    errors = case.plain(histogram, "_stderr")
    errors["risk"] = np.nan_to_num(errors["risk"]) + 0.2 / PATHS  # it may be too rare to be seen
    found = case.plain(histogram)
    if math.isnan(found["risk"]) and truth.get("risk", 0) < 1 / PATHS:
        del found["risk"]
    return _faults(found, truth, share, errors)


def closure(case: Case) -> list[str]:
    return _faults(case.plain(dw.solve(*case.problem())), case.exact() or {}, 1e-3)


def ito(case: Case) -> list[str]:
    found = case.plain(dw.solve(*case.problem(), "white_ito"))
    return _faults(found, case.exact(ito=True) or {}, 1e-3)


def memory(case: Case) -> list[str]:
    """The closure's error is of higher order in the correlation time than the memory's effect."""
    problem = replace(case, s_cor=case.s_cor / 20).problem(coloured=True)
    return _faults(*(case.plain(dw.solve(*problem, method)) for method in ("m2", "joint")), 0.05)


def simulation(case: Case) -> list[str]:
    histogram = dw.simulate(*case.problem(), paths=PATHS, threads=1)
    return _sampled(case, histogram, case.exact() or {}, 0.005)


def _rate_faults(case: Case, result: Any) -> list[str]:
    if (rate := (case.exact() or {}).get("escape_rate")) is None:
        return []
    found, error = result.escape_rate * case.time, result.escape_rate_stderr * case.time
    if not found > 0:  # one true bound in 20 may fail, but not by this much
        return [] if result.escape_rate_bound * case.time > rate / 3 else ["The bound is too low."]
    return _faults({"rate": found}, {"rate": rate}, 0.015, {"rate": error})


def escape(case: Case) -> list[str]:
    return _rate_faults(case, dw.simulate(*case.problem(), paths=PATHS, threads=1))


def rare(case: Case) -> list[str]:
    events = dw.simulate_rare(*case.problem(), rtol=0.1, threads=1, max_steps=1e8)
    errors = {"risk": np.nan_to_num(events.risk_stderr)}
    faults = _faults({"risk": events.risk}, case.exact() or {}, 0.02, errors)
    return faults + _rate_faults(case, events)


def _against_simulation(case: Case, method: str, delayed: bool) -> list[str]:
    problem = case.problem(coloured=True, delayed=delayed)
    theory = case.plain(dw.solve(*problem, method))
    return _sampled(case, dw.simulate(*problem, paths=PATHS, threads=1), theory, 0.02)


def joint(case: Case) -> list[str]:
    return _against_simulation(case, "joint", delayed=False)


def full(case: Case) -> list[str]:
    return _against_simulation(case, "full", delayed=True)


def transient(case: Case) -> list[str]:
    start: Any = {"mean": case.origin + 0.2 * case.length, "std": 0.1 * case.length}
    theory = dw.evolve(*case.problem(), times=[case.time], **start)
    seen = dw.snapshots(*case.problem(), times=[case.time], **start, paths=4 * PATHS, threads=1)
    below = cumulative_trapezoid(theory.pdf[0], theory.x, initial=0)
    masses = np.diff(np.interp(seen.edges, theory.x, below))
    gap = np.abs(np.cumsum(masses - seen.pdf[0] * np.diff(seen.edges))).max()
    return [] if gap < 0.02 else [f"The distributions are {gap:.2g} apart."]


TITLES: dict[Check, str] = {
    closure: "`solve` against quadrature",
    ito: "`white_ito` against quadrature",
    simulation: "`simulate` against quadrature",
    escape: "Its escape rate against quadrature",
    rare: "`simulate_rare` against quadrature",
    memory: "`m2` against `joint`, with a short memory",
    joint: "`joint` against `simulate`",
    full: "`full` against `simulate`, with a delay",
    transient: "`evolve` against `snapshots`",
}
IN_TURN = (joint, full, transient, rare, memory, ito)


def checks_of(seed: int) -> Iterator[Check]:
    """Every model meets quadrature. The other comparisons take turns."""
    yield from (closure, simulation)
    if "escape_rate" in (Case.drawn(seed).exact() or {}):
        yield escape
    yield IN_TURN[seed % len(IN_TURN)]


def judged(check: Check, case: Case) -> tuple[str, str]:
    """A verdict, and what was found and said."""
    lost = check is not transient and case.exact(ito=check is ito) is None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            faults = check(case)
        except (dw.InputError, dw.SolverError) as error:
            return "right" if lost else "refused", str(error)
        except Exception as error:
            return "wrong", repr(error)
    said = [str(w.message) for w in caught if w.category is dw.ValidityWarning]
    if lost:
        return ("right", said[0]) if said else ("wrong", "There is no stationary density.")
    return ("refused" if said else "wrong") if faults else "right", " ".join(faults + said)


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:] or [str(MODELS)]))
    counts: dict[Check, Counter[str]] = {check: Counter() for check in TITLES}
    for seed in seeds:
        for check in checks_of(seed):
            if check in (rare, full) and not hasattr(dw, "simulate_rare"):
                continue  # the first release has neither
            verdict, said = judged(check, Case.drawn(seed))
            counts[check][verdict] += 1
            if verdict != "right":
                print(f"Seed {seed}, {check.__name__}: {verdict}. {said}", file=sys.stderr)
    total = sum(counts.values(), Counter())
    header(f"{len(seeds)} random models", "Check", "Cases", *(f"{v.title()}, %" for v in VERDICTS))
    for title, count in [*zip(TITLES.values(), counts.values(), strict=True), ("All", total)]:
        if count:
            row(title, count.total(), *(100 * count[v] / count.total() for v in VERDICTS))
    sys.exit("A number is wrong." if total["wrong"] else 0)
