"""Why a simulated number is missing, or not to be trusted, and what to do about it.

What pilot paths can show that rules a simulation out.
"""

import math

import numpy as np

from delaywell.arrays import Array
from delaywell.errors import InputError, SolverError
from delaywell.model.problem import Problem
from delaywell.montecarlo import boundaries, estimators
from delaywell.montecarlo.integrator import divergence
from delaywell.montecarlo.kernel import layout as at
from delaywell.montecarlo.plan import Accumulator, SimulationPlan
from delaywell.montecarlo.sdde import SDDE
from delaywell.montecarlo.timestep.choice import BRIDGE_SHARE

MOST_OUTSIDE_BINS = 0.01
# One path's variance scatters by at most √2 of itself if the density is Gaussian.
HEAVY_SCATTER, HEAVY_ERROR = 3.0, 0.01
MOST_OVER_APPROACH = 4  # a step that the user gives may exceed the default by so much

USE_SAFE = "Say where an escape ends with Model(safe=...)."
NO_EXIT = f"The model has no neighbouring well, so an escape is undefined. {USE_SAFE}"
NO_DURATION = "An escape rate needs a duration."
NO_DOUBT = NO_EXIT, NO_DURATION  # these explain a missing rate, but are no reason for a warning
TOO_STIFF = (
    "The system's rates differ too much to follow its flow back to a well, so the risk is unknown. "
    "Give a condition as safe, or choose units in which the variables are of like size."
)


def not_stationary(problem: Problem, equation: SDDE, totals: Accumulator) -> str | None:
    has_rare = equation.landscape is not None and problem.has_risk
    rare = " If transitions are rare, use simulate_rare." if has_rare else ""
    if totals.plan.restarts:
        cause = (
            equation.boundaries.loss or "Paths diverge, or leave the model, beyond the safe region."
        )
        return f"{cause} The histogram is of paths that begin afresh after each escape."
    if equation.boundaries.loss:
        return f"{equation.boundaries.loss} The estimates describe a transient."
    if estimators.is_stationary(totals):
        return None
    return (
        "The paths still remember their starts, or still spread, so this is not the stationary "
        f"density. Give a longer burn_in.{rare}"
    )


def one_attractor(problem: Problem, equation: SDDE, totals: Accumulator) -> str | None:
    """For the starts that were left out, although they may hold mass."""
    used = totals.plan.starts
    if equation.has_well or totals.plan.restarts or np.isin(used, equation.starts).all():
        return None
    if not len(
        others := equation.starts[1:][~boundaries.all_but_empty(problem, equation.starts[1:])]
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


def no_escape_rate(
    problem: Problem, equation: SDDE, totals: Accumulator, steady: bool
) -> str | None:
    """`steady` says that the paths are stationary."""
    plan, basin = totals.plan, problem.model.landscape.basin
    if not problem.has_risk:
        return NO_EXIT
    for way_out, barrier, loss in zip(
        problem.exits, basin, boundaries.losses(problem), strict=True
    ):
        if math.isinf(way_out) and loss:
            return (
                f"Paths are lost on a side with no exit, so the escape rate is unknown. {USE_SAFE}"
            )
        if math.isinf(way_out) and math.isfinite(barrier) and problem.model.safe is None:
            return f"No well lies behind the barrier at {barrier:g}, so it has no rate. {USE_SAFE}"
    if all(map(math.isinf, problem.exits)):
        return NO_EXIT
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
    # Without a stationary density, a rate still holds if escapes are slow beside the settling.
    slow = estimators.escape_rate(totals)[0] * plan.burn_in_steps * plan.dt < 1
    if steady or (plan.settled and (slow or plan.restarts or plan.passages)):
        return None
    return "The paths have not settled, so the escape rate is unknown."


def unseen(equation: SDDE, risk_bound: float | None, rate_bound: float | None) -> str | None:
    """For the bounds of what was never seen."""
    bounds = {"risk": risk_bound, "escape rate": rate_bound}
    parts = [f"the {name} is under {bound:.2g}" for name, bound in bounds.items() if bound]
    if not parts:
        return None
    event = "left the safe region" if risk_bound else "escaped"
    remedy = "Use simulate_rare for a value." if equation.landscape else "Give more paths."
    return f"No path {event}: at 95% confidence, {' and '.join(parts)}. {remedy}"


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


def outside_bins(totals: Accumulator) -> str | None:
    share = totals.counts[:, :, [0, -1]].sum(axis=(1, 2)).max() / totals.group_samples.sum()
    if share > MOST_OUTSIDE_BINS:
        return f"{share:.1%} of the mass lies outside the bins. Give wider edges to see it."
    return None


MOST_BEYOND_WALL = 1e-3
LEAST_KICK = 1e3  # what the noise adds in a step, in gaps between doubles
PAST_A_WALL = 'Widen the domain, or lower sigma. To turn them back there, give boundary="reflect".'
PAST_A_POLE = (
    "The drift has a pole there, which the noise or a step carries paths across. "
    "Lower sigma or dt, or use solve."
)
PAST_A_ROOT = (
    "The noise vanishes there, but the drift is too weak to keep steps from crossing. "
    "Lower sigma, or use solve."
)


def past_a_wall(equation: SDDE, wall: float) -> str:
    """The remedy. A wider domain is none where the drift pushes back without bound."""
    way = equation.wells[0, 0] - wall
    near, nearer = equation.drift(wall + way * np.array([[1e-6, 1e-9]]))[0] * way
    return PAST_A_POLE if nearer > 10 * near > 0 else PAST_A_WALL


def check_walls(equation: SDDE, x: Array) -> None:
    if (landscape := equation.landscape) is None:
        return
    ends = landscape.lower, landscape.upper
    for wall, end, beyond in zip(
        equation.boundaries.walls, ends, (np.less, np.greater), strict=True
    ):
        if (share := beyond(x, wall).sum() / max(x.size, 1)) > MOST_BEYOND_WALL:
            remedy = PAST_A_ROOT if end.kind == "zero" else past_a_wall(equation, wall)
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
