"""Whether the generated loops are vector code, and how near they run to the multipliers' limit."""

import re
from dataclasses import replace
from functools import partial

import delaywell as dw
from benchmarks.measuring import fastest, header, require, row, use_one_core
from benchmarks.problem import panels
from delaywell.model.problem import Problem as Posed
from delaywell.montecarlo.paths.equation import equation_of
from delaywell.montecarlo.paths.layout import LANES
from delaywell.montecarlo.paths.runner import Runner
from delaywell.montecarlo.paths.stepper import stepper
from delaywell.montecarlo.pilot import Overrides, choose_schedule
from delaywell.native.compiler import lower
from delaywell.native.lanes import Pointer, fma, of_width, store
from delaywell.native.loader import aligned, load_kernel, target_machine

load, splat = of_width(LANES)
ROUNDS = 10**7
MULTIPLY = r"\bv?(?:fn?m(?:add|sub)\d+|mul)p[sd]\b"
ARITHMETIC = r"\bv?(?:fn?m(?:add|sub)\d+|mul|add|sub|div|sqrt){}[sd]\b"


def multiply_adds(rounds: int, memory: Pointer) -> None:
    """Independent chains that stay in registers, so that nothing but the multipliers limits."""
    a, b, c, k = load(memory, 0), load(memory, 1), load(memory, 2), splat(memory[0])
    for _ in range(rounds):
        a, b, c = fma(a, k, k), fma(b, k, k), fma(c, k, k)
    store(memory, 0, a + b + c)


def hot_loop(assembly: str) -> str:
    """From the target of a backward jump to the jump, for the longest such stretch."""
    jumps = re.finditer(r"\bj\w+\s+(\.LBB0_\d+)", assembly)
    return max((assembly[assembly.index(f"{j[1]}:") : j.end()] for j in jumps), key=len)


def seconds_a_multiply(width: int) -> float:
    memory = aligned(3 * LANES)
    memory[:] = 0.0
    probe = load_kernel("multiply_adds", "int real*", lambda: multiply_adds)
    return fastest(partial(probe, ROUNDS, memory), 9)[0] / (ROUNDS * 3 * LANES / width)


if __name__ == "__main__":
    use_one_core()
    lake = dw.Model(drift="0.5 - x + x**8/(1 + x**8)", coupling="x", target=0.5)
    problems = {p.name: p.arguments for p in panels()}
    problems["lake (rational)"] = lake, dw.Noise(0.35, 0.2), dw.Control(0.2, 0.3)
    columns = "Vector arithmetic", "Scalar", "Doubles a vector", "Limit, ns a step", "Ours", "Share"
    header("Machine code (x86 only)", "Model", *columns)
    for name, arguments in problems.items():
        equation = equation_of(Posed(*arguments))
        module = lower(stepper(equation.structure), "int int real* int* real* real*", "advance")
        loop = hot_loop(target_machine().emit_assembly(module))
        vector, scalar = (len(re.findall(ARITHMETIC.format(kind), loop)) for kind in "ps")
        require(vector and not scalar, f"the loop of {name} is not vector code")
        width = 8 if "zmm" in loop else 4 if "ymm" in loop else 2
        # A pass of the loop takes two steps.
        limit = len(re.findall(MULTIPLY, loop)) * seconds_a_multiply(width) / (2 * LANES)
        schedule = replace(choose_schedule(equation, Overrides()), samples=100)
        run = partial(Runner(equation, schedule, 0).tally, 0, 16384, 1)
        ours = fastest(run, 9)[0] / (16384 * schedule.steps)
        row(name, vector, scalar, width, limit * 1e9, ours * 1e9, f"{limit / ours:.0%}")
