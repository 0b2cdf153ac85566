"""Seeded random models in odd units, and their exact values with white noise.

The models come from a few families of formulas, since each new formula costs a compilation.
Only names of the first release are needed, so the same problems can be put to it.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

import delaywell as dw

# In plain units u, with a well at 0: the drift, the coupling, and the ends of the support.
WELLS = "-u*(1 + p*u + q*u**2)"
FAMILIES = {
    "polynomial": (WELLS, "1 + 0*u", (-math.inf, math.inf)),
    "rational": (f"{WELLS}/(1 + u**2/4 + r*u**4/20)", "1 + 0*u", (-math.inf, math.inf)),
    "bounded": (f"{WELLS}*(1 - r*u**2)", "1 - u**2", (-1, 1)),
    "multiplicative": (f"{WELLS}*(1 + r*u)", "1 + u", (-1, math.inf)),
    "growing noise": (WELLS, "(1 + u**2)**0.5", (-math.inf, math.inf)),
}


@dataclass(frozen=True)
class Case:
    family: str
    shape: dict[str, float]
    sigma: float
    gain: float
    s_cor: float
    delay: float
    length: float
    time: float
    origin: float

    @classmethod
    def drawn(cls, seed: int) -> "Case":
        rng = np.random.default_rng(seed)
        family = list(FAMILIES)[seed % len(FAMILIES)]
        reach = 0.9 if family == "bounded" else 2.5
        barrier = -rng.uniform(0.15, 0.5) * min(reach, 1.8)
        # A second well, a second barrier, a barrier alone, or neither.
        far = rng.choice([1 / (barrier * rng.uniform(1.5, 2.2)), 1 / reach, 0], p=[0.7, 0.15, 0.15])
        p, q = -1 / barrier - far, far / barrier
        if rng.random() < 0.3:
            p, q = 0.0, rng.choice([0, rng.uniform(0, 2)])
        side = 1 if family == "multiplicative" else rng.choice([-1, 1])
        length, time = 10 ** rng.uniform(-15, 15, 2) if rng.random() < 0.7 else (1.0, 1.0)
        return cls(
            family,
            {"p": float(side * p), "q": float(q), "r": float(rng.integers(2))},
            sigma=float(10 ** rng.uniform(-0.8, 0.1)),
            gain=float(rng.choice([0, rng.uniform(0.1, 2)])),
            s_cor=rng.uniform(0.05, 0.4),
            delay=rng.uniform(0.05, 0.4),
            length=float(length),
            time=float(time),
            origin=float(rng.choice([0, rng.uniform(-50, 50)]) * length),
        )

    def problem(self, coloured: bool = False, delayed: bool = False) -> tuple[Any, Any, Any]:
        drift, coupling, _ = (
            str(text).replace("u", "((x - c)/L)") for text in FAMILIES[self.family]
        )
        model = dw.Model(
            drift=f"L/T*({drift})",
            coupling=coupling,
            parameters=self.shape | {"L": self.length, "T": self.time, "c": self.origin},
            target=self.origin,
        )
        noise = dw.Noise(
            self.sigma * self.length / self.time**0.5, coloured * self.s_cor * self.time
        )
        return model, noise, dw.Control(self.gain / self.time, delayed * self.delay * self.time)

    def plain(self, result: Any, error: str = "") -> dict[str, float]:
        """A result's risk, mean and variance in plain units, or their errors."""
        risk, mean, variance = (getattr(result, n + error) for n in ("risk", "mean", "variance"))
        mean = (mean - (0 if error else self.origin)) / self.length
        return {"risk": risk, "mean": mean, "variance": variance / self.length**2}

    @np.errstate(all="ignore")
    def exact(self, ito: bool = False) -> dict[str, float] | None:
        """With white noise and no delay, by the trapezium rule in a coordinate y that has no ends.

        A moment is left out if its tail is too near to diverging for this rule. It is None if
        there is no stationary density.
        """
        drift, coupling, (lower, upper) = FAMILIES[self.family]
        y = np.linspace(-16, 16, 160_001)
        u = np.tanh(y) if upper == 1 else np.expm1(y) if lower == -1 else np.sinh(y)
        f, g = (eval(text, self.shape | {"u": u}) for text in (drift, coupling))
        stretch = np.gradient(u, y) if upper != 1 else np.cosh(y) ** -2.0
        slope = 2 * (f - self.gain * u) * stretch / (self.sigma * g) ** 2
        middle = len(y) // 2
        halves = (cumulative_trapezoid(slope[middle::way], y[middle::way]) for way in (-1, 1))
        log_mass = np.concatenate([next(halves)[::-1], [0], next(halves)])
        log_mass += np.log(stretch / g ** (2 if ito else 1))
        decay = (log_mass[[1000, -1001]] - log_mass[[10, -11]]) / (y[1000] - y[10])
        if decay.min() < 0:
            return None
        mass = np.exp(log_mass - log_mass.max())
        mass /= np.trapezoid(mass, y)
        below = cumulative_trapezoid(mass, y, initial=0)
        above = -cumulative_trapezoid(mass[::-1], y[::-1], initial=0)[::-1]

        roots = np.roots([self.shape["q"], self.shape["p"], 1])
        roots = sorted((r.real for r in roots if not r.imag and lower < r.real < upper), key=abs)
        barriers = roots[:1] if len(roots) == 2 and roots[0] * roots[1] > 0 else roots
        exact = {"risk": sum(np.interp(b, u, below if b < 0 else above) for b in barriers)}
        power = decay[np.isinf([lower, upper])].min(initial=math.inf)
        if decay.min() < 0.7:
            return {}
        if power > 1.7:
            exact["mean"] = np.trapezoid(u * mass, y)
        if not 2 < power < 2.7:
            second = np.trapezoid((u - exact.get("mean", 0)) ** 2 * mass, y)
            exact["variance"] = second if power > 2 else math.inf
        if len(barriers) < len(roots):  # the mean first passage time to the second well
            way = (u - roots[1]) * u < 0
            behind = (above if roots[1] < 0 else below)[way]
            waiting = 2 * behind * (stretch / (self.sigma * g))[way] ** 2 / mass[way]
            exact["escape_rate"] = 1 / np.trapezoid(waiting, y[way])
        return exact
