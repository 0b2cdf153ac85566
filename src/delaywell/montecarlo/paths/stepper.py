"""Generate an equation's time loop."""

from collections.abc import Callable
from typing import Any

import sympy

from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths import random, walls, watch
from delaywell.montecarlo.paths.scheme import Scheme
from delaywell.montecarlo.paths.structure import Structure
from delaywell.montecarlo.paths.terms import Terms
from delaywell.native.compiler import define
from delaywell.native.printer import namespace

DRAW = ["bits, a, b, c = random.sfc64(a, b, c, counter)", "counter += 1"]


def function_of(name: str, arguments: str, body: list[str]) -> Callable[..., Any]:
    source = "\n    ".join([f"def {name}({arguments}):", *body])
    modules = {"at": at, "random": random, "walls": walls, "watch": watch}
    return define(source, name, namespace(at.LANES) | modules)


def indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _coupling_at(scheme: Scheme, place: str) -> str:
    """Of a scalar model."""
    return scheme.show(scheme.noise[0][0].xreplace({scheme.y[0]: sympy.Symbol(f"({place})")}))


def _watch(scheme: Scheme, steps: int) -> list[str]:
    """Look for arrivals during the last one or two steps."""
    structure = scheme.terms.structure
    if not structure.watched:
        return []
    if structure.filter:
        return ["watch.watch_smooth(reals, constants, x0, midway)"]
    bridge = f"reals, constants, x0, clear, {steps} * dt * g * g"
    margin = f"abs(g) * constants[{at.MARGIN_OF_ONE if steps == 1 else at.MARGIN_OF_TWO}]"
    return [
        "halfway = watch.halfway_to_watch(reals, 0.5 * (origin + x0))",
        f"g = sigma * {_coupling_at(scheme, 'halfway')}",
        f"clear = watch.watch_averaged({bridge}, {margin})"
        if structure.averaged
        else f"clear = watch.watch_rough({bridge})",
    ]


def _reflected(scheme: Scheme, step: list[str], square: str) -> list[str]:
    """As `walls` derives. A distance over the coupling half way along it is a clearance."""
    if not scheme.terms.structure.reflecting:
        return step

    def coupling(distance: str) -> str:
        return f"abs(splat({_coupling_at(scheme, f'fma(0.5, {distance}, wall)')}))"

    return [
        "start = x0",
        *step,
        "wall, inwards, variance = walls.nearer(constants, start)",
        f"reach, g = variance * {square}, {coupling('start - wall')}",
        "before = maximum((start - wall) * inwards * (1.0 / g), 0.0)",
        f"free = (x0 - wall) * inwards * (1.0 / {coupling('x0 - wall')})",
        "touched = (4.0 * before * free < reach) | (free < 0.0)",
        "if any_lane(touched):",
        "    away = inwards * walls.pushed(before, free, reach)",
        f"    x0 = where(touched, fma(away, {coupling('away * g')}, wall), x0)",
        "x0 = walls.inside(constants, x0)",
    ]


def stepper(structure: Structure) -> Callable[..., Any]:
    """Box-Muller gives normals in pairs, so the loop takes two steps at a time."""
    scheme = Scheme(Terms(structure))
    bridged, step = structure.watched and structure.filter is None, scheme.step()
    loop = []
    for z in scheme.z:
        loop += [*DRAW, f"{z}, spare_{z} = random.box_muller(bits)"]
    if structure.reflecting:
        loop += [*DRAW, "square, spare_square = random.squared_radii(bits)"]
    if bridged:
        loop += ["origin = x0", "watch.lend(reals, z0, spare_z0)"]
    loop += [*_reflected(scheme, step, "square"), "midway = x0", "if done + 1 == steps:"]
    loop += indented([*_watch(scheme, 1), "break"])
    loop += [f"{z} = spare_{z}" for z in scheme.z]
    loop += [*_reflected(scheme, step, "spare_square"), *_watch(scheme, 2)]

    generators = {"a": "at.RANDOM_A", "b": "at.RANDOM_B", "c": "at.RANDOM_C"}
    averages = [f"xi{column}" for column in range(scheme.columns * structure.averaged)]
    body = [
        *scheme.terms.preamble(),
        *(f"{xi} = load(reals, at.STATE + {i})" for i, xi in enumerate(averages, scheme.size)),
        *(f"{word} = load(integers, {row})" for word, row in generators.items()),
        "counter = integers[at.COUNTER]",
        *scheme.history.preamble(),
        *(["clear = watch.clearance(reals, x0)"] if bridged else []),
        "for done in range(0, steps, 2):",
        *indented(loop),
        *(f"store(reals, at.STATE + {i}, {y})" for i, y in enumerate([*scheme.y, *averages])),
        *(f"store(integers, {row}, {word})" for word, row in generators.items()),
        "integers[at.COUNTER] = counter",
        *scheme.history.ending(),
    ]
    return function_of("advance", "steps, delay_steps, reals, integers, history, constants", body)
