"""What each command does: call the library's function of that name, then print and draw the result.

`app` finds a function here by the command's name. Each returns whether it got what was asked for,
which becomes the exit code.
"""

import json
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

import delaywell as dw
from delaywell.cli.arguments import (
    Arguments,
    Parse,
    axis,
    dynamics,
    interval,
    nearest_to_target,
    vector,
)
from delaywell.results.result import Result
from delaywell.workflow.config import values

# These are printed apart, or only as JSON.
UNLISTED = ("message", "warning", "predicted", "full", "simulated")


def show(given: Arguments, result: Result, row: Mapping[str, Any] | None = None) -> None:
    """A line for each number of the result's row."""
    row = result.row() if row is None else row
    if given["as_json"]:
        _print_json(row)
    else:
        for name, value in row.items():
            if not (name.endswith("_stderr") or name in UNLISTED or value is None):
                print(f"{name.replace('_', ' '):18} {_text(value, row.get(f'{name}_stderr'))}")
        if "message" in row:
            print(f"\n{row['message']}")
    draw(given, result)


def show_table(given: Arguments, frame: Any) -> None:
    if given["as_json"]:
        _print_json(frame.to_dict("records"))
    else:
        frame.to_csv(sys.stdout, index=False)


def draw(given: Arguments, result: Result) -> None:
    if given.plot:
        from delaywell.plots.single import save_result

        save_result(result, given.plot)


def _print_json(value: Any) -> None:
    from delaywell.results.storage import plain  # only programs wait for PyArrow

    print(json.dumps(plain(value)))


def _text(value: Any, error: Any = None) -> str:
    if isinstance(value, np.ndarray | tuple):
        errors = [None] * len(value) if error is None else error
        separator = "; " if np.ndim(value) > 1 else ", "
        return separator.join(map(_text, value, errors)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return str(value)
    spread = f" ± {error:.2g}" if error and np.isfinite(error) else ""
    return "none" if np.isnan(value) else f"{value:.6g}{spread}"


def _shift(given: Arguments, model: dw.Model | dw.System, parse: Parse) -> Any:
    """A system's shift is a state, unless it is a word. `parse` reads any other."""
    is_state = isinstance(model, dw.System) and given["shift"].lower() not in ("target", "cancel")
    return given.read("shift", vector if is_state else parse)


def _state(given: Arguments, name: str, model: dw.Model | dw.System) -> Any:
    return given.read(name, vector if isinstance(model, dw.System) else values.number)


def _problem(given: Arguments, systems_too: bool = False) -> tuple[Any, dw.Noise, dw.Control]:
    model = dynamics(given, given.pairs("parameter"))
    if isinstance(model, dw.System) and not systems_too:
        raise dw.InputError(
            "This command takes one variable. Use simulate, simulate-rare or snapshots."
        )
    calculus = given.read("calculus", values.calculus)
    noise = dw.Noise(given.read("sigma"), given.read("s_cor"), calculus)
    shift = _shift(given, model, values.shift)
    return model, noise, dw.Control(**given.numbers("gain", "delay"), shift=shift)


def _sampling(given: Arguments, *names: str) -> dict[str, Any]:
    return {"seed": given["seed"], "threads": given["threads"]} | given.numbers(*names)


def _transient(given: Arguments, model: dw.Model | dw.System) -> dict[str, Any]:
    start = {name: _state(given, name, model) for name in ("mean", "std") if given[name]}
    return {"times": given.read("times", axis())} | start


def _past(given: Arguments, model: dw.Model | dw.System) -> dict[str, Any]:
    return {"history": _state(given, "history", model)} | given.numbers("start_time")


def solve(given: Arguments) -> bool:
    show(given, dw.solve(*_problem(given), given["method"]))
    return True


def sweep(given: Arguments) -> bool:
    axes = given.pairs("parameter", axis())
    swept = {name: of_name for name, of_name in axes.items() if len(of_name) > 1}
    # A named model keeps its own value of a swept parameter, since its target goes with that.
    if given["drift"] or given["potential"]:
        model = nearest_to_target(given, axes)
    else:
        model = dynamics(given, {name: axes[name][0] for name in axes.keys() - swept.keys()})
    table = dw.sweep(
        model,
        **{name: given.read(name, axis()) for name in ("sigma", "s_cor", "gain", "delay")},
        shift=_shift(given, model, axis(values.shift)),
        method=given.read("method", axis(str.lower)),
        calculus=given.read("calculus", values.calculus),
        parameters=swept,
        **_sampling(given, "paths", "rtol"),
    )
    show_table(given, table.drop(columns=["study", "model"]).dropna(axis=1, how="all"))
    return True


def simulate(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    result = dw.simulate(*problem, **_sampling(given, "paths", "dt", "burn_in", "duration"))
    show(given, result)
    return bool(result.stationary)


def simulate_rare(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    events = dw.simulate_rare(*problem, **_sampling(given, "rtol", "dt", "max_steps"))
    show(given, events)
    return events.rtol_met


def first_passage(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    options = _sampling(given, "rtol", "dt", "max_steps") | _past(given, problem[0])
    start = _state(given, "start", problem[0])
    found = dw.first_passage(*problem, times=given.read("times", axis()), start=start, **options)
    if given["as_json"]:
        show(given, found)
    else:
        show_table(given, found.to_frame())
        draw(given, found)
    return found.rtol_met


def design(given: Arguments) -> bool:
    model, noise, control = _problem(given)
    options = _sampling(given, "paths", "max_risk", "max_gain")
    options["shift"] = control.shift
    result = dw.design(model, noise, control.delay, **options)
    row = {name: value for name, value in result.row().items() if name != "gain_stderr"}
    parts = {name: getattr(result, name) for name in ("predicted", "full", "simulated")}
    show(given, result, row | {name: part and part.row() for name, part in parts.items()})
    return result.met


def tune(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    options = _sampling(given, "max_risk", "max_rate", "max_probability", "within", "rtol")
    options |= {"vary": given.pairs("vary", interval), "across": given.pairs("across", axis())}
    best = dw.tune(
        *problem, cost=given["cost"], start=_state(given, "start", problem[0]), **options
    )
    row = best.row()
    if given["as_json"]:
        row |= {"parameters": best.parameters, "warning": best.warning}
    show(given, best, row)
    return best.met


def trajectories(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    start = _state(given, "start", problem[0])
    options = given.numbers("duration", "paths", "dt") | _past(given, problem[0])
    result = dw.trajectories(*problem, start=start, seed=given["seed"], **options)
    if given["as_json"] or not given.plot:
        show_table(given, result.to_frame())
    draw(given, result)
    return True


def evolve(given: Arguments) -> bool:
    model, noise, control = _problem(given)
    options = {name: given[name] for name in ("method", "autocorrelation")}
    show(given, dw.evolve(model, noise, control, **_transient(given, model), **options))
    return True


def snapshots(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    options = _transient(given, problem[0]) | _sampling(given, "paths", "dt")
    show(given, dw.snapshots(*problem, **options | _past(given, problem[0])))
    return True
