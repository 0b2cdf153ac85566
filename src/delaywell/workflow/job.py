"""How a script receives its job: `script.py RESULTS THREADS`, with the job as JSON on its input."""

import gc
import json
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from delaywell.errors import DelaywellError, InputError
from delaywell.results import storage
from delaywell.workflow.points import Grid, Point


@dataclass(frozen=True)
class Job:
    results: Path
    output: str  # the first one, relative to `results`
    spec: dict[str, Any]
    threads: int = 1

    @property
    def path(self) -> Path:
        return self.results / self.output

    @property
    def grids(self) -> list[Grid]:
        return [Grid(**grid) for grid in self.spec["grids"]]

    def read(self, name: str, kind: str, point: Point | None = None) -> storage.Stored:
        stored = storage.read(self.results / name, kind)
        if point and Point(**stored.parameters["point"]) != point:
            raise InputError(f"{self.results / name} holds another point. {storage.REBUILD}")
        return stored

    def write(self, kind: str, table: Any, results: Mapping[str, Any] | None = None) -> None:
        storage.write(self.path, kind, table, self.spec, results)

    def write_with_twin(
        self, kind: str, table: Any, results: Mapping[str, Any] | None = None
    ) -> None:
        storage.write_with_twin(self.path, kind, table, self.spec, results)


class _WithoutPandas:
    """PyArrow imports pandas whenever it can, which would double a short job's time."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def run(work: Callable[[Job], None], uses_pandas: bool = True) -> None:
    if not uses_pandas:
        sys.meta_path.insert(0, _WithoutPandas())
    warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
    given = json.load(sys.stdin)
    job = Job(Path(sys.argv[1]), given["output"], given["spec"], int(sys.argv[2]))
    try:
        work(job)
    except DelaywellError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        sys.exit(f"Error: could not make {job.path}: {error}. Check the disk, then run again.")
    print(f"Wrote {job.path}", file=sys.stderr)
    gc.freeze()  # or Python collects every module's garbage at exit
