"""`dw.load`: open the results folder of a workflow run in Python."""

from os import PathLike
from pathlib import Path

from delaywell.errors import InputError
from delaywell.results.run import Run


def load(folder: str | PathLike[str] = "results") -> Run:
    """Open a results folder, written by this release or an earlier one.

    Args:
        folder: The folder that holds `tables/`.

    Returns:
        A `Run`. Its `tables` are data frames by name, and `density(point, method)`,
        `histogram(point)` and `rare_events(point)` give what `solve`, `simulate` and
        `simulate_rare` returned for a point.

    Example:
        >>> import delaywell as dw
        >>> run = dw.load("results/reference")
        >>> sorted(set(run.tables["thresholds"].shift_mode))
        ['cancel', 'target']
    """
    if not isinstance(folder, str | PathLike):
        raise InputError(f"folder is {folder!r}. Give the path of a results folder.")
    path = Path(folder).expanduser()
    if not any(path.glob("*/*.parquet")):
        raise InputError(f"{path} holds no results. Give the results folder of a run.")
    return Run(path)
