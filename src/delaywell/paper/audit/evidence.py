"""What claims are measured on, and what a measurement is."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

# Data frames by the stem of their file. A frame's `attrs` holds that file's notes.
Tables = Mapping[str, Any]


class Measured(NamedTuple):
    value: float
    stderr: float = np.nan  # given where the value comes from simulation
    note: str = ""
    alternative: float = np.nan  # what another reading of the paper gives; the note says which
    undecided: bool = False


class NoEvidence(Exception):
    """This run's grid lacks the points that the claim is about."""


def select(frame: Any, **conditions: Any) -> Any:
    for column, wanted in conditions.items():
        frame = frame[frame[column].isin(wanted if isinstance(wanted, list) else [wanted])]
    if frame.empty:
        raise NoEvidence
    return frame


def share(holds: Any, cases: str, simulated: bool = False) -> Measured:
    """A simulated case may fall either way with another seed, which is its error."""
    holds = np.asarray(holds, dtype=bool).ravel()
    if not holds.size:
        raise NoEvidence
    note = f"Holds for {holds.sum():,} of {holds.size:,} {cases}."
    return Measured(float(holds.mean()), 1 / holds.size if simulated else np.nan, note)
