"""Run one point from the command line, and print or draw it."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import delaywell as dw
from delaywell.paper.config import load_config
from delaywell.paper.models import DEFINITIONS
from delaywell.results.result import Result
from delaywell.results.storage import plain
from delaywell.workflow.config import fields
from delaywell.workflow.config.load import model_name

UNLISTED = ("message", "warning", "predicted", "simulated")  # printed apart, or only as JSON


class Options:
    """A command's options, checked before any work is done."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self.given = options
        self.plot = Path(options["plot"]) if options["plot"] else None
        if self.plot and self.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise dw.InputError(f"--plot is {self.plot}. End its name in .png, .pdf or .svg.")
        self.noise = dw.Noise(self.number("sigma"), self.number("s_cor"))
        shift = self.number("shift", fields.shift)
        self.control = dw.Control(self.number("gain") or 0.0, self.number("delay"), shift)
        self.model = self._model()

    def number(self, name: str, parse: Callable[[Any], Any] = fields.number) -> Any:
        return _parsed(f"--{name.replace('_', '-')}", self.given.get(name), parse)

    def sampling(self) -> dict[str, Any]:
        given = {name: self.given[name] for name in ("seed", "threads")}
        return given | {name: self.number(name) for name in ("paths", "rtol") if name in self.given}

    def _model(self) -> dw.Model:
        options, name = self.given, self.given["model"]
        given = {key: options[key] for key in ("drift", "potential", "coupling") if options[key]}
        if options["target"] is not None:
            given["target"] = self.number("target")
        if options["safe"] is not None:
            given["safe"] = self.number("safe", _interval)
        parameters = {}
        for pair in options["parameter"] or ():
            key, equals, value = pair.partition("=")
            if not equals:
                raise dw.InputError(f"--parameter is {pair!r}. Write NAME=VALUE.")
            parameters[key.strip()] = _parsed(f"--parameter {key}", value, fields.number)
        if options["drift"] or options["potential"]:
            if name or "target" not in given:
                raise dw.InputError("A --drift or a --potential needs a --target, and no --model.")
            return dw.Model(**given, parameters=parameters)

        file = options["config"]
        if file and not name:
            raise dw.InputError(f"--config needs a --model. Name one of the models in {file}.")
        name = name or "bistable"
        if not file and name.lower() not in DEFINITIONS and Path("config.yaml").is_file():
            file = "config.yaml"
        # Only the models matter here, so the rest of the file is not checked.
        config = load_config(
            [file] if file else [], dict.fromkeys(("studies", "designs", "evolutions", "systems"))
        )
        entry = config.models[model_name(config, name)]
        if unknown := parameters.keys() - entry.parameters.keys():
            known = ", ".join(entry.parameters) or "none"
            raise dw.InputError(f"{name} has no parameter {min(unknown)!r}. It has {known}.")
        return entry.model_copy(
            update=given | {"parameters": entry.parameters | parameters}
        ).build()

    def show(self, result: Mapping[str, Any]) -> None:
        if self.given["as_json"]:
            print(json.dumps(plain(result)))
            return
        for name, value in result.items():
            if not name.endswith("_stderr") and name not in UNLISTED:
                error = result.get(f"{name}_stderr")
                spread = f" ± {error:.2g}" if error and np.isfinite(error) else ""
                print(f"{name.replace('_', ' '):18} {_text(value)}{spread}")
        if "message" in result:
            print(f"\n{result['message']}")

    def draw(self, result: Result) -> None:
        if self.plot:
            from delaywell.plots.single import save_result

            save_result(result, self.plot)


def _parsed(option: str, value: Any, parse: Callable[[Any], Any]) -> Any:
    try:
        return None if value is None else parse(value)
    except ValueError as error:
        raise dw.InputError(f"{option}: {error}") from None


def _interval(text: str) -> tuple[float | None, ...]:
    if len(ends := text.split(":")) != 2:
        raise ValueError(f"{text!r} is no interval. Write LO:HI, and leave an open end empty.")
    return tuple(fields.domain_end(end.strip()) for end in ends)


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return ", ".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "none" if np.isnan(value) else f"{value:.6g}"
    return str(value)


def solve(options: Options) -> None:
    density = dw.solve(options.model, options.noise, options.control, options.given["method"])
    options.show(density.row())
    options.draw(density)


def simulate(options: Options) -> bool:
    times = {name: options.number(name) for name in ("dt", "burn_in", "duration")}
    model, sampling = options.model, options.sampling()
    histogram = dw.simulate(model, options.noise, options.control, **sampling, **times)
    options.show(histogram.row())
    options.draw(histogram)
    return histogram.stationary


def simulate_rare(options: Options) -> bool:
    model, sampling = options.model, options.sampling() | {"dt": options.number("dt")}
    events = dw.simulate_rare(model, options.noise, options.control, **sampling)
    options.show(events.row())
    options.draw(events)
    return events.rtol_met


def design(options: Options) -> bool:
    limits = {name: options.number(name) for name in ("max_risk", "max_gain")}
    control: Any = options.control
    model, noise = options.model, options.noise
    result = dw.design(
        model, noise, control.delay, shift=control.shift, **limits, **options.sampling()
    )
    row = {name: value for name, value in result.row().items() if name != "gain_stderr"}
    options.show(row | {"predicted": result.predicted.row(), "simulated": result.simulated.row()})
    options.draw(result)
    return result.met
