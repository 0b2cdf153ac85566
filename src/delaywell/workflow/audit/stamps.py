"""Hold what a file says made it against what the manifest says."""

from collections.abc import Mapping
from typing import Any

from delaywell.files import digest
from delaywell.model.points import AXES, STRATONOVICH, Point
from delaywell.workflow.names import derived_seed, entry_seed, plural


def contradiction(name: str, stamp: Mapping[str, Any], manifest: Mapping[str, Any]) -> str | None:
    """How the stamp and the manifest disagree, if they do."""
    made, config = stamp["parameters"], manifest["config"]
    if made.get("seed") != manifest["seeds"].get(name):
        return f"it has the seed {made.get('seed')}, the manifest {manifest['seeds'].get(name)}"
    # The first release's manifests lack this digest, so the config is checked by itself too.
    if manifest["outputs"][name].get("parameters") not in (None, digest(made)):
        return "its parameters are not those that the manifest lists"
    if "seed" not in made:
        return None
    if "entry" in made:
        entries = {entry["name"]: entry for entry in config[plural(stamp["kind"])]}
        if entries.get(made["entry"]["name"]) != made["entry"]:
            return "its settings are not those in the manifest's config"
        seed = entry_seed(config["seed"], made["entry"], made.get("definition"))
    else:
        point = Point(**made["point"])
        if name.startswith("mc/") and made["paths"] not in _possible_paths(point, config):
            return f"it has {made['paths']:,} paths, which the manifest's config does not ask for"
        seed = derived_seed(config["seed"], point.digest)
    if made["seed"] != seed:
        return f"its seed does not derive from the config's, {config['seed']}"
    return None


def _possible_paths(point: Point, config: Mapping[str, Any]) -> set[int]:
    """The most that the point's studies ask for, unless one of the paper's figures asks more."""
    asked = [
        study["paths"]
        for study in config["studies"]
        if _holds(study, point, config["models"][study["model"]]["parameters"])
    ]
    most = max(asked, default=0)
    return {most, max(most, config["monte_carlo"]["paths"]) if config["figures"] else most}


def _holds(study: Mapping[str, Any], point: Point, own: Mapping[str, float]) -> bool:
    """Whether the point is on the study's grid. `own` are its model's parameters."""
    values, swept = {**own, **dict(point.changes)}, study.get("parameters", {})
    return (
        study["model"] == point.model
        and study.get("calculus", STRATONOVICH) == point.calculus
        and all(getattr(point, axis) in study[axis] for axis in AXES)
        and all(value in swept.get(name, [own.get(name)]) for name, value in values.items())
    )
