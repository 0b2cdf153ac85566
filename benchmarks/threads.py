"""Two threads beside one, and beside two processes, which show what the machine allows."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.measuring import header, in_turn, require, row
from benchmarks.problem import panels

PANELS, STEPS = panels(), 10**9


def run(panel: int, threads: int = 1, share: float = 1) -> list[int]:
    problem = PANELS[panel]
    return problem.ours(int(share * STEPS / problem.plan.steps), 0, threads).tolist()


if __name__ == "__main__":
    header("Threads", "Panel", "Seconds on one", "Two threads", "Two processes")
    with ProcessPoolExecutor(2) as pool:
        for panel, problem in enumerate(PANELS):
            require(run(panel) == run(panel, 2), "the counts depend on the threads")
            ways = (
                partial(run, panel),
                partial(run, panel, 2),
                lambda panel=panel: list(pool.map(run, [panel] * 2, [1] * 2, [0.5] * 2)),
            )
            one, two, apart = (seconds for seconds, _ in in_turn(*ways))
            row(problem.name, one, f"{one / two:.2f}×", f"{one / apart:.2f}×")
