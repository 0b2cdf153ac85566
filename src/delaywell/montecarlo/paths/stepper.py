"""Generate the two kernels that are an equation's own: its time loop, and its descent."""

from collections.abc import Callable
from typing import Any

import sympy

from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.paths import random, watch
from delaywell.montecarlo.paths.equation import Structure
from delaywell.montecarlo.paths.scheme import Writer, assign
from delaywell.native.compiler import define
from delaywell.native.printer import namespace

MAX_DESCENT_STEPS = 20_000


def _function(name: str, arguments: str, body: list[str]) -> Callable[..., Any]:
    source = "\n    ".join([f"def {name}({arguments}):", *body])
    helpers = {"at": at, "watch": watch, "sfc64": random.sfc64, "box_muller": random.box_muller}
    return define(source, name, namespace(at.LANES) | helpers)


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _watch(writer: Writer, steps: int) -> list[str]:
    """Look for arrivals during the last one or two steps."""
    if not writer.structure.watched:
        return []
    if writer.structure.filter:
        return ["watch.watch_smooth(reals, constants, x0, midway)"]
    coupling = writer.noise[0][0].xreplace({writer.x[0]: writer.predicted[0]})
    return [
        "p0 = watch.halfway_to_watch(reals, 0.5 * (origin + x0))",
        f"g = sigma * {writer.show(coupling)}",
        f"clear = watch.watch_rough(reals, constants, x0, clear, {steps} * dt * g * g)",
    ]


def stepper(structure: Structure) -> Callable[..., Any]:
    """Box-Muller gives normals in pairs, so the loop takes two steps at a time."""
    writer = Writer(structure)
    rough = structure.watched and structure.filter is None
    loop = []
    for z in writer.z:
        loop += ["bits, a, b, c = sfc64(a, b, c, counter)", "counter += 1"]
        loop.append(f"{z}, spare_{z} = box_muller(bits)")
    if rough:
        loop += ["origin = x0", "watch.lend(reals, z0, spare_z0)"]
    loop += [*writer.step(), "midway = x0", "if done + 1 == steps:"]
    loop += _indented([*_watch(writer, 1), "break"])
    loop += [*(f"{z} = spare_{z}" for z in writer.z), *writer.step(), *_watch(writer, 2)]

    generators = {"a": "at.RANDOM_A", "b": "at.RANDOM_B", "c": "at.RANDOM_C"}
    body = [
        *writer.preamble(),
        *(f"{word} = load(integers, {row})" for word, row in generators.items()),
        "counter, slot = integers[at.COUNTER], integers[at.SLOT]",
        *writer.read_history(),
        *(["clear = watch.clearance(reals, x0)"] if rough else []),
        "for done in range(0, steps, 2):",
        *_indented(loop),
        *(f"store(reals, at.STATE + {i}, {y})" for i, y in enumerate(writer.y)),
        *(f"store(integers, {row}, {word})" for word, row in generators.items()),
        "integers[at.COUNTER], integers[at.SLOT] = counter, slot",
    ]
    return _function("advance", "steps, delay_steps, reals, integers, history, constants", body)


def descent(structure: Structure) -> Callable[..., Any]:
    """Follow the uncontrolled gradient flow, which is what defines the target's basin.

    A lane is done when it is in the target's well, at rest elsewhere, or running away.
    """
    writer, h = Writer(structure), sympy.Symbol("h")
    stage = dict(zip(writer.x, writer.predicted, strict=False))
    steps = [x + h * f for x, f in zip(writer.x, writer.drift, strict=False)]
    ends = [(x + step.xreplace(stage)) / 2 for x, step in zip(writer.x, steps, strict=True)]
    moved = " + ".join(f"abs({p} - {x})" for x, p in stage.items())
    away = " + ".join(f"abs({x} - well[{i}])" for i, x in enumerate(writer.x))
    undecided = "(away > radius) & (away < far) & (moved > constants[at.REST_DISTANCE])"
    body = [
        *writer.preamble(),
        "h, radius = splat(constants[at.DESCENT_STEP]), constants[at.CAPTURE_RADIUS]",
        f"away = {away}",
        "far = 10.0 * away + 200.0 * radius",
        f"for _ in range({MAX_DESCENT_STEPS}):",
        *_indented(
            [
                assign(stage.values(), map(writer.show, steps)),
                f"moved = {moved}",
                f"if not any_lane({undecided}): break",
                assign(writer.x, map(writer.show, ends)),
                f"away = {away}",
            ]
        ),
        "store(reals, at.OUTSIDE, where(away <= radius, 0.0, 1.0))",
    ]
    return _function("descend", "reals, constants, well", body)
