"""Rare events with exact values, at singular boundaries and in several variables.

The values at boundaries are closed forms or quadratures. Those of several variables come from the
backward equation on a grid (Maier-Stein), the first eigenvalue of Kramers' equation (inertia),
Boltzmann's density, Lyapunov's equation and Gaussian spectra, Au and Beck's importance sampler (the
rates of linear oscillators), and quadrature in the radius (the limit cycle). They were computed
without delaywell, and are good to 1%.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import delaywell as dw

N, C = dw.Noise, dw.Control


class Case(NamedTuple):
    posed: Callable[[], tuple[Any, ...]]  # the arguments of `simulate_rare`, built when needed
    risk: float | None = None
    escape_rate: float | None = None


def ito(sigma: float) -> dw.Noise:
    return N(sigma, calculus="ito")


def model(drift: str, coupling: str, target: float, safe: Any = None) -> dw.Model:
    return dw.Model(drift=drift, coupling=coupling, target=target, safe=safe)


def maier_stein(b: float) -> dw.System:
    drift = ["x - x^3 - b*x*y^2", "-(1 + x^2)*y"]
    return dw.System(
        drift=drift, variables=["x", "y"], target=[-1, 0], safe="x < 0", parameters={"b": b}
    )


def oscillator(
    force: str, target: float, safe: str | None, noise: Any = (1,), **parameters: float
) -> dw.System:
    return dw.System(
        drift=["v", force],
        variables=["x", "v"],
        coupling=[[0] * len(noise), noise],
        target=[target, 0],
        safe=safe,
        parameters=parameters,
    )


def double_well(damping: float, tilt: float = 0, safe: str | None = None) -> dw.System:
    return oscillator("x - x^3 - c*v + f", 1, safe, c=damping, f=tilt)


def roll(edge: float, noise: Any = (1,)) -> dw.System:
    force = "-0.2*v - x - kp*x(t - tau) - kd*v(t - tau)"
    return oscillator(force, 0, "abs(x) < edge", noise, kp=0.2, kd=0.6, tau=0.4, edge=edge)


def chain() -> dw.System:
    names = ["0", *(f"x{i}" for i in range(1, 9)), "0"]
    drift = [f"{names[i - 1]} - 2*{names[i]} + {names[i + 1]}" for i in range(1, 9)]
    coupling = [[1]] + [[0]] * 7
    return dw.System(
        drift=drift, variables=names[1:-1], coupling=coupling, target=[0] * 8, safe="x8 < 0.15"
    )


def cycle() -> dw.System:
    drift = ["x*(1 - x^2 - y^2) - 3*y", "y*(1 - x^2 - y^2) + 3*x"]
    return dw.System(drift=drift, variables=["x", "y"], target=[1, 0], safe="x^2 + y^2 < 1.69")


def narrow_band() -> dw.Filter:
    return dw.Filter.linear([[0, -1], [1, 0.4]], [[0], [1]])


LOGISTIC = "x*(1 - x)"
BOUNDARIES = {
    "Slow excursions, lower edge": Case(
        lambda: (model(LOGISTIC, "x", 1, (0.01, None)), ito(1.3)), 0.4794
    ),
    "Slow excursions, upper edge": Case(
        lambda: (model(LOGISTIC, "x", 1, (None, 10)), ito(1.3)), 1.801e-7
    ),
    "Extinction": Case(lambda: (model(LOGISTIC, "x^0.9", 1), ito(1)), None, 0.023395),
    "Square root": Case(
        lambda: (model("0.5*(0.04 - x)", "sqrt(x)", 0.04, (None, 0.4)), ito(0.3)),
        0.002326,
        0.005188,
    ),
    "Allele frequency": Case(
        lambda: (model("0.2*(0.3 - x)", "sqrt(x*(1 - x))", 0.3, (None, 0.97)), ito(0.5)),
        None,
        0.01572,
    ),
    "Immigration": Case(
        lambda: (model(f"0.01 + {LOGISTIC}", "sqrt(x)", 1, (None, 2.5)), ito(0.5)), None, 1.517e-4
    ),
    "Fast-growing noise": Case(lambda: (model("1 - x", "x^1.5", 1, (None, 20)), ito(1)), 2.703e-4),
    "Pole": Case(lambda: (model("0.5/x - x", "1", 0.707, (None, 4)), N(1)), math.exp(-16)),
    "Barely stable": Case(
        lambda: (model("-x", "1", 0, (-5, 5)), N(0.3, 0.5), C(1.05, 8)), 4.716e-7
    ),
}
SYSTEMS = {
    "Maier-Stein, b = 1": Case(lambda: (maier_stein(1), N(0.16)), None, 2.029e-9),
    "Maier-Stein, b = 10, σ = 0.25": Case(lambda: (maier_stein(10), N(0.25)), None, 7.007e-3),
    "Maier-Stein, b = 10, σ = 0.16": Case(lambda: (maier_stein(10), N(0.16)), None, 2.849e-6),
    "Maier-Stein, b = 10, σ = 0.12": Case(lambda: (maier_stein(10), N(0.12)), None, 9.07e-11),
    "Inertia, σ = 0.16": Case(lambda: (double_well(0.5), N(0.16)), 0.5, 9.843e-6),
    "Inertia, σ = 0.125": Case(lambda: (double_well(0.5), N(0.125)), 0.5, 1.952e-8),
    "Light damping": Case(lambda: (double_well(0.1), N(0.075)), 0.5, 2.162e-5),
    "Unequal wells": Case(lambda: (double_well(0.5, 0.15, "x > 0"), N(0.16)), 1.116e-5),
    "Roll": Case(lambda: (roll(0.7), N(0.15)), 4.463e-9, 1.30e-8),
    "Roll, coloured": Case(lambda: (roll(0.6), N(0.15, 0.5)), 1.393e-8),
    "Roll, narrow band": Case(lambda: (roll(0.6, (0.08, 0)), narrow_band()), 1.964e-9),
    "Exits in clumps": Case(
        lambda: (oscillator("-0.1*v - x", 0, "abs(x) < 1.25"), N(0.1)), 2.268e-8, 4.54e-8
    ),
    "Chain of eight": Case(lambda: (chain(), N(1)), 1.065e-10),
    "Limit cycle": Case(lambda: (cycle(), N(0.12)), 4.462e-9, 4.896e-7),
}
