"""What acts on a system: the noise that tips it and the feedback that holds it.

    dx/dt = drift(x) - a (x(t - τ) - x̂) + σ coupling(x) ξ(t)    (eq. 20)

`Control` holds a, τ and x̂, and `Noise` holds σ and the correlation time of ξ. The small-delay
approximation, x(t - τ) ≈ x - τ dx/dt, turns this into an equation without delay, on a clock that
runs 1 / (1 - aτ) times as fast. `time_factor` and `effective_noise` give that equation's numbers.
"""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from delaywell import checks
from delaywell.errors import InputError

ShiftMode = Literal["target", "cancel", "fixed"]
STRATONOVICH, ITO = "stratonovich", "ito"


@dataclass(frozen=True)
class Noise:
    """The term sigma * coupling(x) * ξ, where ξ has autocorrelation exp(-|t|/s_cor) / (2 s_cor).

    `s_cor=0` is white noise. Where it multiplies the state, `calculus` says how to read it:
    "stratonovich", which is the limit of coloured noise, or "ito". Only `trajectories` takes
    `sigma=0`, which is the equation without noise.
    """

    sigma: float
    s_cor: float = 0.0
    calculus: str = STRATONOVICH

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", checks.non_negative("sigma", self.sigma))
        object.__setattr__(self, "s_cor", checks.non_negative("s_cor", self.s_cor))
        word = self.calculus
        if isinstance(word, str) and unicodedata.normalize("NFC", word.lower()) in ("itô", "itō"):
            word = ITO
        object.__setattr__(self, "calculus", checks.choice("calculus", word, (STRATONOVICH, ITO)))
        if self.s_cor and self.calculus == ITO:
            raise InputError(
                f"Itô's calculus is for white noise, but s_cor is {self.s_cor:g}. "
                "Set s_cor to 0, or leave calculus out: coloured noise needs none."
            )


@dataclass(frozen=True)
class Control:
    """The feedback -gain * (x(t - delay) - shift), which the paper writes -a (x(t - τ) - x̂).

    `shift` is a number, "target", or "cancel" for the shift that puts the peak on the target.
    For a `System` it is "target" or a number for each variable. A negative gain pushes away.
    """

    gain: float = 0.0
    delay: float = 0.0
    shift: float | str | Sequence[float] = "target"

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", checks.finite("gain", self.gain))
        object.__setattr__(self, "delay", checks.non_negative("delay", self.delay))
        if checks.is_many(self.shift):
            point = checks.sequence("shift", self.shift)
            object.__setattr__(self, "shift", tuple(checks.finite("shift", x) for x in point))
        elif not isinstance(self.shift, str):
            object.__setattr__(self, "shift", checks.finite("shift", self.shift))
        elif (word := self.shift.strip().lower()) in ("target", "cancel"):
            object.__setattr__(self, "shift", word)
        else:
            raise InputError(f"shift is {self.shift!r}. Give a number, 'target' or 'cancel'.")

    @property
    def shift_mode(self) -> ShiftMode:
        if isinstance(self.shift, str):
            return "cancel" if self.shift == "cancel" else "target"
        return "fixed"

    def position(self, target: float) -> float:
        """The shift as a number. For "cancel" it is the first guess, the target."""
        return target if isinstance(self.shift, str) else checks.finite("shift", self.shift)


def time_factor(control: Control) -> float:
    """1 - aτ, which multiplies dx/dt in the small-delay approximation."""
    if control.gain * control.delay >= 1:
        raise InputError(
            f"gain × delay is {control.gain:g} × {control.delay:g} = "
            f"{control.gain * control.delay:g}, but the small-delay theory needs aτ < 1. "
            "Lower the gain or the delay, or simulate.",
            "gain_delay_too_large",
        )
    return 1 - control.gain * control.delay


def effective_noise(noise: Noise, control: Control) -> Noise:
    """The noise of the rescaled equation: σ / √(1 - aτ) and s / (1 - aτ) (Corollary 1)."""
    factor = time_factor(control)
    return Noise(noise.sigma / factor**0.5, noise.s_cor / factor, noise.calculus)
