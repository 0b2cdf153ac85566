"""The memory that Python and the compiled solver share: names for the indices into flat arrays.

The solver is compiled once and called without Python objects, so its records are rows of floats.
"""

from typing import Any, NamedTuple

NODES = 16  # Gauss-Legendre nodes in a panel: one vector
MAX_PANELS = 2048
MAX_ROOTS = 512

# Vectors kept for each panel: its nodes, the model's eight terms there, and what follows from them.
X, F0, F1, F2, F3, G0, G1, G2, G3 = range(9)
INVERSE_G2, G_RATE, LOG_G, EXPONENT, INVERSE_SHAPE, ZETA, DENSITY, SLOPE = range(9, 17)
FIELDS = 17
PROBE = MAX_PANELS  # a spare panel, for evaluating the model anywhere

# Numbers kept for each panel: its ends, the exponent's change across it, the exponent at its left
# end, the highest value relative to that, and the exponent's total variation since the well.
LEFT, RIGHT, RISE, LEVEL, HIGHEST, VARIATION = range(6)
NUMBERS = 6
# Two more rows of numbers follow the panels', for the lower and the upper side of the support.
LEAST_REACH, MOST_REACH, OUTCOME = range(3)
# What becomes of the mass on one side. It LEAKS if a barrier holds it back for a while.
KEPT, LEAKS, LOST = range(3)

# Rows of the quadrature rule. The rows from INTEGRATION on give the integral up to each node.
ABSCISSAE, WEIGHTS, LAST_MODE, NEXT_TO_LAST_MODE, EVEN_STEPS, INTEGRATION = range(6)

# The model's geometry. Marks, the places where panels may begin, follow from MARKS on, and after
# them f, g and g' at the marks.
TARGET, WELL, SAFE_LOWER, SAFE_UPPER, LOWER, UPPER, LOWER_DRIFT, UPPER_DRIFT = range(8)
CORE_LOWER, CORE_UPPER, MARK_COUNT, MARKS = range(8, 12)

# The state of the mesh. The panels' slots follow from ORDER on, from left to right.
COUNT, FIRST_MARK, LAST_MARK, ORDER = range(4)

# One problem, with the rescaled noise.
SIGMA, S_COR, GAIN, GIVEN_SHIFT, CLOSURE_ORDER, G_POWER, TOLERANCE = range(7)
INPUTS = 7
FIND_SHIFT = float("nan")  # as the given shift, it asks for the one that cancels the peak drift

OUTPUTS = (
    "status",
    "moment",
    "shift",
    "iterations",
    "bracketed",
    "risk",
    "mean",
    "variance",
    "peak",
    "peak_count",
    "inflection_count",
    "log_mass",
    "lower_density",
    "upper_density",
    "first_shift",
    "lower_outcome",
    "upper_outcome",
)
OUTPUT_COUNT = len(OUTPUTS)
STATUS, MOMENT, SHIFT, ITERATIONS, BRACKETED, RISK, MEAN, VARIANCE, PEAK = range(9)
PEAK_COUNT, INFLECTION_COUNT, LOG_MASS, LOWER_DENSITY, UPPER_DENSITY, FIRST_SHIFT = range(9, 15)
LOWER_OUTCOME, UPPER_OUTCOME = range(15, 17)

CAUSES = (
    "ok",
    "not_normalisable",
    "coupling_vanishes",
    "unresolved",
    "no_cancelling_shift",
    "no_fixed_point",
    "infinite_moment",
)
OK, NOT_NORMALISABLE, CROSSES_ZERO, UNRESOLVED, NO_SHIFT, NO_FIXED_POINT, INFINITE_MOMENT = range(7)


class Mesh(NamedTuple):
    """Pointers to the solver's memory, and the address of the model's terms."""

    fields: Any
    numbers: Any
    state: Any
    rule: Any
    geometry: Any
    terms: int
    parameters: Any


class Closure(NamedTuple):
    """The diffusion coefficient A = (1 + w + w²) / (σ² strength), where w = memory (ζ - moment)."""

    gain: float
    shift: float
    moment: float
    strength: float
    memory: float
    g_power: float  # the density has |g| to the power -1, or -2 in Itô's reading
