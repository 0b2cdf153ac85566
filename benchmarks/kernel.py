"""Path-steps a second on one core, binning included, beside each peer at the same step."""

from functools import partial
from importlib import import_module

from benchmarks.measuring import fastest, header, require, row, use_one_core
from benchmarks.problem import panels

PEERS = {True: ("numba", "numpy", "jax"), False: ("diffrax", "jitcsde")}
PATHS = 8192

if __name__ == "__main__":
    use_one_core()
    header("Kernel", "Panel", "Peer", "Its ns a step", "Ours", "Ratio", "Its L1", "Ours")
    for delayed, names in PEERS.items():
        for problem in panels(delayed):
            label = problem.name + ", no delay" * (not delayed)
            error = problem.l1(problem.ours(PATHS, 1))
            per_step = 1e9 / (PATHS * problem.schedule.steps)
            for name in names:
                try:
                    module = import_module(f"benchmarks.peers.with_{name}")
                except ModuleNotFoundError:
                    row(label, name, "not installed", *[""] * 4)
                    continue
                peer = module.simulator(problem, problem.schedule)
                theirs, counts = fastest(partial(peer, PATHS, 1), repeats=2)
                ours = fastest(partial(problem.ours, 16 * PATHS, 1))[0] / 16
                ratio = f"{theirs / ours:.1f}×"
                row(
                    label,
                    name,
                    theirs * per_step,
                    ours * per_step,
                    ratio,
                    problem.l1(counts),
                    error,
                )
                require(problem.l1(counts) < 1.5 * error, f"{name} found another density")
