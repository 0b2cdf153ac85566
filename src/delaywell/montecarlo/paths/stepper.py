"""Generate the time-stepping loop of one equation.

The scheme is the stochastic Heun method of Cao, Zhang and Karniadakis (2015), on the state and
the filter together, with the delay on the grid. If E(y, past) is one Euler step, then

    predicted = E(y, y(t - τ)),    y(t + dt) = (y + E(predicted, y(t + dt - τ))) / 2,

with the same Wiener increment in both. It converges to Stratonovich's solution, with weak order 2
where the white noise enters additively, as it does in a linear filter, and 1 otherwise.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import sympy

from delaywell.model.symbolic import expanded, symbols
from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths import random
from delaywell.montecarlo.paths.equation import Structure
from delaywell.native.compiler import define, inlined
from delaywell.native.lanes import Lanes, Pointer, store, where
from delaywell.native.printer import Printer, namespace

MAX_DESCENT_STEPS = 20_000
load = random.load


@inlined
def relabel(reals: Pointer, constants: Pointer, x: Lanes) -> None:
    """Note paths that have reached another well than the one that they last visited.

    A path from home is watched until it reaches a neighbouring well; any other until it is home.
    """
    lower, upper = load(reals, at.WATCH_LOWER), load(reals, at.WATCH_UPPER)
    home, left, right = constants[at.HOME], constants[at.LEFT_WELL], constants[at.RIGHT_WELL]
    at_home = (lower < home) & (upper > home)
    down, up = x < lower, x > upper
    store(reals, at.ESCAPES, load(reals, at.ESCAPES) + where(at_home & (down | up), 1.0, 0.0))
    new_lower = where(at_home, where(up, home, -np.inf), left)
    new_upper = where(at_home, where(up, np.inf, home), right)
    store(reals, at.WATCH_LOWER, where(down | up, new_lower, lower))
    store(reals, at.WATCH_UPPER, where(down | up, new_upper, upper))


def _mirrored(coupling: sympy.Expr) -> sympy.Expr:
    """A step can overshoot the zero of a root such as √x, which the true path never crosses."""
    return coupling.replace(
        lambda e: e.is_Pow and e.exp.is_positive and e.exp % 1 != 0 and not e.base.is_number,
        lambda e: sympy.Function("abs")(e.base) ** e.exp,
    )


class Writer:
    """The symbols of an equation, and the lines of source that they make."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        states, filters = structure.states, structure.filter
        self.size = len(states.variables)
        self.x = symbols("x", self.size)
        self.xi = symbols("xi", len(filters.variables) if filters else 0)
        self.y = self.x + self.xi
        self.predicted = symbols("p", len(self.y))
        self.z = symbols("z", len((filters or states).noise[0]))
        self.push, self.shift = symbols("u", self.size), symbols("shift", self.size)
        self.dt, self.root_dt, self.sigma, self.gain = sympy.symbols("dt root_dt sigma gain")
        self.constants = symbols("c", len(states.parameters))
        self.filter_constants = symbols("k", len(filters.parameters) if filters else 0)
        self.show = Printer([*self.predicted, *self.y, *self.z, *self.push])
        self.drift, self.noise = [], []
        for part, variables, constants in (
            (states, self.x, self.constants),
            (filters, self.xi, self.filter_constants),
        ):
            if part is not None:
                labels = [*part.variables, *part.parameters]
                names = dict(zip(labels, variables + constants, strict=True))
                self.drift += [expanded(entry, names, variables) for entry in part.drift]
                self.noise += [[expanded(e, names, variables) for e in row] for row in part.noise]
        self.noise[: self.size] = [list(map(_mirrored, row)) for row in self.noise[: self.size]]

    def euler(self, i: int) -> list[sympy.Expr]:
        """The terms of one Euler step of component i."""
        terms = [self.y[i], *(self.dt * term for term in sympy.Add.make_args(self.drift[i]))]
        if i >= self.size:
            kicks = [self.root_dt * z for z in self.z]
        else:
            kicks = [self.sigma * self.dt * xi for xi in self.xi]
            kicks = kicks or [self.sigma * self.root_dt * z for z in self.z]
            pull = self.gain * self.dt
            undelayed = [pull * self.shift[i], -pull * self.x[i]]
            terms += [self.push[i]] if self.structure.delayed else undelayed
        return terms + [g * kick for g, kick in zip(self.noise[i], kicks, strict=True)]

    def corrector(self, i: int) -> str:
        linear = i >= self.size and all(
            sympy.diff(entry, *pair) == 0
            for k in range(self.size, len(self.y))
            for entry in [sympy.Add(*self.euler(k))]
            for pair in [(xi, other) for xi in self.xi for other in self.xi + self.z]
        )
        if linear:
            # Both stages of a linear filter collapse into one short update.
            stage = {self.y[k]: sympy.Add(*self.euler(k)) for k in range(self.size, len(self.y))}
            return self.show(
                sympy.expand((self.y[i] + sympy.Add(*self.euler(i)).xreplace(stage)) / 2)
            )
        stage = dict(zip(self.y, self.predicted, strict=True))
        return f"0.5 * {self.show(self.y[i] + sympy.Add(*self.euler(i)).xreplace(stage))}"

    def read_history(self) -> list[str]:
        return [f"{u} = load(history, slot * {self.size} + {i})" for i, u in enumerate(self.push)]

    def step(self) -> list[str]:
        """The history is a ring of the control's pushes over one step."""
        count = range(len(self.y))
        lines = [f"{self.predicted[i]} = {self.show(sympy.Add(*self.euler(i)))}" for i in count]
        if self.structure.delayed:
            for i, (x, shift) in enumerate(zip(self.x, self.shift, strict=True)):
                push = f"fma({x}, -gain * dt, gain * dt * {shift})"
                lines.append(f"store(history, slot * {self.size} + {i}, {push})")
            lines += ["slot = 0 if slot + 1 == delay_steps else slot + 1", *self.read_history()]
        return [*lines, _assign(self.y, map(self.corrector, count))]

    def preamble(self) -> list[str]:
        named = {self.dt: at.DT, self.root_dt: at.ROOT_DT, self.sigma: at.SIGMA, self.gain: at.GAIN}
        listed = [*self.shift, *self.constants, *self.filter_constants]
        named |= {symbol: at.SHIFT + i for i, symbol in enumerate(listed)}
        return [
            *(f"{symbol} = splat(constants[{index}])" for symbol, index in named.items()),
            *(f"{y} = load(reals, at.STATE + {i})" for i, y in enumerate(self.y)),
        ]

    def advance(self) -> list[str]:
        """Box-Muller gives normals in pairs, so the loop takes two steps at a time."""
        draws = []
        for z in self.z:
            draws += ["bits, a, b, c = sfc64(a, b, c, counter)", "counter += 1"]
            draws.append(f"{z}, spare_{z} = box_muller(bits)")
        loop = [*draws, *self.step(), "if done + 1 == steps: break"]
        loop += [*(f"{z} = spare_{z}" for z in self.z), *self.step()]
        if self.size == 1:
            arrived = "(x0 < load(reals, at.WATCH_LOWER)) | (x0 > load(reals, at.WATCH_UPPER))"
            loop.append(f"if any_lane({arrived}): relabel(reals, constants, x0)")
        generators = {"a": "at.RANDOM_A", "b": "at.RANDOM_B", "c": "at.RANDOM_C"}
        return [
            *self.preamble(),
            *(f"{word} = load(integers, {row})" for word, row in generators.items()),
            "counter, slot = integers[at.COUNTER], integers[at.SLOT]",
            *(self.read_history() if self.structure.delayed else []),
            "for done in range(0, steps, 2):",
            *(f"    {line}" for line in loop),
            *(f"store(reals, at.STATE + {i}, {y})" for i, y in enumerate(self.y)),
            *(f"store(integers, {row}, {word})" for word, row in generators.items()),
            "integers[at.COUNTER], integers[at.SLOT] = counter, slot",
        ]

    def descend(self) -> list[str]:
        """Follow the uncontrolled gradient flow, which is what defines the target's basin."""
        h = sympy.Symbol("h")
        stage = dict(zip(self.x, self.predicted, strict=False))
        steps = [x + h * f for x, f in zip(self.x, self.drift, strict=False)]
        ends = [(x + step.xreplace(stage)) / 2 for x, step in zip(self.x, steps, strict=True)]
        moved = " + ".join(f"abs({p} - {x})" for x, p in stage.items())
        away = " + ".join(f"abs({x} - well[{i}])" for i, x in enumerate(self.x))
        outside = f"({away} > constants[at.CAPTURE_RADIUS])"
        return [
            *self.preamble(),
            "h = splat(constants[at.DESCENT_STEP])",
            f"for _ in range({MAX_DESCENT_STEPS}):",
            "    " + _assign(stage.values(), map(self.show, steps)),
            f"    if not any_lane({outside} & ({moved} > constants[at.REST_DISTANCE])): break",
            "    " + _assign(self.x, map(self.show, ends)),
            f"store(reals, at.OUTSIDE, where({outside}, 1.0, 0.0))",
        ]


def _assign(targets: Iterable[sympy.Symbol], values: Iterable[str]) -> str:
    return f"{', '.join(map(str, targets))} = {', '.join(values)}"


def _function(name: str, arguments: str, body: list[str]) -> Callable[..., Any]:
    source = "\n    ".join([f"def {name}({arguments}):", *body])
    helpers = {"at": at, "relabel": relabel, "sfc64": random.sfc64, "box_muller": random.box_muller}
    return define(source, name, namespace(at.LANES) | helpers)


def stepper(structure: Structure) -> Callable[..., Any]:
    arguments = "steps, delay_steps, reals, integers, history, constants"
    return _function("advance", arguments, Writer(structure).advance())


def descent(structure: Structure) -> Callable[..., Any]:
    return _function("descend", "reals, constants, well", Writer(structure).descend())
