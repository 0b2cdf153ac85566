"""The options that commands share. Numbers arrive as text, and are read as the config's are."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


MODEL, PROBLEM, SAMPLING, OUTPUT = "Model", "Noise and control", "Simulation", "Output"

Model = Annotated[
    str | None,
    _option(MODEL, "NAME", "bistable (the default), laser, or a model of the config.", "--model"),
]
Config = Annotated[
    Path | None,
    _option(MODEL, "FILE", "Where --model is defined, if not in ./config.yaml.", "--config"),
]
Drift = Annotated[str | None, _option(MODEL, "FORMULA", "Your own dx/dt, in place of --model.")]
Potential = Annotated[str | None, _option(MODEL, "FORMULA", "Your own V(x), in place of --drift.")]
Coupling = Annotated[str | None, _option(MODEL, "FORMULA", "Multiplies the noise; 1 by default.")]
Target = Annotated[str | None, _option(MODEL, "X", "The state to hold.")]
Safe = Annotated[
    str | None,
    _option(MODEL, "LO:HI", "Where the state must stay, such as :0.5. By default, the basin."),
]
Parameter = Annotated[
    list[str] | None,
    _option(MODEL, "NAME=VALUE", "A value for a name in the formulas. Repeatable."),
]
Sigma = Annotated[str, _option(PROBLEM, "NUMBER", "Noise intensity.")]
SCor = Annotated[str, _option(PROBLEM, "TIME", "Correlation time of the noise; 0 is white.")]
Gain = Annotated[str, _option(PROBLEM, "NUMBER", "Feedback gain.")]
Delay = Annotated[str, _option(PROBLEM, "TIME", "Feedback delay.")]
Shift = Annotated[str, _option(PROBLEM, "X", "target, cancel or a number.")]
Method = Annotated[
    str, _option(PROBLEM, "NAME", "m2, m0 or another method; a wrong name lists them.")
]
MaxRisk = Annotated[str | None, _option(PROBLEM, "P", "The risk to stay under; else the least.")]
MaxGain = Annotated[str | None, _option(PROBLEM, "NUMBER", "The highest gain to consider.")]
Paths = Annotated[str, _option(SAMPLING, "COUNT", "Independent paths.")]
Rtol = Annotated[str, _option(SAMPLING, "SHARE", "The relative standard error to reach.")]
Seed = Annotated[int, _option(SAMPLING, "INTEGER", "Seed of the noise.")]
Threads = Annotated[int | None, _option(SAMPLING, "COUNT", "All cores by default.")]
Time = Annotated[str | None, _option(SAMPLING, "TIME", "Chosen by pilot runs if left out.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.", rich_help_panel=OUTPUT)]
Plot = Annotated[Path | None, _option(OUTPUT, "FILE", "Draw to a .png, .pdf or .svg file.")]
