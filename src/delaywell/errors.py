"""The errors and the warning that delaywell raises on purpose, and the codes of their causes.

A failure has a message for people and a cause for programs. Code that reacts to a failure compares
its cause with one of `CAUSES`, and never reads the message, which is free to change. Tables store
the cause as `status`, so a code that has been released keeps its spelling.
"""

CAUSES = {
    "failed": "Any failure without a code of its own, such as malformed input.",
    # The method does not take this kind of problem. `model.features` detects these.
    "several_variables": "The method takes a Model, and was given a System.",
    "filter": "The method takes a Noise, and was given a Filter.",
    "no_noise": "sigma is 0, and the method needs noise.",
    "depends_on_time": "The equation holds the time, and the method is for stationary states.",
    "delayed_terms": "The formulas hold the past, and the method takes a delay only as a Control.",
    "reflecting_wall": "The method takes no reflecting wall.",
    "wall_with_coloured_noise": "Coloured noise holds paths on a wall, so they have no density.",
    "no_well": "The method needs a stable equilibrium at the target.",
    "no_safe_region": "With neither a well nor `safe`, there is nothing to escape from.",
    "kink": "The method needs smooth formulas.",
    "jump": "The method needs a continuous drift and coupling.",
    "jump_with_coloured_noise": "Coloured noise can hold paths on a jump in the formulas.",
    "jump_in_coupling": "No time step resolves white noise across a jump in its coupling.",
    "ito": "The method reads noise only in Stratonovich's sense.",
    "negative_gain": "The method takes no negative gain.",
    "gain_delay_too_large": "The small-delay approximation needs gain × delay below 1.",
    # What was asked for does not exist.
    "well_vanished": "The target's well ends in a bifurcation before these parameter values.",
    "outside_series": "A series is needed at a time that its table does not reach.",
    "coupling_vanishes": "The state reaches a zero of the coupling, where the method needs noise.",
    "domain_cuts_density": "Mass lies beyond an end of the domain, or of a formula's range.",
    "not_normalisable": "Mass runs off to an end of the support, so no density is stationary.",
    "unbounded": "Simulated paths grow without bound.",
    "unstable_feedback": "The delayed feedback makes the state oscillate and grow.",
    "cancel_needs_gain": "The shift 'cancel' does nothing without a gain.",
    "no_cancelling_shift": "No shift puts the density's peak on the target.",
    # The closure breaks down.
    "no_fixed_point": "No value of the moment R reproduces itself in the closure's density.",
    "infinite_moment": "The moment R is infinite.",
    "negative_diffusion": "The closure's diffusion coefficient turned negative or infinite.",
    # The numerical method cannot reach an answer.
    "unresolved": "The solver did not converge within its limits, or within double precision.",
    "diverged": "A path overflowed, or left the range of a formula. A shorter step may help.",
    "noise_too_weak": "One step's noise is lost in the rounding of the state.",
    "too_many_steps": "A path would need more steps than the limit.",
    "delay_too_long": "A delay would span more steps than the limit.",
    "paths_do_not_return": "In splitting, some paths neither come back nor settle in a well.",
    # A result exists, but falls short.
    "not_stationary": "Paths still remember their start, or still spread.",
    "rtol_not_met": "The budget of steps ended before the error fell to `rtol`.",
}


class DelaywellError(Exception):
    """A failure with a message for people and a `cause`, which is a key of `CAUSES`."""

    def __init__(self, message: str, cause: str = "failed") -> None:
        super().__init__(message)
        self.cause = cause


class InputError(DelaywellError, ValueError):
    """The request is malformed, or outside what the method covers."""


class SolverError(DelaywellError, RuntimeError):
    """The computation ran, but its result cannot be trusted."""


class NoStationaryDensity(SolverError):
    """The density cannot be normalised. A caller with a better remedy quotes only `finding`."""

    def __init__(self, finding: str, remedy: str = "") -> None:
        super().__init__(f"{finding} {remedy}".strip(), "not_normalisable")
        self.finding = finding


class ValidityWarning(UserWarning):
    """A result was computed where its assumptions are strained."""
