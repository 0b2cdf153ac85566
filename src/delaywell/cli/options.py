"""The options that commands share. Numbers arrive as text, and are read as the config's are."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

Command = TypeVar("Command", bound=Callable[..., Any])
MODEL, PROBLEM, SAMPLING, OUTPUT = "Model", "Noise and control", "Simulation", "Output"
TUNING = "Tuning"


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def also(*groups: Callable[..., None]) -> Callable[[Command], Command]:
    """Adds groups of options to a command, which takes them as `**shared`."""

    def extend(command: Command) -> Command:
        functions: list[Callable[..., Any]] = [*groups, command]
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for function in functions
            for parameter in inspect.signature(function).parameters.values()
            if parameter.kind != parameter.VAR_KEYWORD
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return command

    return extend


Model = Annotated[
    str | None,
    _option(MODEL, "NAME", "bistable (the default), laser, or one of the config's.", "--model"),
]
Config = Annotated[
    Path | None,
    _option(MODEL, "FILE", "Where --model is defined, if not in ./config.yaml.", "--config"),
]
Drift = Annotated[
    list[str] | None,
    _option(MODEL, "FORMULA", "Your own dx/dt, in place of --model. Repeat it for a system."),
]
Potential = Annotated[str | None, _option(MODEL, "FORMULA", "Your own V(x), in place of --drift.")]
Coupling = Annotated[
    list[str] | None,
    _option(MODEL, "FORMULA", "Multiplies the noise; 1 by default. For a system, once a row."),
]
Variable = Annotated[
    list[str] | None,
    _option(MODEL, "NAME", "The state's name, or a system's: x,v.", "--variable", "--variables"),
]
Target = Annotated[str | None, _option(MODEL, "X", "The state to hold. For a system: 1,0.")]
Safe = Annotated[
    str | None,
    _option(MODEL, "LO:HI", "Where to stay, as :0.5 or as 'x < 0.5'. Else the basin."),
]
Domain = Annotated[str | None, _option(MODEL, "LO:HI", "Narrows the state's range, such as 0:.")]
Boundary = Annotated[str | None, _option(MODEL, "WORD", "reflect puts walls at --domain's ends.")]
Parameter = Annotated[
    list[str] | None,
    _option(MODEL, "NAME=VALUE", "A value for a name in the formulas. Repeatable."),
]
Define = Annotated[
    list[str] | None,
    _option(MODEL, "NAME=FORMULA", "A named formula, which the others may use. Repeatable."),
]
Series = Annotated[
    list[str] | None,
    _option(
        MODEL, "NAME=FILE", "A table in time, from a CSV file. Name its columns as FILE:TIME:VALUE."
    ),
]
Sigma = Annotated[str, _option(PROBLEM, "NUMBER", "Noise intensity.")]
SCor = Annotated[str, _option(PROBLEM, "TIME", "Correlation time of the noise; 0 is white.")]
Calculus = Annotated[str, _option(PROBLEM, "WORD", "stratonovich or ito, for white noise.")]
Gain = Annotated[str, _option(PROBLEM, "NUMBER", "Feedback gain.")]
Delay = Annotated[str, _option(PROBLEM, "TIME", "Feedback delay.")]
Shift = Annotated[str, _option(PROBLEM, "X", "target, cancel or a number.")]
Method = Annotated[
    str, _option(PROBLEM, "NAME", "m2, m0, full or another method; a wrong name lists them.")
]
Methods = Annotated[
    str, _option(PROBLEM, "NAMES", "Methods of solve, or mc and rare, which also take a system.")
]
Closure = Annotated[str, _option(PROBLEM, "NAME", "m2 or m0.")]
Autocorrelation = Annotated[
    str | None, _option(PROBLEM, "FORMULA", "The noise's, in lag and s_cor, if not exponential.")
]
MaxRisk = Annotated[str | None, _option(PROBLEM, "P", "The risk to stay under; else the least.")]
MaxGain = Annotated[str | None, _option(PROBLEM, "NUMBER", "The highest gain to consider.")]
Vary = Annotated[
    list[str], _option(TUNING, "NAME=LO:HI", "A parameter, or such as control.gain. Repeatable.")
]
Cost = Annotated[str, _option(TUNING, "FORMULA", "What to minimise. It may hold the state.")]
RiskLimit = Annotated[str | None, _option(TUNING, "P", "The risk to stay under.")]
RateLimit = Annotated[str | None, _option(TUNING, "RATE", "Or the escape rate.")]
ProbabilityLimit = Annotated[str | None, _option(TUNING, "P", "Or the probability of tipping.")]
Within = Annotated[str | None, _option(TUNING, "TIME", "The time that --max-probability covers.")]
Across = Annotated[
    list[str] | None,
    _option(TUNING, "NAME=VALUES", "The limit must hold at each, as 'tau=0.2, 0.4'. Repeatable."),
]
Times = Annotated[str, _option(PROBLEM, "TIMES", "When to take the density, such as '0.5, 1, 2'.")]
Mean = Annotated[str, _option(PROBLEM, "X", "Mean of the Gaussian start. For a system: 1,0.")]
Std = Annotated[str | None, _option(PROBLEM, "X", "Its standard deviation; else a point.")]
Start = Annotated[str | None, _option(PROBLEM, "X", "Where the paths start; else on the target.")]
History = Annotated[
    str | None, _option(PROBLEM, "X", "The state before the start; else the start.")
]
StartTime = Annotated[str, _option(PROBLEM, "TIME", "The value of t at the start, such as a year.")]
Deadlines = Annotated[str, _option(PROBLEM, "TIMES", "By when, such as '10, 20' or 0:40:9.")]
Paths = Annotated[str, _option(SAMPLING, "COUNT", "Independent paths.")]
SomePaths = Annotated[
    str | None, _option(SAMPLING, "COUNT", "Independent paths: 1e6, or 1e5 for a system.")
]
Rtol = Annotated[str, _option(SAMPLING, "SHARE", "The relative standard error to reach.")]
MaxSteps = Annotated[
    str | None, _option(SAMPLING, "COUNT", "The budget, in steps of all paths together.")
]
Seed = Annotated[int, _option(SAMPLING, "INTEGER", "Seed of the noise.")]
Threads = Annotated[int | None, _option(SAMPLING, "COUNT", "All cores by default.")]
Time = Annotated[str | None, _option(SAMPLING, "TIME", "Chosen for you if left out.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.", rich_help_panel=OUTPUT)]
Plot = Annotated[Path | None, _option(OUTPUT, "FILE", "Draw to a .png, .pdf or .svg file.")]


def equation(
    sigma: Sigma,
    s_cor: SCor = "0",
    calculus: Calculus = "stratonovich",
    model: Model = None,
    config: Config = None,
    drift: Drift = None,
    potential: Potential = None,
    coupling: Coupling = None,
    variable: Variable = None,
    target: Target = None,
    safe: Safe = None,
    domain: Domain = None,
    boundary: Boundary = None,
    parameter: Parameter = None,
    define: Define = None,
    series: Series = None,
) -> None:
    """The model and its noise."""


def feedback(gain: Gain = "0", delay: Delay = "0", shift: Shift = "target") -> None:
    """The control."""


def transient(times: Times, mean: Mean, std: Std = None) -> None:
    """Where a transient starts, and when it is looked at."""


def past(history: History = None, start_time: StartTime = "0") -> None:
    """When simulated paths start, and where they were before."""


def sampling(seed: Seed = 0, threads: Threads = None) -> None:
    """What every estimate by simulation takes."""


def output(as_json: Json = False, plot: Plot = None) -> None:
    """How a result is shown."""
