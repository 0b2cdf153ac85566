"""The one typed description of the config. The JSON schema and the reference come from it."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator

from delaywell.workflow.config import fields as f
from delaywell.workflow.config.entries import (
    DesignEntry,
    EvolutionEntry,
    ModelEntry,
    Study,
    SystemEntry,
    TrajectoryEntry,
)
from delaywell.workflow.config.fields import Section, about

LISTS = ("studies", "designs", "evolutions", "trajectories", "systems")  # of things to compute

Item = TypeVar("Item")
# One mapping stands for a list of one.
Items = Annotated[tuple[Item, ...], BeforeValidator(lambda v: [v] if isinstance(v, Mapping) else v)]


class MonteCarlo(Section):
    """The size of the simulations."""

    paths: f.Paths = about("Paths at each point of the paper's figures.", 1_000_000)
    paths_per_job: f.Paths = about("A point with this many or more is cut into shards.", 10_000_000)
    rtol: f.Share = about("The relative standard error in the figure of rare risks.", 0.03)


class Config(Section):
    """The top level."""

    results: f.Text = about("The folder for all output.", "results")
    seed: f.Seed = about("Every simulation's seed derives from this and its point.", 2021)
    monte_carlo: MonteCarlo = about("The size of the simulations.", {})
    models: dict[f.Name, ModelEntry] = about("Scalar models, by name.", {})
    studies: Items[Study] = about("Grids of points to solve and simulate.", [])
    designs: Items[DesignEntry] = about("Controllers to design.", [])
    evolutions: Items[EvolutionEntry] = about("Transients to compute.", [])
    trajectories: Items[TrajectoryEntry] = about("A few paths to draw.", [])
    systems: Items[SystemEntry] = about("Simulations in several dimensions.", [])
    custom: dict[str, Any] = about("Settings for your own rules in `rules/custom.smk`.", {})
