"""Copies wait on a stack, and take any lane that falls free, along with its generator.

The equation is autonomous, so walkers need no common clock, and one block serves a whole family.
"""

from typing import NamedTuple

from delaywell.montecarlo.paths import layout as at
from delaywell.montecarlo.rare.kernel import layout as my
from delaywell.native.compiler import kernel
from delaywell.native.lanes import Pointer, offset

ROW = at.LANES  # from one of a lane's numbers to its next


class Stack(NamedTuple):
    settings: Pointer
    counters: Pointer
    marks: Pointer
    history: Pointer
    integers: Pointer
    entries: Pointer  # the first LANES are the starts of roots


@kernel
def split(stack: Stack, lane: int, level: int) -> None:
    """Raise a walker to `level`, and save it for its copies, with the oldest history first.

    With no room on the stack the walker keeps its weight, which biases nothing.
    """
    settings, counters, marks = stack.settings, stack.counters, offset(stack.marks, lane)
    rows, ring = my.MARKS + settings[my.PATH_ROWS], settings[my.RING_ROWS]
    if at.LANES + counters[my.WAITING] == settings[my.STACK_SIZE]:
        return
    saved = offset(stack.entries, (at.LANES + counters[my.WAITING]) * (rows + ring))
    counters[my.WAITING] += 1
    counters[my.SPLITS] += 1
    counters[my.RISES] += level - int(marks[my.LEVEL * ROW])
    marks[my.SPLIT_FROM * ROW], marks[my.COPIES * ROW] = marks[my.LEVEL * ROW], 0
    marks[my.LEVEL * ROW] = level
    for row in range(rows):
        saved[row] = marks[row * ROW]
    oldest = stack.integers[at.SLOT]
    for row in range(oldest, ring):
        saved[rows + row - oldest] = stack.history[row * ROW + lane]
    for row in range(oldest):
        saved[rows + ring + row - oldest] = stack.history[row * ROW + lane]


@kernel
def refill(stack: Stack, lane: int) -> bool:
    """Give a lane a waiting copy, or else a new root, if there is one."""
    settings, counters, marks = stack.settings, stack.counters, offset(stack.marks, lane)
    rows, ring = my.MARKS + settings[my.PATH_ROWS], settings[my.RING_ROWS]
    if counters[my.WAITING]:
        saved = offset(stack.entries, (at.LANES + counters[my.WAITING] - 1) * (rows + ring))
        # A rise of several levels makes one copy born at the first, two at the next, and so on.
        copies, rise = int(saved[my.COPIES]) + 1, 1
        while copies >> rise:
            rise += 1
        saved[my.COPIES], saved[my.BIRTH] = copies, saved[my.SPLIT_FROM] + rise
        if (copies + 1) >> int(saved[my.LEVEL] - saved[my.SPLIT_FROM]):
            counters[my.WAITING] -= 1
    elif counters[my.STARTED] < settings[my.ROOTS]:
        saved = offset(stack.entries, counters[my.STARTED] % at.LANES * (rows + ring))
        saved[my.ROOT] = counters[my.STARTED]
        counters[my.STARTED] += 1
    else:
        marks[my.LEVEL * ROW], marks[my.WEIGHT * ROW], marks[my.ALARM * ROW] = my.IDLE, 0, 0
        return False
    for row in range(rows):
        marks[row * ROW] = saved[row]
    oldest = stack.integers[at.SLOT]
    for row in range(oldest, ring):
        stack.history[row * ROW + lane] = saved[rows + row - oldest]
    for row in range(oldest):
        stack.history[row * ROW + lane] = saved[rows + ring + row - oldest]
    return True
