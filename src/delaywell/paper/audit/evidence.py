"""What claims are measured on, and how the outcomes of their cases are counted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

# Data frames by the stem of their file. A frame's `attrs` holds that file's notes.
Tables = Mapping[str, Any]

STANDARD_ERRORS = 3  # the usual convention: a Gaussian strays further with a probability of 0.3%
MOSTLY = 0.5  # a statement that holds in this share of its cases holds partly

# The outcome of one case. Negating it gives the outcome of the opposite statement.
HOLDS, FAILS = 1.0, -1.0
OPEN = 0.0  # the plot shows nothing either way
UNDECIDED = np.nan  # sampling error is too large to tell, or the case was not computed


class Measured(NamedTuple):
    value: float
    stderr: float = np.nan  # of a simulated number; a share or a count has none
    note: str = ""
    alternative: float = np.nan  # what another reading of the paper gives; the note says which
    undecided: bool = False
    tolerance: float | None = None  # where it follows from the plot, and so is not in the ledger

    def noting(self, sentence: str) -> "Measured":
        return self._replace(note=f"{self.note} {sentence}".strip())


class NoEvidence(Exception):
    """This run lacks the points that the claim is about."""

    def __init__(self, note: str = "This run has no result at those points.") -> None:
        super().__init__(note)


def select(frame: Any, **conditions: Any) -> Any:
    for column, wanted in conditions.items():
        frame = frame[frame[column].isin(wanted if isinstance(wanted, list) else [wanted])]
    if frame.empty:
        raise NoEvidence
    return frame


def exceeds(value: Any, threshold: Any, stderr: Any = 0.0) -> Any:
    """For each value, whether it is above the threshold, as far as its error allows."""
    excess, doubt = np.asarray(value - threshold), STANDARD_ERRORS * np.asarray(stderr)
    return np.select([excess > doubt, excess <= -doubt], [HOLDS, FAILS], UNDECIDED)


def _count(outcomes: Any, cases: str) -> tuple[int, int, int, str]:
    """How many cases hold, fail and are undecided, and a sentence that says so."""
    outcomes = np.asarray(outcomes, dtype=float).ravel()
    if not outcomes.size:
        raise NoEvidence
    holds, fails, unseen = (int((outcomes == kind).sum()) for kind in (HOLDS, FAILS, OPEN))
    undecided = int(np.isnan(outcomes).sum())
    note = f"Holds for {holds:,} of {outcomes.size - unseen:,} {cases}."
    if unseen:
        note += f" The plot leaves {unseen:,} more open."
    if undecided:
        note += f" This run cannot decide {undecided:,}."
    return holds, fails, undecided, note


def share(outcomes: Any, cases: str) -> Measured:
    """For a general statement: the share that holds, of the cases that are not open.

    If all are open, the plot does not show what the paper reads off it, and the share is 0.
    """
    holds, fails, undecided, note = _count(outcomes, cases)
    total = max(holds + fails + undecided, 1)
    could_hold = undecided > 0 and (holds + undecided) / total >= MOSTLY
    return Measured(holds / total, note=note, undecided=could_hold)


def instances(outcomes: Any, cases: str) -> Measured:
    """For a statement that something occurs: the number of cases in which it does."""
    holds, _, undecided, note = _count(outcomes, cases)
    return Measured(holds, note=note, undecided=undecided > 0 and not holds)
