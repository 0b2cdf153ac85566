"""When a problem strains the theory's assumptions."""

import warnings

from delaywell.errors import InputError, ValidityWarning
from delaywell.model.forcing import Control, Noise
from delaywell.model.scalar import Model


def too_slow(model: Model, s_cor: float, gain: float, delay: float) -> str | None:
    """A warning, if the delay or the noise's memory outlasts the target's Lyapunov time."""
    limit = model.landscape.lyapunov_time
    scales = {"the delay": delay if gain else 0.0, "the correlation time": s_cor}
    long = [name for name, time in scales.items() if time > limit * (1 + 1e-9)]
    if not long:
        return None
    return f"{' and '.join(long)} exceed{'s' * (len(long) == 1)} the Lyapunov time {limit:.3g}"


def check_start(model: Model, mean: float, std: float) -> None:
    lower, upper = model.landscape.lower.position, model.landscape.upper.position
    if not lower < mean - 4.5 * std < mean + 4.5 * std < upper:
        raise InputError(
            f"The start, with mean {mean:g} and std {std:g}, spills out of the support "
            f"({lower:g}, {upper:g}). Move it or narrow it."
        )


def warn_if_slow(model: Model, noise: Noise, control: Control) -> None:
    if message := too_slow(model, noise.s_cor, control.gain, control.delay):
        text = f"{message[0].upper()}{message[1:]}, so the theory may be off. Check by simulation."
        warnings.warn(text, ValidityWarning, stacklevel=3)
