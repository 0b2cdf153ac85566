"""Why a simulated number is missing or not to be trusted, and what to do about it.

The first part reads a finished run, and gives the sentences of its `warning`. Each function there
returns None if it finds nothing. The second part reads pilot paths, and raises an error where they
show that no run could succeed.
"""

import math

import numpy as np

from delaywell.arrays import Array
from delaywell.errors import InputError, SolverError
from delaywell.model.problem import Problem
from delaywell.montecarlo import basins, estimators
from delaywell.montecarlo.boundaries import RUNS_AWAY
from delaywell.montecarlo.integrator import divergence
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.plan import Accumulator, SimulationPlan
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import BRIDGE_SHARE

MOST_OUTSIDE_BINS = 0.01  # of the mass: less would not show in a plot of the density
# One path's variance scatters by at most √2 of itself if the density is Gaussian. Twice that marks
# a heavy tail, which matters if it leaves an error of over 1%.
HEAVY_SCATTER, HEAVY_ERROR = 3.0, 0.01
# A step that the user gives may exceed the one that a safe edge asks for by this factor. The bias
# goes as its square, from under 1% of the risk to about 10%.
MOST_OVER_APPROACH = 4
# Of the time at home: that spent outside the target's basin before another well is reached. A rate
# is too low by as much, if such paths never settle anywhere.
MOST_UNSETTLED = 0.1
USE_SAFE = "Say where an escape ends with safe=..."
# What goes wrong beyond an exit need not spoil the rate of reaching it. After a failure with one of
# these causes, paths are followed only until they escape.
BEYOND_EXITS = {
    "paths_do_not_return": "Some paths that escape neither come back nor settle in a well",
    "diverged": "Some paths that escape diverge, or leave the range of the formulas",
    "not_normalisable": RUNS_AWAY,
    "unbounded": "Paths that escape spread without bound",
    "domain_cuts_density": "Paths that escape leave the model's domain",
}
NO_EXIT = f"The model has no neighbouring well, so an escape is undefined. {USE_SAFE}"
NO_DURATION = "An escape rate needs a duration."
NO_DOUBT = NO_EXIT, NO_DURATION  # these explain a missing rate, but are no reason for a warning
TOO_STIFF = (
    f"{basins.TOO_STIFF}, so the risk is unknown. "
    "Give a condition as safe, or choose units in which the variables are of like size."
)


def loss(equation: SDDE, totals: Accumulator) -> str | None:
    """How paths are lost for good, by the formulas or in the run itself."""
    how = equation.boundaries.loss
    if not how and (totals.plan.restarts or totals.sums[at.DIVERGED].any()):
        how = BEYOND_EXITS["not_normalisable" if equation.boundaries.runs_away else "diverged"]
    return how and f"{how}, so there is no stationary density."


def _running_phase(equation: SDDE, totals: Accumulator) -> str | None:
    """A variable that paths left the bins in, and in which the drift is periodic or absent."""
    dynamics, far = equation.dynamics, 1.37 ** np.arange(100)
    for axis, name in enumerate(dynamics.variables):
        states = np.repeat(equation.wells[:1].T, 2 * len(far), axis=1)
        states[axis] += totals.plan.scale[axis] * np.append(-far, far)
        with np.errstate(all="ignore"):
            drift = dynamics.partials(states).drift.reshape(-1, 2, len(far))[:, :, len(far) // 2 :]
        swings = (np.diff(np.sign(np.diff(drift))) != 0).sum(axis=2) > len(far) // 8
        bounded = np.abs(drift[:, :, -10:]).max() < 10 * np.abs(drift[:, :, :10]).max()
        if swings.all(axis=1).any() and bounded:
            return name
    return None


def not_stationary(problem: Problem, equation: SDDE, totals: Accumulator) -> str | None:
    if lost := loss(equation, totals):
        if totals.plan.restarts:
            return f"{lost} The histogram is of paths that begin afresh after each escape."
        return f"{lost} The estimates describe a transient."
    if estimators.is_stationary(totals):
        return None
    if phase := _running_phase(equation, totals):
        return (
            f"The drift is periodic in {phase}, so nothing confines it and it has no stationary "
            "density. Use snapshots, or read the escape rate, which counts its slips."
        )
    rare = " If transitions are rare, use simulate_rare." if problem.has_risk else ""
    return (
        "The paths still remember their starts, or still spread, so this is not the stationary "
        f"density. Give a longer burn_in.{rare}"
    )


def one_attractor(equation: SDDE, totals: Accumulator) -> str | None:
    """For the starts that were left out, although they may hold mass."""
    used = totals.plan.starts
    if equation.has_well or totals.plan.restarts or np.isin(used, equation.starts).all():
        return None
    if not len(
        others := equation.starts[1:][~equation.boundaries.all_but_empty(equation.starts[1:])]
    ):
        return None
    return (
        f"Paths started at {', '.join(f'{x:.4g}' for x in others[0])} did not mix with those "
        "from the target, so this is the density on the target's own attractor."
    )


def no_risk(problem: Problem) -> str | None:
    if problem.has_risk:
        return None
    return (
        f"{problem.dynamics.no_well}. So the risk is undefined, unless you say with safe=... where "
        "the state must stay. The density is not affected."
    )


def unresolved_edge(plan: SimulationPlan) -> str | None:
    if not 0 < MOST_OVER_APPROACH * (needed := plan.edge_step) < plan.dt:
        return None
    return (
        "The drift or the coupling changes too fast near a safe edge for this step, so the risk "
        f"and any escape rate are unknown. Give dt={needed:.2g} or less, or move the edge."
    )


def _missing_exit(problem: Problem, equation: SDDE, totals: Accumulator) -> str | None:
    """Whether paths can leave by a way on which no exit would count them."""
    unguarded = f"Paths are lost on a side with no exit, so the escape rate is unknown. {USE_SAFE}"
    if not problem.has_risk:
        return NO_EXIT
    if (landscape := equation.landscape) is None:
        if equation.has_edge:
            return None
        return unguarded if loss(equation, totals) else NO_EXIT if len(equation.wells) < 2 else None
    sides = zip(problem.exits, landscape.basin, equation.boundaries.losses, strict=True)
    for way_out, barrier, lost in sides:
        if math.isinf(way_out) and lost:
            return unguarded
        if math.isinf(way_out) and math.isfinite(barrier) and not equation.has_edge:
            return f"No well lies behind the barrier at {barrier:g}, so it has no rate. {USE_SAFE}"
    return NO_EXIT if all(map(math.isinf, problem.exits)) else None


def no_escape_rate(
    problem: Problem, equation: SDDE, totals: Accumulator, steady: bool
) -> str | None:
    """`steady` says that the paths are stationary."""
    plan = totals.plan
    if missing := _missing_exit(problem, equation, totals):
        return missing
    if plan.dt > 2 * BRIDGE_SHARE * equation.time_to_exit:
        return (
            "The noise reaches an exit within a few steps, so the escape rate is unknown. "
            f"Give dt={BRIDGE_SHARE * equation.time_to_exit:.1g} or less."
        )
    if unresolved := unresolved_edge(plan):
        return unresolved
    if plan.samples == 1:
        return NO_DURATION
    if not totals.sums[at.SAMPLES_AT_HOME].any():
        return "No path was in the target's well, so the escape rate is unknown. Give more paths."
    at_home = totals.sums[at.SAMPLES_AT_HOME].sum() / totals.group_samples.sum()
    unsettled = at_home - (1 - estimators.risk(totals)[0])
    if not (steady or equation.landscape or equation.has_edge) and (
        unsettled > MOST_UNSETTLED * at_home
    ):
        return f"Paths leave the basin but settle in no well, so the rate is unknown. {USE_SAFE}"
    # Without a stationary density, a rate still holds if escapes are slow beside the settling.
    slow = estimators.escape_rate(totals)[0] * plan.burn_in_steps * plan.dt < 1
    if steady or (plan.settled and (slow or plan.restarts or plan.passages)):
        return None
    return "The paths have not settled, so the escape rate is unknown."


def unseen(risk_bound: float | None, rate_bound: float | None) -> str | None:
    """For the bounds of what was never seen."""
    bounds = {"risk": risk_bound, "escape rate": rate_bound}
    parts = [f"the {name} is under {bound:.2g}" for name, bound in bounds.items() if bound]
    if not parts:
        return None
    event = "left the safe region" if risk_bound else "escaped"
    return (
        f"No path {event}: at 95% confidence, {' and '.join(parts)}. Use simulate_rare for a value."
    )


def few_paths(totals: Accumulator) -> bool:
    """Whether a variance scatters far more between the groups than a Gaussian's would."""
    _, _, covariance, error = estimators.moments(totals)
    limit = max(HEAVY_ERROR, HEAVY_SCATTER / math.sqrt(totals.group_paths.sum()))
    rounding = at.MOMENT_UNIT * totals.plan.scale**2
    return bool((np.diag(error) > limit * np.diag(covariance) + rounding).any())


def heavy_tail(totals: Accumulator, finite_below: float = math.inf) -> str | None:
    """Moments of the order `finite_below` and above are known to be infinite."""
    remedy = "The histogram and the risk are not affected."
    if finite_below <= 2:
        which = "the mean and the variance are" if finite_below <= 1 else "the variance is"
        return f"The tail falls as |x|^-{finite_below + 1:.3g}, so {which} infinite. {remedy}"
    if totals.sums[at.STRAYS].any():
        return f"A few paths went so far out that the moments are unknown, or infinite. {remedy}"
    if finite_below <= 4 or few_paths(totals):
        return (
            "The variance rests on a few paths in a heavy tail, so it may be far larger than its "
            f"error suggests. {remedy} Give more paths and a longer burn_in, and compare."
        )
    return None


def share_outside_bins(totals: Accumulator) -> float:
    """The largest for any variable."""
    outside = totals.counts[:, :, [0, -1]].sum(axis=(1, 2)).max()
    return float(outside / totals.group_samples.sum())


def outside_bins(totals: Accumulator) -> str | None:
    if (share := share_outside_bins(totals)) > MOST_OUTSIDE_BINS:
        return f"{share:.1%} of the mass lies outside the bins. Give wider edges to see it."
    return None


MOST_BEYOND_WALL = 1e-3  # of the time: the mass at which the theory refuses a cut density too
# What the noise must add in a step, in gaps between doubles. Rounding then adds 1e-7 of its
# variance.
LEAST_KICK = 1e3
PAST_A_WALL = 'Widen the domain, or lower sigma. To turn them back there, give boundary="reflect".'
PAST_A_POLE = "The drift has a pole there, which paths cross. Give safe, with an edge before it."
PAST_A_ROOT = (
    "The noise vanishes there, but coloured noise carries paths onto it unless the drift points "
    "away. Set s_cor to 0, or give safe, with an edge before it."
)


def check_walls(equation: SDDE, x: Array) -> None:
    """Refuse paths that spend time where the model means nothing. `x` are their samples."""
    rules = equation.boundaries
    for wall, end, beyond in zip(rules.limits, rules.ends, (np.less, np.greater), strict=False):
        if (share := beyond(x, wall).sum() / max(x.size, 1)) > MOST_BEYOND_WALL:
            remedy = PAST_A_POLE if end.is_pole else PAST_A_ROOT if end.singular else PAST_A_WALL
            raise InputError(
                f"Paths spend {share:.1%} of their time beyond {equation.states.variables[0]} = "
                f"{wall:g}, where the model ends. {remedy}",
                "domain_cuts_density",
            )


def check_precision(equation: SDDE, dt: float) -> None:
    well = equation.wells[0, 0]
    if 0 < equation.spread(dt) < LEAST_KICK * np.spacing(abs(well)):
        raise InputError(
            f"The noise is too weak to move a state of {well:g} in double precision. "
            "Write the model in the distance from the target.",
            "noise_too_weak",
        )


def unbounded(equation: SDDE, dt: float) -> SolverError:
    if equation.boundaries.loss or equation.has_well:
        return divergence(equation, dt, "unbounded")
    return SolverError(
        "The paths grow without bound, so there is no stationary density. "
        f"{equation.dynamics.no_well}. Use trajectories to see them.",
        "unbounded",
    )
