# Check the config, make the plan, and let each rule look its jobs up in it.

import math
import re
import shlex
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError

from delaywell import InputError
from delaywell.workflow.audit.captions import caption_of
from delaywell.workflow.config.load import load_config
from delaywell.workflow.config.reading import check_arguments
from delaywell.workflow.plan import CLAIMS, MANIFEST, REPORT, Plan

ROOT = Path(workflow.basedir)
# We read the files ourselves: `configfile:` would pass a duplicate key and fail on UTF-16.
FILES = [ROOT / "config.yaml", *(workflow.config_settings.configfiles or [])]
try:
    check_arguments(workflow.config_settings.config_args or [])
    plan = Plan(load_config(FILES, workflow.config_settings.config))
except InputError as error:
    sys.exit(f"Error in the config: {error}")


onstart:
    for warning in plan.warnings():
        logger.warning(f"Warning: {warning}")


wildcard_constraints:
    name=r"[\w.-]+",


def results(path):
    return str(Path(plan.config.results) / path)


def run(script):
    """Through the shell, which starts far faster than `script:`, with Snakemake's own Python."""
    command = shlex.join([sys.executable, "-P", str(ROOT / "scripts" / f"{script}.py")])
    command = command.replace("{", "{{").replace("}", "}}")
    return command + " {params.results:q} {threads} <<< {params.job:q} 2> {log:q}"


class Jobs:
    """The planned jobs whose first output fits a pattern."""

    def __init__(self, pattern):
        self.pattern = pattern
        self.output = results(pattern)
        stem = pattern.rpartition(".")[0]
        self.log = results(f"logs/{stem}.log")
        self.benchmark = results(f"benchmarks/{stem}.tsv")
        self.params = {
            "results": plan.config.results,
            "job": self.message,
            "caption": lambda wildcards: caption_of(stem.format(**wildcards)),
        }

    def planned(self, wildcards):
        name = self.pattern.format(**wildcards)
        if name not in plan.jobs:
            raise WorkflowError(f"The config does not ask for {name}.")
        return plan.jobs[name]

    def inputs(self, wildcards):
        return [results(name) for name in self.planned(wildcards).inputs]

    def message(self, wildcards):
        return self.planned(wildcards).message(ROOT / "scripts")

    def beside(self, suffix):
        return f"{self.output.rpartition('.')[0]}.{suffix}"

    def threads(self, wildcards):
        return min(8, max(1, math.ceil(self.planned(wildcards).size / 2e6)))

    def resources(self, megabytes, minutes, megabytes_each=0, minutes_each=0):
        """A base, and more for each path or point. A retry doubles both."""

        def memory(wildcards, attempt):
            size = self.planned(wildcards).size
            return math.ceil(megabytes + megabytes_each * size) * 2 ** (attempt - 1)

        def runtime(wildcards, attempt, threads):
            work = minutes_each * self.planned(wildcards).size / threads
            return f"{math.ceil(minutes + work) * 2 ** (attempt - 1)}m"

        return {"mem_mb": memory, "runtime": runtime}
