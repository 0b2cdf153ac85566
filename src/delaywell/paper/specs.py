"""The specs of the two jobs that only the paper has: figure 6's thresholds, and the claims."""

from dataclasses import dataclass

from delaywell.model.points import Definition

CLAIMS = "audit/claims.parquet"


@dataclass(frozen=True)
class ThresholdSpec:
    """Some lines of one panel of figure 6."""

    definition: Definition
    sigma: float
    shift_mode: str
    delay: tuple[float, ...]
    s_cor: tuple[float, ...]


@dataclass(frozen=True)
class ClaimsSpec:
    built: tuple[str, ...]  # the figures
    caption: str = "The paper's claims, each with its computed value and verdict."
