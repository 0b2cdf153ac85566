"""A job as its script sees it.

A rule runs `script.py ORDER`. ORDER is a JSON file with all that the job is told: its spec, its
inputs and outputs, and its threads (see `context.RuleSpec.order`). The script passes a function
to `run`, which calls it with a `Job` and then writes the job's receipt.
"""

import gc
import json
import platform
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic

from delaywell.errors import DelaywellError, InputError
from delaywell.files import digest, file_digest
from delaywell.results import storage
from delaywell.workflow.provenance.receipts import Receipt, code_digest
from delaywell.workflow.specs import Spec, decoded, encoded


@dataclass(frozen=True)
class Job(Generic[Spec]):
    """`inputs` and `outputs` map a name within the results folder to the file's real path.

    The two differ when a storage plugin or a module's prefix moves the files.
    """

    spec: Spec
    inputs: Mapping[str, Path]
    outputs: Mapping[str, Path]
    expected: Mapping[str, str]  # for each input, the digest of the spec that must have made it
    threads: int = 1
    own: Mapping[str, Any] = field(default_factory=dict)  # origins of the user's own inputs

    def input(self, name: str) -> Path:
        if name not in self.inputs:
            raise InputError(f"The job reads {name}, which its rule lacks. Add it to the inputs.")
        return self.inputs[name]

    def output(self, suffix: str) -> Path:
        return next(path for path in self.outputs.values() if path.suffix == suffix)

    def check_stamp(self, name: str, parameters: Mapping[str, Any]) -> None:
        if digest(parameters) != self.expected[name]:
            raise InputError(f"{self.input(name)} was made for another config. {storage.REBUILD}")

    def read(self, name: str, kind: str | None = None) -> storage.Stored:
        stored = storage.read(self.input(name), kind)
        self.check_stamp(name, stored.parameters)
        return stored

    def write(self, kind: str, table: Any, results: Mapping[str, Any] | None = None) -> None:
        """The Parquet file, and its CSV twin if the rule names one."""
        storage.write(self.output(".parquet"), kind, table, encoded(self.spec), results)
        if any(path.suffix == ".csv" for path in self.outputs.values()):
            storage.write_csv(self.output(".csv"), table)


def log(message: str) -> None:
    print(message, file=sys.stderr)


def _loaded_versions(planned: Mapping[str, str]) -> dict[str, str]:
    """The libraries' versions. Those that this process loaded speak for themselves."""
    loaded = {name: getattr(sys.modules.get(name), "__version__", v) for name, v in planned.items()}
    return loaded | {"python": platform.python_version()}


def perform(work: Callable[[Job[Spec]], None], kind: type[Spec], order: Mapping[str, Any]) -> None:
    """Do the work, and then leave its receipt.

    The code's digest is taken here, since an order may be run by hand long after it was written.
    """
    inputs, outputs = ({n: Path(p) for n, p in order[key].items()} for key in ("inputs", "outputs"))
    read = {name: file_digest(path) for name, path in inputs.items()}
    code = code_digest(Path(sys.argv[0]), order["modules"])
    spec = decoded(kind, order["spec"])
    work(Job(spec, inputs, outputs, order["expected"], order["threads"], order["own"]))
    made = {name: file_digest(path) for name, path in outputs.items()}
    origin = order["script"], digest(order["spec"]), code
    receipt = Receipt(*origin, read, made, _loaded_versions(order["libraries"]))
    receipt.write(Path(order["receipt"]))


def run(work: Callable[[Job[Spec]], None], kind: type[Spec]) -> None:
    """A script's entry point."""
    gc.set_threshold(100_000)  # or it scans the objects of SciPy and pandas while they are imported
    warnings.showwarning = lambda message, *_: log(f"Warning: {message}")
    order = json.loads(Path(sys.argv[1]).read_bytes())
    first = next(iter(order["outputs"].values()))
    try:
        perform(work, kind, order)
    except DelaywellError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: could not make {first}: {error}. Check the disk, then run again.")
    log(f"Wrote {first}")
    gc.freeze()  # or Python collects every module's garbage at exit
