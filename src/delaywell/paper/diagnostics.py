"""What the paper says about its own method, measured at each of its simulated points."""

from delaywell.model.forcing import effective_noise
from delaywell.model.scalar import Model
from delaywell.results.columns import POINT_COLUMNS, point_row
from delaywell.results.storage import table_of_rows
from delaywell.theory.closure.sweep import CANCEL, sweep
from delaywell.workflow.job import Job

PAPER_TOLERANCE = 1e-4
MEASURES = (
    "effective_sigma",
    "effective_s_cor",
    "lyapunov_time",
    "well",
    "paper_iterations",
    "first_shift",
    "white_peaks",
    "white_peak",
)
COLUMNS = {"study": "string"} | POINT_COLUMNS | dict.fromkeys(MEASURES, "double")


def diagnose(job: Job) -> None:
    rows = []
    for grid in job.grids:
        model = Model(**grid.definition)
        for point in grid.points():
            shift = CANCEL if point.shift == "cancel" else model.target
            problem = model, point.sigma, point.s_cor, point.gain, point.delay, shift
            coarse, white = sweep(*problem, "m2", PAPER_TOLERANCE), sweep(*problem, "white")
            row = {"study": grid.study} | point_row(point, model.target)
            if point.gain * point.delay < 1:
                effective = effective_noise(point.noise, point.control)
                row |= {"effective_sigma": effective.sigma, "effective_s_cor": effective.s_cor}
            row |= {"lyapunov_time": model.landscape.lyapunov_time, "well": model.landscape.well}
            row |= {
                "paper_iterations": coarse["iterations"][0],
                "first_shift": coarse["first_shift"][0],
            }
            rows.append(
                row | {"white_peaks": white["peak_count"][0], "white_peak": white["peak"][0]}
            )
    job.write_with_twin("diagnostics", table_of_rows(rows, COLUMNS))
