"""One result as a file of its own."""

from pathlib import Path

from matplotlib.figure import Figure

from delaywell.plots import design, style
from delaywell.results.design import Design
from delaywell.results.result import Result


def save_result(result: Result, path: Path) -> None:
    with style.journal():
        if isinstance(result, Design):
            summary = result.table_row() | {"max_risk": result.max_risk}
            figure = design.draw(result.to_frame(), {"rows": [summary], "title": None})
        else:
            figure = Figure(figsize=(style.COLUMN_AND_HALF, 3.3), layout="constrained")
            noise, control = result.problem.noise, result.problem.control
            settings = {"sigma": noise.sigma, "s_cor": noise.s_cor}
            if control.gain:
                settings |= vars(control)
            title = ",  ".join(style.setting(*setting) for setting in settings.items())
            result.plot(figure.subplots()).set_title(title)
        style.save(figure, path)
