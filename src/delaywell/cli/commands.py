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
from delaywell.cli.arguments import Arguments, axis, dynamics, nearest_to_target, vector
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


def _problem(given: Arguments, systems_too: bool = False) -> tuple[Any, dw.Noise, dw.Control]:
    model = dynamics(given, given.parameters())
    is_system = isinstance(model, dw.System)
    if is_system and not systems_too:
        raise dw.InputError("This command takes one variable. Use simulate or trajectories.")
    calculus = given.read("calculus", values.calculus)
    noise = dw.Noise(given.read("sigma"), given.read("s_cor"), calculus)
    is_point = is_system and given["shift"].lower() not in ("target", "cancel")
    shift = given.read("shift", vector if is_point else values.shift)
    return model, noise, dw.Control(**given.numbers("gain", "delay"), shift=shift)


def _sampling(given: Arguments, *names: str) -> dict[str, Any]:
    return {"seed": given["seed"], "threads": given["threads"]} | given.numbers(*names)


def _transient(given: Arguments) -> dict[str, Any]:
    return {"times": given.read("times", axis())} | given.numbers("mean", "std")


def solve(given: Arguments) -> bool:
    show(given, dw.solve(*_problem(given), given["method"]))
    return True


def sweep(given: Arguments) -> bool:
    axes = given.parameters(axis())
    swept = {name: of_name for name, of_name in axes.items() if len(of_name) > 1}
    # A named model keeps its own value of a swept parameter, since its target goes with that.
    if given["drift"] or given["potential"]:
        model = nearest_to_target(given, axes)
    else:
        model = dynamics(given, {name: axes[name][0] for name in axes.keys() - swept.keys()})
    if isinstance(model, dw.System):
        raise dw.InputError("This command takes one variable. Use simulate or trajectories.")
    table = dw.sweep(
        model,
        **{name: given.read(name, axis()) for name in ("sigma", "s_cor", "gain", "delay")},
        shift=given.read("shift", axis(values.shift)),
        method=given.read("method", axis(str.lower)),
        calculus=given.read("calculus", values.calculus),
        parameters=swept,
    )
    show_table(given, table.drop(columns=["study", "model"]).dropna(axis=1, how="all"))
    return True


def simulate(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    verb: Any = dw.simulate_system if isinstance(problem[0], dw.System) else dw.simulate
    result = verb(*problem, **_sampling(given, "paths", "dt", "burn_in", "duration"))
    show(given, result)
    return bool(result.stationary)


def simulate_rare(given: Arguments) -> bool:
    events = dw.simulate_rare(*_problem(given), **_sampling(given, "rtol", "dt", "max_steps"))
    show(given, events)
    return events.rtol_met


def design(given: Arguments) -> bool:
    model, noise, control = _problem(given)
    options = _sampling(given, "paths", "max_risk", "max_gain")
    options["shift"] = control.shift
    result = dw.design(model, noise, control.delay, **options)
    row = {name: value for name, value in result.row().items() if name != "gain_stderr"}
    parts = {name: getattr(result, name) for name in ("predicted", "full", "simulated")}
    show(given, result, row | {name: part and part.row() for name, part in parts.items()})
    return result.met


def trajectories(given: Arguments) -> bool:
    problem = _problem(given, systems_too=True)
    start = given.read("start", vector if isinstance(problem[0], dw.System) else values.number)
    options = given.numbers("duration", "paths", "dt")
    result = dw.trajectories(*problem, start=start, seed=given["seed"], **options)
    if given["as_json"] or not given.plot:
        show_table(given, result.to_frame())
    draw(given, result)
    return True


def evolve(given: Arguments) -> bool:
    options = _transient(given) | {name: given[name] for name in ("method", "autocorrelation")}
    show(given, dw.evolve(*_problem(given), **options))
    return True


def snapshots(given: Arguments) -> bool:
    options = _transient(given) | _sampling(given, "paths", "dt")
    show(given, dw.snapshots(*_problem(given), **options))
    return True
