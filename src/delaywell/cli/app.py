"""The commands. Their work is imported only when one runs, so that --help answers at once."""

import gc
import io
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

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
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    empty: Annotated[bool, typer.Option("--empty", help="Leave out the paper.")] = False,
    upgrade: Annotated[
        bool, typer.Option("--upgrade", help="Convert a folder of release 1.0 or 1.1.")
    ] = False,
) -> None:
    """Start a project: a config, profiles, and a Snakefile that brings in the workflow.

    Example: delaywell init paper && cd paper && snakemake --cores 2
    """
    from delaywell.workflow.template import write_workflow
    from delaywell.workflow.upgrade import upgrade_folder

    if upgrade and empty:
        raise InputError("--upgrade keeps the folder's config, so it cannot go with --empty.")
    if upgrade:
        print(*upgrade_folder(folder), sep="\n")
        return
    write_workflow(folder, empty)
    first = "Describe your study in its config.yaml, and run" if empty else "Run"
    print(f"Started a project in {folder}. {first} `snakemake --cores 2` there.")


def _run(context: typer.Context) -> None:
    """Hand the options to the function of the command's name, and exit with its verdict."""
    from delaywell.cli import commands
    from delaywell.cli.arguments import Arguments

    command = getattr(commands, str(context.info_name).replace("-", "_"))
    raise typer.Exit(0 if command(Arguments(context.params)) else 1)


@app.command()
@o.also(o.equation, o.feedback, o.output)
def solve(context: typer.Context, method: o.Method = "m2", **shared: Any) -> None:
    """Predict the stationary density from the Fokker-Planck equation.

    Example: delaywell solve --model laser --sigma 2 --s-cor 0.02 --gain 4 --delay 0.02
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.sampling)
def sweep(
    context: typer.Context,
    method: o.Methods = "m2",
    paths: o.Paths = "1e5",
    rtol: o.Rtol = "0.05",
    as_json: o.Json = False,
    **shared: Any,
) -> None:
    """Solve or simulate at every combination of the values, and print the table as CSV.

    A number may be a list, as '1, 1.2', or a range FROM:TO:COUNT, with :log for equal ratios.

    Example: delaywell sweep --model laser --sigma 2 --gain 0:4:5 --parameter Y=280:300:3
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.sampling, o.output)
def simulate(
    context: typer.Context,
    paths: o.SomePaths = None,
    dt: o.Time = None,
    burn_in: o.Time = None,
    duration: o.Time = None,
    **shared: Any,
) -> None:
    """Simulate the delay equation. Exits with 1 if the paths did not become stationary.

    Example: delaywell simulate --drift "x - x^3" --target 1 --sigma 1.2 --s-cor 0.25 --gain 1
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.sampling, o.output)
def simulate_rare(
    context: typer.Context,
    rtol: o.Rtol = "0.05",
    dt: o.Time = None,
    max_steps: o.MaxSteps = None,
    **shared: Any,
) -> None:
    """Simulate risks and escape rates down to 1e-15. Exits with 1 if it did not reach --rtol.

    Example: delaywell simulate-rare --sigma 0.35 --s-cor 0.25 --gain 2 --delay 0.3
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.past, o.sampling, o.output)
def first_passage(
    context: typer.Context,
    times: o.Deadlines,
    start: o.Start = None,
    rtol: o.Rtol = "0.05",
    dt: o.Time = None,
    max_steps: o.MaxSteps = None,
    **shared: Any,
) -> None:
    """Print the probability of tipping by each time, as CSV. Exits with 1 if it missed --rtol.

    Example: delaywell first-passage --sigma 0.2 --start 0.8 --times "5, 20"
    """
    _run(context)


@app.command()
@o.also(o.equation, o.sampling, o.output)
def design(
    context: typer.Context,
    delay: o.Delay,
    shift: o.Shift = "target",
    max_risk: o.MaxRisk = None,
    max_gain: o.MaxGain = None,
    paths: o.Paths = "2e5",
    **shared: Any,
) -> None:
    """Find the least gain that is safe, and confirm it by simulation. Exits with 1 if none is.

    Example: delaywell design --sigma 1.2 --s-cor 0.25 --delay 0.1 --max-risk 0.02
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.sampling, o.output)
def tune(
    context: typer.Context,
    vary: o.Vary,
    cost: o.Cost,
    max_risk: o.RiskLimit = None,
    max_rate: o.RateLimit = None,
    max_probability: o.ProbabilityLimit = None,
    within: o.Within = None,
    start: o.Start = None,
    across: o.Across = None,
    rtol: o.Rtol = "0.05",
    **shared: Any,
) -> None:
    """Find the values of least cost that meet a limit on tipping. Exits with 1 if it finds none.

    Example: delaywell tune --sigma 0.6 --vary control.gain=0:4 --cost control.gain --max-risk 1e-3
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.past, o.output)
def trajectories(
    context: typer.Context,
    duration: o.Time = None,
    start: o.Start = None,
    paths: o.Paths = "5",
    seed: o.Seed = 0,
    dt: o.Time = None,
    **shared: Any,
) -> None:
    """Simulate a few paths. They are printed as CSV, unless they are drawn.

    Example: delaywell trajectories --sigma 0.6 --duration 100 --plot paths.png
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.transient, o.output)
def evolve(
    context: typer.Context,
    method: o.Closure = "m2",
    autocorrelation: o.Autocorrelation = None,
    **shared: Any,
) -> None:
    """Predict how the density changes in time.

    Example: delaywell evolve --sigma 0.8 --gain 1 --mean -1 --std 0.2 --times "0.5, 1, 4"
    """
    _run(context)


@app.command()
@o.also(o.equation, o.feedback, o.transient, o.past, o.sampling, o.output)
def snapshots(
    context: typer.Context, paths: o.Paths = "1e6", dt: o.Time = None, **shared: Any
) -> None:
    """Simulate how the density changes in time.

    Example: delaywell snapshots --drift "t - x" --target 0 --sigma 1 --mean 0 --times 1
    """
    _run(context)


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


@app.command()
def explain(
    results: Annotated[Path, typer.Argument(metavar="RESULTS")],
    figure: Annotated[str, typer.Argument(metavar="FIGURE")],
    panel: Annotated[str | None, typer.Argument(metavar="[PANEL]")] = None,
) -> None:
    """Print what made a figure, and the command that rebuilds it.

    Example: delaywell explain results fig2 b
    """
    from delaywell.workflow.provenance.explain import explain

    for heading, lines in explain(results, figure, panel).items():
        print(heading, *lines, sep="\n  ")


@app.command()
def archive(
    results: Annotated[Path, typer.Argument(metavar="RESULTS")],
    file: Annotated[Path, typer.Argument(metavar="FILE.zip")],
) -> None:
    """Write a run as one deposit, with all that is needed to rebuild it.

    Example: delaywell archive results run.zip
    """
    from delaywell.paper.config import load_config
    from delaywell.paper.plan import plan_run
    from delaywell.results.run import read_manifest
    from delaywell.results.version import MANIFEST
    from delaywell.workflow.provenance.archive import write_archive

    read_manifest(results)  # first, since it says best what is wrong with a folder
    plan, _ = plan_run(load_config([results / MANIFEST]))
    print(f"Wrote {write_archive(results, plan, file):,} files to {file}.")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # an ASCII terminal has no ± or σ
    warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
    try:
        app()
    except (DelaywellError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # or Python collects every module's garbage at exit
