"""Where each result is stored, and which seed it gets.

Paths are relative to the results folder. A seed derives from the config's seed and from what is
simulated, never from a position in a list, so adding a point changes no other point's paths.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from delaywell.files import digest
from delaywell.methods import METHODS
from delaywell.model.points import Grid, Point, derived_seed, slug
from delaywell.workflow.specs import encoded

FEW_POINTS = 8  # up to here a study is plotted as densities, in a page of panels
MODELS_PER_JOB = 500  # each value of a swept parameter is a new model, whose wells must be found
REPORT = "audit/report.html"
# A user's own file is a figure if it has one of these endings, each with its media type.
PICTURES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".svg": "image/svg+xml",
    ".pdf": "application/pdf",
}
# Keys that earlier releases lacked. At these values they are left out of a seed, so that it stays.
UNSET: list[tuple[str, Any]] = [
    ("calculus", "stratonovich"),
    ("drift", None),
    ("safe", None),
    ("definitions", {}),
    ("series", {}),
    ("history", None),
    ("start_time", 0),
]


def plural(kind: str) -> str:
    """For a kind of entry: its key in the config, its folder and its table."""
    return "trajectories" if kind == "trajectory" else f"{kind}s"


def entry_seed(seed: int, entry: Mapping[str, Any], definition: Mapping[str, Any] | None) -> int:
    """Of a design, a transient or a system. A new name or more paths keep it."""
    identity = {
        key: value
        for key, value in entry.items()
        if key not in ("name", "model", "paths") and (key, value) not in UNSET
    }
    return derived_seed(seed, [identity, definition])


def receipt_file(output: str) -> str:
    return f"receipts/{output.rpartition('.')[0]}.json"


def solved_file(point: Point) -> str:
    return f"fpe/{point.name}.parquet"


def simulated_file(point: Point) -> str:
    return f"mc/{point.name}.parquet"


def rare_file(point: Point) -> str:
    return f"rare/{point.name}.parquet"


def passage_file(point: Point, request: Mapping[str, Any]) -> str:
    """Two entries may ask about one point, for other times or from other starts."""
    return f"first_passages/{point.name}-{digest(request)[:6]}.parquet"


def series_file(table: Any) -> str:
    """It is named by its numbers, so a seed does not depend on how they were saved."""
    return f"series/{digest(table)}.parquet"


def solvers_of(methods: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in methods if not METHODS[name].sampled)


def keeps_densities(grid: Grid) -> bool:
    """Whether each point has a job and a file. Otherwise only rows are kept, in chunks."""
    return grid.simulated or "rare" in grid.methods or len(grid) <= FEW_POINTS


def chunk_files(grid: Grid) -> dict[str, tuple[int, int]]:
    """Ranges of points by file. The name changes with the grid, so no old chunk is read."""
    size = min(METHODS[name].points_per_job for name in grid.methods)
    size = min(size, MODELS_PER_JOB * grid.points_per_model) if grid.parameters else size
    prefix = f"sweeps/{slug(grid.study)}-{digest(encoded(grid))}"
    return {
        f"{prefix}-{start // size}.parquet": (start, min(start + size, len(grid)))
        for start in range(0, len(grid), size)
    }


def files_of(grids: Iterable[Grid]) -> list[str]:
    """Every file that holds a result of these grids."""
    files: list[str] = []
    for grid in grids:
        if not keeps_densities(grid):
            files += chunk_files(grid)
            continue
        points = list(grid.points())
        files += map(solved_file, points if solvers_of(grid.methods) else [])
        files += map(simulated_file, points if grid.simulated else [])
        files += map(rare_file, points if "rare" in grid.methods else [])
    return list(dict.fromkeys(files))
