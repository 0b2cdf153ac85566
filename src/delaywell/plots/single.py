"""What the plots of all results share: the note on the calculus, and saving one to a file."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from delaywell.plots import design, style, tuning
from delaywell.results.design import Design
from delaywell.results.passage import FirstPassage
from delaywell.results.rare import RareEvents
from delaywell.results.result import Result
from delaywell.results.tuning import Tuning


def name_calculus(axes: Any, calculus: str | None) -> None:
    """Above the right corner. Results that share axes may differ in it, and then both are named."""
    if calculus:
        said, used = axes.get_title("right"), style.CALCULI[calculus]
        names = [name for name in style.CALCULI.values() if name == used or name in said]
        axes.set_title(f"{' and '.join(names)} calculus", loc="right", fontsize="small")


def save_result(result: Result, path: Path) -> None:
    with style.journal():
        if isinstance(result, Design):
            summary = result.table_row() | {"max_risk": result.max_risk}
            title = style.titled({"calculus": result.calculus})
            figure = design.draw(result.to_frame(), {"rows": [summary], "title": title})
        elif isinstance(result, Tuning):
            figure = tuning.figure_of(result, style.titled({"calculus": result.calculus}))
        else:
            with_path = isinstance(result, RareEvents | FirstPassage) and len(result.path_times) > 0
            size = (style.PAGE, 3.1) if with_path else (style.COLUMN_AND_HALF, 3.3)
            figure = Figure(figsize=size, layout="constrained")
            panels = figure.subplots(1, 1 + with_path, squeeze=False)[0]
            noise, control = result.problem.noise, result.problem.control
            settings = {"sigma": noise.sigma, "s_cor": noise.s_cor}
            if control.gain:
                settings |= vars(control)
            words = (style.setting(*setting) for setting in settings.items())
            title = style.wrapped(words, size[0] / len(panels) - 0.8)
            result.plot(panels[0]).set_title(title)
            if isinstance(result, RareEvents | FirstPassage) and with_path:
                result.plot_path(ax=panels[1])
        style.save(figure, path)
