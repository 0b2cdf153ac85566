"""Check a config as a whole, so that a mistake stops the run before any job.

Pydantic checks each key by itself. This module adds what involves several: that names are unique
and refer to something, and that each method can take its model. The first mistake is reported in
one short message, with its place in the config.
"""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from delaywell import checks
from delaywell.errors import InputError
from delaywell.formulas.parsing import canonical, suggest
from delaywell.methods import METHODS, check
from delaywell.model.forcing import Control, Noise
from delaywell.model.points import check_swept
from delaywell.model.problem import Problem
from delaywell.model.rescaling import rescale
from delaywell.model.scalar import Model
from delaywell.montecarlo.sdde import sdde_of
from delaywell.theory.validity import check_start
from delaywell.workflow.config.entries import EvolutionEntry, ModelEntry, Study
from delaywell.workflow.config.schema import LISTS, Config
from delaywell.workflow.specs import build_dynamics

Kind = TypeVar("Kind", bound=Config)


def checked(
    kind: type[Kind], given: Mapping[str, Any], models: Mapping[str, Any], taken: Collection[str]
) -> Kind:
    """`models` are there unless the config redefines them. `taken` names are refused."""
    try:
        config = kind.model_validate(given)
    except ValidationError as error:
        raise InputError(_message(error.errors()[0])) from None
    missing = {k: ModelEntry(**v) for k, v in models.items() if k not in config.models}
    folder = os.path.expanduser(config.results)
    config = config.model_copy(update={"models": config.models | missing, "results": folder})
    if not config.results or re.search("[{}]", config.results):
        raise InputError(
            f"results: {config.results!r} is no usable folder. Give one without braces."
        )
    if Path(config.results).resolve() == Path("results/reference").resolve():
        raise InputError(
            "results: that folder holds the reference. Refresh it by `make reference`."
        )
    for key in LISTS:
        entries, names = [], set(taken)
        for index, entry in enumerate(getattr(config, key)):
            try:
                entries.append(_cross_checked(config, key, entry, names))
            except InputError as error:
                raise InputError(f"{key}[{index}]: {error}") from None
        config = config.model_copy(update={key: tuple(entries)})
    return config


def model_name(config: Config, name: str) -> str:
    """The key of `models` that `name` means, in any letter case."""
    matches = [key for key in config.models if key.casefold() == name.casefold()]
    if name in config.models or len(matches) == 1:
        return name if name in config.models else matches[0]
    raise InputError(
        f"the model {name!r} is unknown.{suggest(name, config.models)} "
        f"Use {', '.join(config.models)}, or define it under models."
    )


def dynamics_of(config: Config, name: str) -> dict[str, Any]:
    """The arguments of the model of this name, or else of the system."""
    systems = {system.name: system for system in config.systems}
    if name in systems and name not in config.models:
        return systems[name].definition
    return config.models[model_name(config, name)].build().definition


def _cross_checked(config: Config, key: str, entry: Any, taken: set[str]) -> Any:
    if entry.name.casefold() in taken:
        raise InputError(f"the name {entry.name!r} is a duplicate, or a figure's. Choose another.")
    taken.add(entry.name.casefold())
    if key == "systems":
        if entry.rescaled:
            if entry.drift:
                raise InputError("rescaled needs a potential, not a drift (Theorem 1). Drop it.")
            system, noise = entry.build()
            rescale(system, noise, Control(entry.gain, entry.delay, entry.shift or "target"))
        check("mc", problem := Problem(*entry.build()))
        sdde_of(problem)
        return entry
    if key == "trajectories":
        dynamics = build_dynamics(dynamics_of(config, entry.model))
        check("trajectories", problem := Problem(dynamics, *entry.forcing()))
        _check_length(problem, "duration", entry.duration or 0)
        if entry.start and len(entry.start) != len(dynamics.variables):
            raise InputError(f"start needs a number for each of {', '.join(dynamics.variables)}.")
        return entry
    entry = entry.model_copy(update={"model": model_name(config, entry.model)})
    model = config.models[entry.model].build()
    if key == "studies":
        return _with_able_methods(entry, model)
    if key == "evolutions":
        _check_transient(entry, model)
    else:
        check("design", Problem(model, Noise(entry.sigma, entry.s_cor, entry.calculus)))
    return entry


def _with_able_methods(study: Study, model: Model) -> Study:
    """A method that can take no point at all is a mistake, unless it is only a default."""
    check_swept(study.parameters, model)
    noises = [Noise(study.sigma[0], s_cor, study.calculus) for s_cor in study.s_cor]
    plainest = Problem(model, noises[0])
    if "methods" not in study.model_fields_set and study.paths:
        able = tuple(name for name in study.methods if not METHODS[name].refusal(plainest))
        study = study.model_copy(update={"methods": able})
    for name in (*study.methods, *["mc"] * bool(study.paths)):
        try:
            METHODS[name].check(plainest)
        except InputError as error:
            raise InputError(f"{error} A study simulates if it has `paths`.") from None
    return study


def _check_transient(entry: EvolutionEntry, model: Model) -> None:
    check("snapshots" if entry.paths else "evolve", problem := Problem(model, *entry.forcing()))
    checks.times(entry.times)
    if entry.paths:
        _check_length(problem, "times", max(entry.times))
    check_start(model, entry.mean, entry.std)
    if entry.autocorrelation:
        canonical(entry.autocorrelation, ["lag", "s_cor"], "autocorrelation")
    if entry.shift == "cancel" and (entry.autocorrelation or not entry.gain):
        raise InputError("the shift cancel needs a gain, and no autocorrelation. Give a number.")


def _check_length(problem: Problem, key: str, time: float) -> None:
    """Refuse a path that is too long even at the step that the wells alone allow."""
    # Only a config with paths to follow waits for these imports.
    from delaywell.montecarlo.pilot import resting_step
    from delaywell.montecarlo.timestep.choice import MAX_STEPS

    at_target = problem.with_values({"control.shift": "target"})
    if time > (longest := MAX_STEPS * resting_step(sdde_of(at_target))):
        raise InputError(
            f"{key}: a path of {time:g} needs over {MAX_STEPS:.0e} steps, which is the limit. "
            f"Stay below {longest:.2g}."
        )


def _message(error: Mapping[str, Any]) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    place = "".join(parts).removeprefix(".").replace(".[key]", "") or "config"
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}"
    if error["type"] == "missing":
        return f"{place} is missing. Add it."
    wanted = error["msg"].replace("Input should be", "Give")
    wanted = wanted.replace("valid tuple", "list").replace("valid dictionary", "mapping")
    return f"{place}: {str(error['input'])[:60]!r} does not fit. {wanted}."
