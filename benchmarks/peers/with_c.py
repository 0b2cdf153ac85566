"""Tuned C, in heun.c. It only bins: it keeps no moments, groups or escapes."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from benchmarks.problem import Problem, Simulator
from delaywell.montecarlo.plan import SimulationPlan

COMPILER = "gcc", "-O3", "-march=native", "-ffast-math", "-shared", "-fPIC"
if not shutil.which(COMPILER[0]):
    raise ModuleNotFoundError(COMPILER[0])


def simulator(problem: Problem, plan: SimulationPlan) -> Simulator:
    x, edges = sympy.Symbol("x"), plan.edges[0]
    macros = dict(zip(("SIGMA", "S_COR", "GAIN", "SHIFT"), problem.numbers, strict=True)) | {
        "DRIFT(x)": sympy.ccode(problem.drift(x)),
        "COUPLING(x)": sympy.ccode(problem.coupling(x)),
        "DT": plan.dt,
        "LAG": round(problem.control.delay / plan.dt),
        "BURN_IN": plan.burn_in_steps,
        "STRIDE": plan.stride,
        "SAMPLES": plan.samples,
        "BINS": len(edges) - 1,
        "LOW": edges[0],
        "HIGH": edges[-1],
    }
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("heun.c"), f"{folder}/heun.so"
        defined = (f"-D{name}=({value})" for name, value in macros.items())
        subprocess.run([*COMPILER, *defined, source, "-o", built, "-lm"], check=True)
        library = ctypes.CDLL(built)
    library.run.argtypes = ctypes.c_int64, ctypes.c_uint64, ctypes.c_void_p, ctypes.c_void_p
    starts = np.resize(plan.starts[:, 0], 64)

    def run(paths: int, seed: int) -> Any:
        counts = np.zeros(len(edges) + 1, np.int64)
        library.run(paths, seed, starts.ctypes.data, counts.ctypes.data)
        return counts

    return run
