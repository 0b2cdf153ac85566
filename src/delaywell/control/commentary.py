"""What a long search tells whoever is watching."""

import sys
import time

from delaywell.progress import QUIET_SECONDS

USUAL_STEPS = 15  # solutions and simulations in one search


class Commentary:
    """A line on stderr for each gain. A bar would clash with those of the simulations."""

    def __init__(self, shown: bool, task: str) -> None:
        self.shown, self.task = shown, task
        self.start = time.monotonic()
        self.waiting: list[str] = []  # a search that ends soon shows nothing
        self.begun = False

    def __call__(self, gain: float, risk: str) -> None:
        self.waiting.append(f"  gain {gain:<8g} risk {risk}")
        spent = time.monotonic() - self.start
        if not self.shown or spent < QUIET_SECONDS:
            return
        if not self.begun:
            seconds = spent / len(self.waiting) * USUAL_STEPS
            cost = f"about {USUAL_STEPS} solutions and simulations, or {seconds:.0f} s at this pace"
            self.waiting.insert(0, f"{self.task}: {cost}.")
        print(*self.waiting, sep="\n", file=sys.stderr, flush=True)
        self.waiting, self.begun = [], True
