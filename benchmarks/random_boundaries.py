"""Hold the simulations against quadrature, on seeded random models with singular ends.

The couplings are powers and √(u (1 - u)), and the drifts have poles or inflows, on both sides of
each of Feller's thresholds. Models are mirrored, shifted and scaled, and have one safe edge or two.
A check is *right* if its numbers agree, *refused* if the method raises an error or warns in place
of agreeing, and *wrong* otherwise.

`python -m benchmarks.random_boundaries 40 60` runs those seeds alone.
"""

import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

import delaywell as dw
from benchmarks.measuring import header, row

MODELS = 300
VERDICTS = ("right", "refused", "wrong")
# In the distance u from the end: the drift, the coupling, and the choices of the power p.
FAMILIES = {
    "power": ("b + u*(1 - u)", "u**p", (0.3, 0.45, 0.5, 0.5, 0.6, 0.75, 0.9, 1, 1)),
    "allele": ("b*(m - u) + r*u*(1 - u)*(m - u)", "(u*(1 - u))**0.5", (0.5,)),
    "pole": ("b/u - u - r*u**3", "1 + 0*u", (0,)),
    "fast": ("1 - u", "u**p", (1.25, 1.5, 2)),
}
IN_TURN = ("power", "allele", "power", "pole", "power", "fast")


@dataclass(frozen=True)
class Case:
    family: str
    shape: dict[str, float]
    sigma: float
    ito: bool
    shares: tuple[float, float]  # of the mass beyond each edge, or 0 for none
    unit: float  # negative for a mirrored model
    origin: float

    @classmethod
    def drawn(cls, seed: int) -> "Case":
        rng = np.random.default_rng(seed)
        family = IN_TURN[seed % len(IN_TURN)]
        inflow = 10 ** rng.uniform(-1.3, 0.3) * (family == "pole" or rng.random() < 0.7)
        shape = {"b": inflow, "m": rng.uniform(0.2, 0.8), "p": rng.choice(FAMILIES[family][2])}
        shape["r"] = 6.0 if family == "allele" and not inflow else float(rng.integers(2))
        sides = [(1, 0), (0, 1), (0, 1), (1, 1)][rng.integers(4)]
        shares = 10 ** rng.uniform([-3, -8], [-1, -1]) * sides
        return cls(
            family,
            {name: float(value) for name, value in shape.items()},
            sigma=float(rng.uniform(0.3, 1.3)),
            ito=bool(rng.random() < 0.7),
            shares=(float(shares[0]), float(shares[1])),
            unit=float(rng.choice([-1, 1]) * 10 ** rng.choice([0, rng.uniform(-3, 3)])),
            origin=float(rng.choice([0, round(rng.uniform(-5, 5), 2)])),
        )

    @cached_property
    def chain(self) -> "Chain":
        return Chain(self)

    def x(self, u: float) -> float:
        return self.origin * abs(self.unit) + self.unit * u

    def problem(self) -> tuple[dw.Model, dw.Noise]:
        drift, coupling = (it.replace("u", "((x - c)/L)") for it in FAMILIES[self.family][:2])
        edges = [None if u is None else self.x(u) for u in self.chain.edges]
        model = dw.Model(
            drift=f"L*({drift})",
            coupling=coupling,
            parameters=self.shape | {"L": self.unit, "c": self.x(0)},
            target=self.x(self.chain.well),
            safe=tuple(edges[:: 1 if self.unit > 0 else -1]),
        )
        calculus = "ito" if self.ito else "stratonovich"
        return model, dw.Noise(self.sigma * abs(self.unit), calculus=calculus)


class Chain:
    """The diffusion as a birth and death chain, from its speed and scale measures.

    The grid is even in the logarithm or the logit of u, so it follows the ends over many decades.
    """

    @np.errstate(all="ignore")
    def __init__(self, case: Case) -> None:
        drift, coupling, _ = FAMILIES[case.family]
        bounded, inflow, p = case.family == "allele", case.shape["b"], case.shape["p"]
        lowest, highest = (-6, 30) if case.family == "fast" else (-70, 34 if bounded else 4)
        y, step = np.linspace(lowest, highest, 2 * 400 * (highest - lowest) + 1, retstep=True)
        u = 1 / (1 + np.exp(-y)) if bounded else np.exp(y)
        stretch = u / (1 + np.exp(y)) if bounded else u
        f, g = (eval(text, case.shape | {"u": u}) for text in (drift, coupling))
        g = np.sqrt(stretch) if bounded else g
        rise = (2 * f * stretch / (case.sigma * g) ** 2)[1::2] * 2 * step
        home = np.flatnonzero((f[:-2:2] > 0) & (f[2::2] <= 0))[0]
        level = np.concatenate([-np.cumsum(rise[:home][::-1])[::-1], [0], np.cumsum(rise[home:])])
        level -= np.log(g[::2]) * (2 if case.ito else 1)
        kept = level > -600
        kept &= np.cumsum(~kept) == np.cumsum(~kept)[home]
        self.u, self.home = u[::2][kept], home - int(kept.argmax())
        self.mass = np.exp(level[kept]) * stretch[::2][kept] * 2 * step
        # The flux between two neighbours, for a unit difference of their share of that mass.
        passing = np.log((case.sigma * g[::2]) ** 2 / (4 * step * stretch[::2]))[kept] + level[kept]
        self.conductance = np.exp((passing[1:] + passing[:-1]) / 2)
        self.well = float(self.u[self.home])
        extinct = case.ito and not inflow and case.family in ("power", "allele")
        self.absorbs = bool(extinct and p < 1)
        self.lost = self.absorbs or bool(extinct and case.sigma**2 >= 2)
        # Where paths are lost, an edge is put by the mass of those that stay near the well.
        mass = self.mass * (
            (self.u > 0.01) & (self.u < 0.99 if bounded else True) | (not self.lost)
        )
        below, above = np.cumsum(mass) / mass.sum(), np.cumsum(mass[::-1])[::-1] / mass.sum()
        lower = max(int((below < case.shares[0]).sum()), int((self.u < 0.02).sum()))
        upper = min(
            int((above > case.shares[1]).sum()), int((self.u < (0.98 if bounded else 40)).sum())
        )
        self.first = min(lower, self.home - 40) if case.shares[0] else None
        self.last = max(upper, self.home + 40) if case.shares[1] else None
        self.edges = [None if k is None else float(self.u[k]) for k in (self.first, self.last)]
        self.bounded = bounded
        # Nearer to an end than this, the chain's rates would swamp a time step's rounding.
        self.nearest = max(1e-12, 1e-8 ** (1 / (2 - 2 * p))) if p < 1 else 1e-12

    @property
    def unsafe(self) -> Any:
        """1 beyond an edge, and a half on it."""
        place = np.arange(len(self.u))
        below = 0 if self.first is None else np.clip(self.first - place + 0.5, 0, 1)
        return below + (0 if self.last is None else np.clip(place - self.last + 0.5, 0, 1))

    def risk(self) -> float:
        return float(self.mass @ self.unsafe / self.mass.sum())

    def escape_rate(self) -> float:
        """One over the mean time from the well to an edge, or to an end that absorbs."""
        first = 0 if self.first is None else self.first
        last = len(self.u) - 1 if self.last is None else self.last
        resistance = 1 / self.conductance[first:last]
        below, above = (
            np.append(0, np.cumsum(resistance)),
            np.append(np.cumsum(resistance[::-1])[::-1], 0),
        )
        sides = [
            np.minimum(side, side[self.home - first])
            for side, ends in (
                (below, self.first is not None or self.absorbs),
                (above, self.last is not None or (self.absorbs and self.bounded)),
            )
            if ends
        ]
        green = sides[0] if len(sides) == 1 else sides[0] * sides[1] / below[-1]
        return float(1 / (green @ self.mass[first : last + 1]))

    def expected(self, values: Any, duration: float) -> float:
        """After this time from the well, by the backward equation with Richardson's rule."""
        kept = np.flatnonzero(
            (self.u > self.nearest) & (1 - self.u > self.nearest if self.bounded else self.u < 1e4)
        )
        first, last = kept[0], kept[-1]
        mass, links = self.mass[first : last + 1].copy(), self.conductance[first:last]
        mass[0], mass[-1] = self.mass[: first + 1].sum(), self.mass[last:].sum()
        up, down = np.append(links, 0) / mass, np.append(0, links) / mass
        up[0] *= not self.absorbs
        down[-1] *= not (self.absorbs and self.bounded)

        def after(steps: int) -> float:
            h, found = duration / steps, values[first : last + 1]
            bands = np.array([np.roll(-h * up, 1), 1 + h * (up + down), np.roll(-h * down, -1)])
            for _ in range(steps):
                found = solve_banded((1, 1), bands, found, check_finite=False)
            return float(found[self.home - first])

        return 2 * after(60) - after(30)


def _off(name: str, found: float, error: float, exact: float, share: float) -> list[str]:
    """Off by more than this share and four standard errors. A number that is withheld is too."""
    if abs(found - exact) <= share * abs(exact) + 4 * error:
        return []
    return [f"The {name} is {found:.5g} ± {error:.2g}, not {exact:.5g}."]


def _stationary(case: Case, result: Any, least: float, share: float) -> list[str]:
    chain, faults = case.chain, []
    if chain.lost and result.stationary:
        faults.append("There is no stationary density.")
    elif not chain.lost and chain.risk() > least:
        faults += _off("risk", result.risk, result.risk_stderr, chain.risk(), share)
    guarded = chain.first is not None and (chain.last is not None or not chain.bounded)
    counted = not chain.lost or guarded or (chain.absorbs and isinstance(result, dw.RareEvents))
    if counted and (rate := chain.escape_rate()) > least:
        faults += _off("rate", result.escape_rate, result.escape_rate_stderr, rate, share + 0.01)
    return faults


def rare(case: Case) -> list[str]:
    return _stationary(case, dw.simulate_rare(*case.problem(), rtol=0.1, threads=1), 1e-14, 0.01)


def simulation(case: Case) -> list[str]:
    return _stationary(case, dw.simulate(*case.problem(), paths=2048, threads=1), 2e-3, 0.005)


def snapshots(case: Case) -> list[str]:
    chain, (model, noise) = case.chain, case.problem()
    seen = dw.snapshots(model, noise, times=[2], mean=model.target, paths=8192, threads=1)
    faults = []
    if (risk := chain.expected(chain.unsafe, 2)) > 2e-3:
        faults += _off("risk", seen.risk[0], seen.risk_stderr[0], risk, 0.005)
    if case.family != "fast":  # whose moments rest on its tail
        mean, error = (seen.mean[0] - case.x(0)) / case.unit, seen.mean_stderr[0] / abs(case.unit)
        faults += _off("mean", mean, error, chain.expected(chain.u, 2), 0.003)
    return faults


Check = Callable[[Case], list[str]]
TITLES: dict[Check, str] = {
    rare: "`simulate_rare`",
    simulation: "`simulate`",
    snapshots: "`snapshots`",
}


def checks_of(seed: int) -> tuple[Check, Check]:
    return rare, (simulation, snapshots)[seed // len(IN_TURN) % 2]


def judged(check: Check, case: Case) -> tuple[str, str]:
    """A verdict, and what was found and said. Only a warning that withholds a number refuses it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            faults = check(case)
        except (dw.InputError, dw.SolverError) as error:
            return "refused", str(error)
    said = [str(w.message) for w in caught if w.category is dw.ValidityWarning]
    withheld = all(" is nan " in fault for fault in faults) or any("burn" in it for it in said)
    return ("refused" if said and withheld else "wrong") if faults else "right", " ".join(
        faults + said
    )


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:] or [str(MODELS)]))
    counts: dict[Check, Counter[str]] = {check: Counter() for check in TITLES}
    slowest = dict.fromkeys(TITLES, 0.0)
    for seed in seeds:
        for check in checks_of(seed):
            start = time.process_time()
            verdict, said = judged(check, Case.drawn(seed))
            seconds = time.process_time() - start
            counts[check][verdict] += 1
            slowest[check] = max(slowest[check], seconds)
            if verdict != "right" or seconds > 10:
                print(
                    f"Seed {seed}, {check.__name__}: {verdict} in {seconds:.0f} s. {said}",
                    file=sys.stderr,
                )
    header(
        f"{len(seeds)} models with singular ends",
        "Method",
        "Cases",
        *map(str.title, VERDICTS),
        "Most seconds",
    )
    for check, count in counts.items():
        row(TITLES[check], count.total(), *(count[verdict] for verdict in VERDICTS), slowest[check])
    sys.exit("A number is wrong." if any(count["wrong"] for count in counts.values()) else 0)
