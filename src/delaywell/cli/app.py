"""The commands. Their work is imported only when one runs, so that --help answers at once."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

from delaywell import __version__
from delaywell.cli import options as o
from delaywell.errors import DelaywellError, InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"delaywell {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Hold a noisy multistable system in its good state with delayed feedback.

    Example: delaywell solve --sigma 1.2 --s-cor 0.25 --gain 1 --delay 0.2
    """


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Write a runnable copy of the workflow.

    Example: delaywell init paper && cd paper && snakemake --cores 2
    """
    from delaywell.workflow.template import write_workflow

    write_workflow(folder)
    print(f"Wrote the workflow to {folder}. Run `snakemake --cores 2` there.")


@app.command()
def solve(
    context: typer.Context,
    sigma: o.Sigma,
    s_cor: o.SCor = "0",
    gain: o.Gain = "0",
    delay: o.Delay = "0",
    shift: o.Shift = "target",
    method: o.Method = "m2",
    model: o.Model = None,
    config: o.Config = None,
    drift: o.Drift = None,
    potential: o.Potential = None,
    coupling: o.Coupling = None,
    target: o.Target = None,
    safe: o.Safe = None,
    parameter: o.Parameter = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
) -> None:
    """Predict the stationary density from the Fokker-Planck equation.

    Example: delaywell solve --model laser --sigma 2 --s-cor 0.02 --gain 4 --delay 0.02
    """
    from delaywell.cli import point

    point.solve(point.Options(context.params))


@app.command()
def simulate(
    context: typer.Context,
    sigma: o.Sigma,
    s_cor: o.SCor = "0",
    gain: o.Gain = "0",
    delay: o.Delay = "0",
    shift: o.Shift = "target",
    model: o.Model = None,
    config: o.Config = None,
    drift: o.Drift = None,
    potential: o.Potential = None,
    coupling: o.Coupling = None,
    target: o.Target = None,
    safe: o.Safe = None,
    parameter: o.Parameter = None,
    paths: o.Paths = "1e6",
    seed: o.Seed = 0,
    threads: o.Threads = None,
    dt: o.Time = None,
    burn_in: o.Time = None,
    duration: o.Time = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
) -> None:
    """Simulate the delay equation. Exits with 1 if the paths did not become stationary.

    Example: delaywell simulate --drift "x - x^3" --target 1 --sigma 1.2 --s-cor 0.25 --gain 1
    """
    from delaywell.cli import point

    raise typer.Exit(0 if point.simulate(point.Options(context.params)) else 1)


@app.command()
def simulate_rare(
    context: typer.Context,
    sigma: o.Sigma,
    s_cor: o.SCor = "0",
    gain: o.Gain = "0",
    delay: o.Delay = "0",
    shift: o.Shift = "target",
    model: o.Model = None,
    config: o.Config = None,
    drift: o.Drift = None,
    potential: o.Potential = None,
    coupling: o.Coupling = None,
    target: o.Target = None,
    safe: o.Safe = None,
    parameter: o.Parameter = None,
    rtol: o.Rtol = "0.05",
    seed: o.Seed = 0,
    threads: o.Threads = None,
    dt: o.Time = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
) -> None:
    """Simulate risks and escape rates down to 1e-15. Exits with 1 if it did not reach --rtol.

    Example: delaywell simulate-rare --sigma 0.35 --s-cor 0.25 --gain 2 --delay 0.3
    """
    from delaywell.cli import point

    raise typer.Exit(0 if point.simulate_rare(point.Options(context.params)) else 1)


@app.command()
def design(
    context: typer.Context,
    sigma: o.Sigma,
    delay: o.Delay,
    s_cor: o.SCor = "0",
    shift: o.Shift = "target",
    max_risk: o.MaxRisk = None,
    max_gain: o.MaxGain = None,
    model: o.Model = None,
    config: o.Config = None,
    drift: o.Drift = None,
    potential: o.Potential = None,
    coupling: o.Coupling = None,
    target: o.Target = None,
    safe: o.Safe = None,
    parameter: o.Parameter = None,
    paths: o.Paths = "2e5",
    seed: o.Seed = 0,
    threads: o.Threads = None,
    as_json: o.Json = False,
    plot: o.Plot = None,
) -> None:
    """Find the least gain that is safe, and confirm it by simulation. Exits with 1 if none is.

    Example: delaywell design --sigma 1.2 --s-cor 0.25 --delay 0.1 --max-risk 0.02
    """
    from delaywell.cli import point

    raise typer.Exit(0 if point.design(point.Options(context.params)) else 1)


@app.command()
def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    other: Annotated[Path | None, typer.Argument(metavar="[OTHER]")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Allow no sampling error.")] = False,
) -> None:
    """Check a results folder against its manifest, or another run. Exits with 1 on a difference.

    Example: delaywell verify results results/reference
    """
    from delaywell.cli.verification import verify_folders

    raise typer.Exit(0 if verify_folders(folder, other, strict) else 1)


def main() -> None:
    warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
    try:
        app()
    except (DelaywellError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
