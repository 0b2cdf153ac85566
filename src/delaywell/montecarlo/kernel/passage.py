"""The compiled loops of `first_passage`: move an ensemble of paths, and forecast where they go.

Between calls a path is a row of `paths`: its state, its filter's, and then its history. A call
copies 32 rows at a time into a block, and has the equation's own stepper advance them. All paths
share one clock, and the generators run on from block to block, so that copies of a path part ways.
"""

from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.kernel.driver import advance
from delaywell.montecarlo.kernel.random import load, seed, splat
from delaywell.native.compiler import inlined
from delaywell.native.lanes import Pointer, any_lane, call, fma, minimum, offset, store


@inlined
def _fill_lane(rows: Pointer, lane: int, values: Pointer, count: int) -> None:
    for row in range(count):
        rows[row * at.LANES + lane] = values[row]


def move(
    count: int,
    parents: Pointer,
    pieces: int,
    steps: Pointer,
    entries: Pointer,
    settings: Pointer,
    constants: Pointer,
    reals: Pointer,
    integers: Pointer,
    history: Pointer,
    paths: Pointer,
    moved: Pointer,
    survived: Pointer,
) -> None:
    """Row n of `moved` is the row `parents[n]` of `paths`, after `steps[k]` for each piece k.

    `survived[n]` is the number of pieces through which it stayed safe. A stage touches little of a
    long history, so `entries` lists the rows that it reads, and then those that it writes.
    """
    size, reads = settings[at.STATES] + settings[at.FILTERS], settings[at.READS]
    width = size + settings[at.STATES] * settings[at.DELAY_STEPS]
    state = offset(reals, at.STATE * at.LANES)
    if not integers[at.COUNTER]:
        seed(integers, settings[at.KEY], 0)
    for base in range(0, count, at.LANES):
        used = min(count - base, at.LANES)
        for lane in range(at.LANES):
            path = offset(paths, parents[base + min(lane, used - 1)] * width)
            _fill_lane(state, lane, path, size)
            for k in range(reads):
                history[entries[k] * at.LANES + lane] = path[size + entries[k]]
            if lane < used:
                copy = offset(moved, (base + lane) * width)
                for column in range(size, width):
                    copy[column] = path[column]
        integers[at.STEP] = settings[at.FIRST_STEP]
        integers[at.SLOT] = settings[at.FIRST_STEP] % max(settings[at.DELAY_STEPS], 1)
        store(reals, at.WATCH_LOWER, splat(constants[at.LOWER_EXIT]))
        store(reals, at.WATCH_UPPER, splat(constants[at.UPPER_EXIT]))
        store(reals, at.ESCAPES, splat(0.0))
        for piece in range(pieces):
            advance(settings, steps[piece], reals, integers, history, constants)
            for lane in range(used):
                survived[base + lane] += reals[at.ESCAPES * at.LANES + lane] == 0.0
            if not any_lane(load(reals, at.ESCAPES) < 0.5):
                break
        for lane in range(used):
            path = offset(moved, (base + lane) * width)
            for row in range(size):
                path[row] = state[row * at.LANES + lane]
            for k in range(reads, reads + settings[at.WRITES]):
                path[size + entries[k]] = history[entries[k] * at.LANES + lane]


def forecast(
    count: int,
    settings: Pointer,
    constants: Pointer,
    reals: Pointer,
    integers: Pointer,
    history: Pointer,
    paths: Pointer,
    entries: Pointer,
    lines: Pointer,
    least: Pointer,
) -> None:
    """Lower `least` to each branch's least distance, now and at the leads, along the drift alone.

    A distance is a + b u for the branch's coordinate u, and `lines` holds (a, b) by lead and
    branch. `constants` are those of a longer step without noise, whose history is made of the
    paths' own `entries`. `least` has a row for each branch, and is padded to whole blocks.
    """
    states, branches = settings[at.STATES], settings[at.BRANCHES]
    size, delay_steps = states + settings[at.FILTERS], settings[at.FORECAST_DELAY_STEPS]
    width, blocks = size + states * settings[at.DELAY_STEPS], (count - 1) // at.LANES + 1
    memory = reals, integers, history, constants
    for block in range(blocks):
        for lane in range(at.LANES):
            path = offset(paths, min(block * at.LANES + lane, count - 1) * width)
            _fill_lane(offset(reals, at.STATE * at.LANES), lane, path, size)
            for row in range(delay_steps * states):
                history[row * at.LANES + lane] = path[entries[row]]
        integers[at.STEP] = integers[at.SLOT] = 0
        for lead in range(settings[at.LEADS] + 1):
            if lead:
                call(settings[at.STEPPER], (settings[at.LEAD_STEPS], delay_steps, *memory))
            for branch in range(branches):
                call(settings[at.BRANCH_KERNELS + branch], (reals, integers, constants))
                line, row = offset(lines, 2 * (lead * branches + branch)), branch * blocks + block
                distance = fma(load(reals, at.COORDINATE), line[1], line[0])
                store(least, row, minimum(distance, load(least, row)))  # which passes over a NaN
