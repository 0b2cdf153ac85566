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
from delaywell.model.forcing import Noise
from delaywell.model.points import DEFAULT_PATHS, check_swept, checked_shifts, state_of
from delaywell.model.problem import Problem
from delaywell.model.rescaling import rescale
from delaywell.model.scalar import Model
from delaywell.model.system import System
from delaywell.montecarlo.sdde import sdde_of
from delaywell.theory.validity import check_start
from delaywell.workflow.config.entries import (
    EvolutionEntry,
    GridEntry,
    ModelEntry,
    PassageEntry,
    Study,
    SystemEntry,
    SystemModelEntry,
    TuningEntry,
    noise_of,
)
from delaywell.workflow.config.schema import LISTS, TAGS, Config
from delaywell.workflow.names import series_file

Kind = TypeVar("Kind", bound=Config)


def checked(
    kind: type[Kind], given: Mapping[str, Any], models: Mapping[str, Any], taken: Collection[str]
) -> Kind:
    """`models` are there unless the config redefines them. `taken` names are refused."""
    try:
        config = kind.model_validate(given)
    except ValidationError as error:
        raise InputError(_message(error.errors()[0])) from None
    if systems := [
        name for name in models if isinstance(config.models.get(name), SystemModelEntry)
    ]:
        raise InputError(f"models.{systems[0]} is a model of one variable. Choose another name.")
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
    known = [*config.models, *(system.name for system in config.systems)]
    raise InputError(
        f"the model {name!r} is unknown.{suggest(name, known)} "
        f"Use {', '.join(known)}, or define it under models."
    )


def system_entry(config: Config, name: str) -> SystemEntry | None:
    """The entry of `systems` that a key `model` means. A model of that name comes first."""
    entries = (entry for entry in config.systems if entry.name == name)
    return None if name in config.models else next(entries, None)


def model_of(config: Config, name: str) -> Model | System:
    return (system_entry(config, name) or config.models[model_name(config, name)]).build()


def dynamics_of(config: Config, name: str) -> dict[str, Any]:
    """The arguments of the model or the system of this name, for an entry's spec and seed.

    A series is too long for a spec, so it stands there as the name of its stored table.
    """
    entry = system_entry(config, name)
    given = entry.arguments if entry else model_of(config, name).definition
    files = {key: series_file(table) for key, table in given.get("series", {}).items()}
    return given | ({"series": files} if files else {})


def _cross_checked(config: Config, key: str, entry: Any, taken: set[str]) -> Any:
    if entry.name.casefold() in taken:
        raise InputError(f"the name {entry.name!r} is a duplicate, or a figure's. Choose another.")
    taken.add(entry.name.casefold())
    if key == "systems":
        check("mc", problem := entry.problem())
        sdde_of(problem)
        if entry.rescaled and entry.drift:
            raise InputError("rescaled needs a potential, not a drift (Theorem 1). Drop it.")
        if entry.rescaled:
            rescale(entry.build(), problem.forcing, problem.control)
        return entry
    model = model_of(config, entry.model)
    if key == "trajectories":
        check("trajectories", problem := Problem(model, *entry.forcing()))
        _check_length(problem, "duration", entry.duration or 0)
        _check_states(entry, model)
        model.check_times(entry.start_time, entry.start_time + (entry.duration or 0))
        return entry
    if lender := system_entry(config, entry.model):
        entry = _with_settings_of(lender, entry) if isinstance(entry, GridEntry) else entry
    else:
        entry = entry.model_copy(update={"model": model_name(config, entry.model)})
    if key == "studies":
        return _checked_study(entry, model)
    if key == "first_passages":
        return _checked_passage(entry, model)
    if key == "tunings":
        return _checked_tuning(entry, model)
    if isinstance(model, System):
        raise InputError(f"{entry.model!r} is a system, and {key} take one variable. Use a study.")
    if key == "evolutions":
        _check_transient(entry, model)
    else:
        check("design", Problem(model, Noise(entry.sigma, entry.s_cor, entry.calculus)))
    return entry


def _with_settings_of(system: SystemEntry, study: GridEntry) -> GridEntry:
    """The study, with the system's noise and control wherever it gives none of its own."""
    lent: dict[str, Any] = {"gain": (system.gain,), "delay": (system.delay,)}
    lent["shift"] = (system.shift or "target",)
    if system.sigma and not study.filter:
        lent |= {"sigma": (system.sigma,), "s_cor": (system.s_cor,), "calculus": system.calculus}
    elif not study.sigma:
        lent["filter"] = system.filter
    return study.model_copy(
        update={k: v for k, v in lent.items() if k not in study.model_fields_set}
    )


def _plainest(study: GridEntry, model: Model | System) -> Problem:
    """A problem of the grid without control, once the grid's noise and axes are checked."""
    sigma = study.sigma[0] if study.sigma else None
    noises = [noise_of(sigma, s_cor, study.calculus, study.filter) for s_cor in study.s_cor]
    shaping = study.filter.build().definition if study.filter else None
    check_swept(study.parameters, model.definition, shaping)
    return Problem(model, noises[0])


def _check_states(entry: Any, model: Model | System) -> None:
    for key in ("start", "history"):
        if (state := getattr(entry, key, None)) and len(state) != model.size:
            raise InputError(f"{key} needs a number for each of {', '.join(model.variables)}.")


def _checked_passage(entry: PassageEntry, model: Model | System) -> PassageEntry:
    from delaywell.montecarlo.passage.simulate import (
        checked_start,  # which only such a config needs
    )

    check("first_passage", problem := _plainest(entry, model))
    _check_states(entry, model)
    checked_start(problem, entry.times, state_of(entry.start, model), entry.start_time)
    return entry.model_copy(update={"shift": checked_shifts(entry.shift, model)})


def _checked_tuning(entry: TuningEntry, model: Model | System) -> TuningEntry:
    from delaywell.control.tuning import TuningRequest  # which only such a config needs

    _check_states(entry, model)
    request = TuningRequest.of(entry.problem(model), **entry.request(model))
    check(request.method, request.problem)
    return entry


def _checked_study(study: Study, model: Model | System) -> Study:
    """With "mc" stated by `paths` alone, and without default methods that cannot take the model.

    Any other method that can take no point at all is a mistake.
    """
    plainest, paths = _plainest(study, model), study.paths
    if "mc" in study.methods and not paths:
        if "paths" in study.model_fields_set:
            raise InputError("the method mc needs paths, which is 0. Raise it, or drop mc.")
        paths = DEFAULT_PATHS
    methods = [name for name in study.methods if name != "mc"]
    if "methods" not in study.model_fields_set and paths:
        methods = [name for name in methods if not METHODS[name].refusal(plainest)]
    for name in (*methods, *["mc"] * bool(paths)):
        try:
            METHODS[name].check(plainest)
        except InputError as error:
            hint = "A study simulates if it has `paths`, or the method rare."
            raise InputError(f"{error} {hint}") from None
    shifts = checked_shifts(study.shift, model)
    return study.model_copy(update={"methods": tuple(methods), "paths": paths, "shift": shifts})


def _check_transient(entry: EvolutionEntry, model: Model) -> None:
    check("snapshots" if entry.paths else "evolve", problem := Problem(model, *entry.forcing()))
    model.check_times(0.0, max(checks.times(entry.times)))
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
    steps = (part for part in error["loc"] if part not in TAGS)
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in steps)
    place = "".join(parts).removeprefix(".").replace(".[key]", "") or "config"
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}"
    if error["type"] == "missing":
        return f"{place} is missing. Add it."
    wanted = error["msg"].replace("Input should be", "Give")
    wanted = wanted.replace("valid tuple", "list").replace("valid dictionary", "mapping")
    return f"{place}: {str(error['input'])[:60]!r} does not fit. {wanted}."
