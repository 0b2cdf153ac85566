"""Clocks, cores and tables."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any


def use_one_core() -> None:
    """Call it before any library starts its threads."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])


def fastest(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least wall time of several runs, after one to warm up, and the last result."""
    result, times = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turn(*ways: Callable[[], Any], rounds: int = 7) -> list[tuple[float, Any]]:
    """As `fastest` for each way, taking turns so that a slow spell of the machine falls on all."""
    timed = [[fastest(way, 1) for way in ways] for _ in range(rounds)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*timed, strict=True)]


def least_cpu(*ways: Callable[[], Any], rounds: int = 7) -> list[tuple[float, Any]]:
    """As `in_turn`, by CPU time, which other programs disturb less. For work on one core."""
    results, times = [way() for way in ways], [[] for _ in ways]
    for _ in range(rounds):
        for way, taken in zip(ways, times, strict=True):
            start = time.process_time()
            way()
            taken.append(time.process_time() - start)
    return list(zip(map(min, times), results, strict=True))


def header(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: Any) -> None:
    print("|", " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells), "|")
    sys.stdout.flush()


def require(holds: Any, failure: str) -> None:
    if not holds:
        sys.exit(f"Not a fair comparison: {failure}")
