"""The config, with the keys that choose among the paper's figures."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from delaywell.paper.models import DEFINITIONS
from delaywell.workflow.config import fields as f
from delaywell.workflow.config.fields import Section, about
from delaywell.workflow.config.reading import read_files
from delaywell.workflow.config.schema import Config
from delaywell.workflow.config.validation import checked
from delaywell.workflow.config.values import axis

NUMBERS = range(1, 10)


def figure(value: Any) -> int:
    if not (match := re.fullmatch(r"(?:fig(?:ure)? ?)?([1-9])", str(value).strip().lower())):
        raise ValueError(f"{value!r} is no figure of the paper. Give 1 to 9, or fig1 to fig9.")
    return int(match[1])


Figures = Annotated[tuple[int, ...], PlainValidator(axis(figure, True)), f.many(f.NUMBER)]


class Choices(Section):
    """What the paper does not state, and we chose."""

    fig3_sigma: f.PositiveAxis = about("Figure 3's σ.", {"from": 0.2, "to": 1.5, "count": 53})
    fig3_s_cor: f.Axis = about("Figure 3's s.", {"from": 0.1, "to": 0.5, "count": 41})
    fig5_gain: f.PositiveAxis = about("Figure 5's gains.", [1, 2, 3, 4])
    fig6_s_cor: f.Axis = about("Figure 6's s.", {"from": 0.1, "to": 0.5, "count": 17})
    fig6_delay: f.Axis = about("Figure 6's τ.", {"from": 0, "to": 0.4, "count": 17})
    fig9_gain: f.Axis = about("Figure 9's gains; the paper names 10.", [4, 7, 10])

    @model_validator(mode="after")
    def _spans_the_plots(self) -> Self:
        for key, values in self:
            least, most = (1, 8) if key.endswith("gain") else (3, 400)
            if not least <= len(values) <= most:
                raise ValueError(f"{key} has {len(values)} values. Give {least} to {most}.")
        return self


class PaperConfig(Config):
    """The top level."""

    figures: Figures = about("Which of the paper's figures to build.", list(NUMBERS))
    choices: Choices = about("What the paper does not state.", {})


def validated(given: Mapping[str, Any]) -> PaperConfig:
    """The paper's models are always at hand, and its figures' names are taken."""
    return checked(PaperConfig, given, DEFINITIONS, {f"fig{number}" for number in NUMBERS})


def load_config(
    files: Iterable[str | Path], overrides: Mapping[str, Any] | None = None
) -> PaperConfig:
    return validated(read_files(files, overrides))
