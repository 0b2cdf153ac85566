"""What every result can do: become a row, a frame or a plot, and say what it is."""

import math
import warnings
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from delaywell.errors import InputError, ValidityWarning
from delaywell.lazy import resolve
from delaywell.model.problem import Problem


def column(default: Any = MISSING) -> Any:
    """Marks a field as a column of the regime table."""
    return field(default=default, metadata={"column": True})


def bulk() -> Any:
    """Marks a field, such as an array, that is left out of the result's one-line summary."""
    return field(metadata={"bulk": True})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """An answer, with the problem that was asked, and a `warning` if it may be wrong."""

    # A function of (result, axes, log). By name, so that a result needs no Matplotlib.
    PLOT: ClassVar[str]
    SHOWN: ClassVar[tuple[str, ...]]  # in the repr

    problem: Problem = bulk()
    warning: str | None = None

    @property
    def calculus(self) -> str | None:
        """How white noise that multiplies the state was read. None where that changes nothing."""
        return self.problem.calculus

    def _calculus_entry(self) -> dict[str, str]:
        return {"calculus": self.calculus} if self.calculus else {}

    def columns(self) -> dict[str, Any]:
        """The result's arrays, as the columns of its frame and of its file."""
        raise NotImplementedError

    def row(self) -> dict[str, Any]:
        """The summary, as tables hold it and the command line prints it."""
        names = (f.name for f in fields(self) if "bulk" not in f.metadata)
        return {name: getattr(self, name) for name in names} | self._calculus_entry()

    def table_row(self) -> dict[str, Any]:
        """As `row`, with a `status`, and without any number that cannot be trusted."""
        return {"status": "ok"} | self.row() | self._calculus_entry()

    def to_frame(self) -> Any:
        """The result as a pandas data frame, in long form."""
        import pandas as pd

        return pd.DataFrame(self.columns()).assign(**self._calculus_entry())

    def plot(self, ax: Any = None, *, log: bool = False) -> Any:
        """Draw on `ax`, or on a new figure, and return the axes. `log` shows a density's tails."""
        return self._drawn(self.PLOT, ax, log)

    def _drawn(self, function: str, ax: Any, *arguments: Any) -> Any:
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(layout="constrained")
        elif not hasattr(ax, "errorbar"):
            raise InputError(f"ax is {ax!r}. Give one Matplotlib Axes, or leave it out.")
        resolve(function)(self, ax, *arguments)
        resolve("delaywell.plots.single:name_calculus")(ax, self.calculus)
        return ax

    def warned(self, text: str | None) -> Self:
        """A copy with this text added to its `warning`."""
        return replace(self, warning=" ".join(filter(None, [self.warning, text])) or None)

    def announced(self) -> Self:
        """Issue the warning to the caller of a public verb."""
        if self.warning:
            warnings.warn(self.warning, ValidityWarning, stacklevel=3)
        return self

    def __repr__(self) -> str:
        parts = (
            f"{name}={_brief(getattr(self, name), getattr(self, f'{name}_stderr', None))}"
            for name in (*self.SHOWN, *self._calculus_entry())
        )
        return f"{type(self).__name__}({', '.join(parts)}{', warned' * bool(self.warning)})"


def _brief(value: Any, error: Any) -> str:
    if isinstance(value, float):
        known = isinstance(error, float) and math.isfinite(error)
        return f"{value:.4g} ± {error:.2g}" if known else f"{value:.4g}"
    if hasattr(value, "shape"):
        shown = [f"{number:.4g}" for number in value.ravel()]
        return f"[{', '.join(shown if len(shown) <= 4 else [shown[0], '...', shown[-1]])}]"
    return repr(value)
