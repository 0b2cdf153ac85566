"""Generate an equation's time loop.

Box-Muller gives normals in pairs, so a pass of the loop takes two steps. It draws the next pass's
deviates for the whole block, takes each step a part of the block at a time, and then looks for
arrivals. Drawing ahead lets the CPU overlap the draws with steps that need not wait for them.
So the first pass only draws, and the last only steps.
"""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from delaywell.formulas.symbolic import symbols
from delaywell.montecarlo.kernel import first_passage, parts, random, walls
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel.scheme import Scheme
from delaywell.montecarlo.kernel.spec import KernelSpec
from delaywell.montecarlo.kernel.terms import SymbolicTerms
from delaywell.native.compiler import define
from delaywell.native.printer import namespace

ARGUMENTS = "steps, delay_steps, block_reals, block_integers, block_history, constants"
IN_PARTS = {"load": parts.load, "store": parts.store, "splat": parts.splat}


def function_of(name: str, arguments: str, body: list[str], **own: Any) -> Callable[..., Any]:
    source = "\n    ".join([f"def {name}({arguments}):", *body])
    modules = {
        "at": at,
        "parts": parts,
        "random": random,
        "walls": walls,
        "first_passage": first_passage,
    }
    return define(source, name, namespace(at.LANES) | modules | own)


def loading(variables: Sequence[sympy.Symbol]) -> list[str]:
    return [f"{y} = load(reals, at.STATE + {i})" for i, y in enumerate(variables)]


def indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _coupling_at(scheme: Scheme, place: str) -> str:
    """Of a scalar model."""
    return scheme.show(scheme.noise[0][0].xreplace({scheme.y[0]: sympy.Symbol(f"({place})")}))


def _watch(scheme: Scheme) -> list[str]:
    """Look for arrivals during the steps just taken."""
    spec, lines = scheme.terms.spec, loading(scheme.terms.x)
    if spec.filter:
        return [
            *lines,
            "first_passage.watch_smooth(reals, constants, x0, load(reals, at.EARLIER + taken - 1))",
        ]
    borrowed = "first_passage.borrowed(block_integers, part, now)"
    bridged = _bridged(scheme, "load(reals, at.EARLIER)", "taken", borrowed)
    return [*lines, *scheme.history.read(), *bridged]


def _bridged(scheme: Scheme, origin: str, steps: str, square: str) -> list[str]:
    """Draw whether the path arrived in so many steps from `origin`. `square` is r²."""
    bridge = "reals, constants, x0, reach"
    margin = f"abs(g) * (sigma * constants[at.MARGIN_OF_ONE + {steps} - 1])"
    return [
        f"halfway = first_passage.halfway_to_watch(reals, {origin}, x0)",
        f"g = splat({_coupling_at(scheme, 'halfway')})",
        # The coupling is NaN beyond the range of its formula.
        f"variance = maximum({steps} * dt * sigma * sigma * 0.25 * (g * g), 0.0)",
        f"reach = variance * {square}",
        f"first_passage.watch_averaged({bridge}, {margin})"
        if scheme.terms.spec.averaged
        else f"first_passage.watch_rough({bridge})",
    ]


def _looks_back(scheme: Scheme) -> bool:
    """Whether the watch needs the earlier states, and not only their clearance."""
    spec = scheme.terms.spec
    return spec.watched and (spec.filter is not None or scheme.multiplicative)


def _reflected(scheme: Scheme, step: list[str], square: str) -> list[str]:
    """As `walls` derives. A distance over the coupling half way along it is a clearance.

    Arrivals are drawn from the free path's bridge too, since an exit may lie just before the wall.
    """
    if not scheme.terms.spec.walled:
        return step

    def coupling(distance: str) -> str:
        return f"abs(splat({_coupling_at(scheme, f'fma(0.5, {distance}, wall)')}))"

    return [
        "start = x0",
        *step,
        *_bridged(scheme, "start", "1", f"parts.deviate(integers, {square})"),
        "wall, inwards, variance = walls.nearer(constants, start)",
        f"reach, g = variance * parts.deviate(integers, {square}), {coupling('start - wall')}",
        "before = maximum((start - wall) * inwards * (1.0 / g), 0.0)",
        f"free = (x0 - wall) * inwards * (1.0 / {coupling('x0 - wall')})",
        "touched = (4.0 * before * free < reach) | (free < 0.0)",
        "if any_lane(touched):",
        "    away = inwards * walls.pushed(before, free, reach)",
        f"    x0 = where(touched, fma(away, {coupling('away * g')}, wall), x0)",
        "x0 = walls.inside(constants, start, x0)",
        "first_passage.note_clearance(reals, x0)",
    ]


def _in_parts(lines: list[str]) -> list[str]:
    pointers = [f"{name} = offset(block_{name}, part)" for name in ("reals", "integers", "history")]
    return ["for part in range(0, at.LANES, at.PART):", *indented(pointers + lines)]


def _step(scheme: Scheme) -> list[str]:
    """Of one part."""
    spec = scheme.terms.spec
    averages = symbols("xi", scheme.columns * spec.averaged)
    state = [*scheme.y, *averages]
    fresh = [
        f"{z} = parts.deviate(integers, now + {2 * k} + second)" for k, z in enumerate(scheme.z)
    ]
    return [
        "slot, step = first_slot, first_step",
        *loading(state),
        *["store(reals, at.EARLIER + second, x0)"] * _looks_back(scheme),
        *_reflected(scheme, [*fresh, *scheme.step()], f"now + {2 * len(scheme.z)} + second"),
        *(f"store(reals, at.STATE + {i}, {y})" for i, y in enumerate(state)),
    ]


def stepper(spec: KernelSpec) -> Callable[..., Any]:
    scheme = Scheme(SymbolicTerms(spec))
    keep = "random.keep(block_integers, ahead + {}, random.{}(random.next_bits(block_integers)))"
    draws = [
        f"for number in range(0, {2 * len(scheme.z)}, 2):",
        *indented([keep.format("number", "box_muller")]),
        *[keep.format(2 * len(scheme.z), "squared_radii")] * spec.walled,
    ]
    loop = [
        "now, ahead = ahead, at.PASS_ROWS - ahead",
        "if done + 2 < steps:",
        *indented(draws),
        "if done < 0:",
        "    continue",
        "taken = min(steps - done, 2)",
        "for second in range(taken):",
        *indented(["first_slot, first_step = slot, step", *_in_parts(_step(scheme))]),
    ]
    entry = []
    if scheme.history.handed:
        entry += _in_parts([*scheme.history.read(), *scheme.history.hand_on()])
    if spec.watched and not spec.walled:
        entry.append("watching = first_passage.has_ends(block_reals)")
        loop += ["if watching:", *indented(_in_parts(_watch(scheme)))]
    if spec.watched and not spec.filter:
        entry += _in_parts(["first_passage.note_clearance(reals, load(reals, at.STATE))"])
    body = [
        *scheme.terms.preamble(),
        *scheme.history.preamble(),
        "slot, step = block_integers[at.SLOT], block_integers[at.STEP]",
        *entry,
        "ahead = 0",
        "for done in range(-2, steps, 2):",
        *indented(loop),
        "block_integers[at.SLOT], block_integers[at.STEP] = slot, step",
    ]
    return function_of("advance", ARGUMENTS, body, **IN_PARTS)
