"""A system with one state variable."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from delaywell.errors import InputError
from delaywell.model import checks
from delaywell.model.evaluator import Evaluator, evaluator
from delaywell.model.expression import canonical
from delaywell.model.formulas import Formula, Parameters
from delaywell.model.landscape import Landscape, survey


@dataclass(frozen=True, kw_only=True)
class Model:
    """dx/dt = drift(x) + sigma * coupling(x) * noise, to be held near `target`.

    Give `drift`, or `potential`, whose negative slope it is, as a formula in x and `parameters`.
    The support is found from the formulas; `domain=(lo, hi)` narrows it.

    `safe=(lo, hi)` is where the state must stay, with None for an open side. The risk is the mass
    outside it, and an escape ends at its edge. If it is left out, the target's basin serves, and
    an escape ends in a neighbouring well.
    """

    drift: str | None = None
    potential: str | None = None
    coupling: str = "1"
    target: float
    parameters: Mapping[str, float] | None = None
    domain: tuple[float, float] | None = None
    safe: tuple[float | None, float | None] | None = None

    def __post_init__(self) -> None:
        if (self.drift is None) == (self.potential is None):
            raise InputError("A model needs a drift or a potential. Give exactly one of them.")
        parameters = Parameters.of(self.parameters, ["x"])
        target = checks.finite("target", self.target)
        checked: dict[str, Any] = {"parameters": parameters, "target": target}
        for name in ("coupling", "drift" if self.potential is None else "potential"):
            checked[name] = canonical(getattr(self, name), ["x", *parameters], name)
        if self.domain is not None:
            checked["domain"] = _interval("domain", self.domain, target)
        if self.safe is not None:
            checked["safe"] = _with_open_ends(_interval("safe", self.safe, target))
            if checked["safe"] == (None, None):
                raise InputError(f"safe is {self.safe!r}. Give it an edge, or leave it out.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        _ = self.landscape  # a misplaced target is refused now, not at first use

    @property
    def definition(self) -> dict[str, Any]:
        """The arguments in canonical form, as JSON. Digests rest on it, so defaults stay out."""
        keys = ("drift", "potential", "coupling", "target", "parameters", "safe")
        values = {key: getattr(self, key) for key in keys}
        if self.domain:
            values["domain"] = _with_open_ends(self.domain)
        return {key: value for key, value in values.items() if value not in (None, {})}

    @cached_property
    def drift_formula(self) -> Formula:
        given = Formula.of(self.drift or self.potential, ["x"], self.parameters)
        return given if self.drift else -given.derivative(0)

    @cached_property
    def coupling_formula(self) -> Formula:
        return Formula.of(self.coupling, ["x"], self.parameters)

    @property
    def terms(self) -> Evaluator:
        """f, f', f'', f''', g, g', g'', g''' of the drift f and the coupling g."""
        return _terms(self)

    @cached_property
    def landscape(self) -> Landscape:
        return survey(self.terms, self.target, self.domain or (-math.inf, math.inf))

    @property
    def safe_interval(self) -> tuple[float, float]:
        """`safe`, or else the target's basin. An open side is infinite."""
        if self.safe is None:
            return self.landscape.basin
        return _interval("safe", self.safe, self.target)


@lru_cache(maxsize=64)
def _terms(model: Model) -> Evaluator:
    # Cached outside the model, which stays free of machine code and can be pickled.
    bases = (model.drift_formula, model.coupling_formula)
    formulas = [base.derivative(*[0] * order) for base in bases for order in range(4)]
    return evaluator(formulas, ["x"], model.parameters or {})


def _interval(name: str, given: Any, target: float) -> tuple[float, float]:
    """A checked (lo, hi) around the target, with infinity for None."""
    ends = checks.sequence(name, given)
    if len(ends) != 2:
        raise InputError(f"{name} is {given!r}. Give its two ends, (lo, hi).")
    lower, upper = (
        far if end is None or end == far else checks.finite(f"an end of {name}", end)
        for end, far in zip(ends, (-math.inf, math.inf), strict=True)
    )
    if not lower < target < upper:
        raise InputError(
            f"{name} ({lower:g}, {upper:g}) does not hold the target {target:g}. "
            "Give (lo, hi) with lo < target < hi, and None for an open side."
        )
    return lower, upper


def _with_open_ends(interval: tuple[float, float]) -> tuple[float | None, ...]:
    return tuple(end if math.isfinite(end) else None for end in interval)
