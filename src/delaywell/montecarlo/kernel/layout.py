"""The memory that Python, the driver and the generated stepper share."""

from delaywell.formulas.delays import MAX_DELAYS
from delaywell.model.system import MAX_DIMENSION

# Paths advance in blocks, one path to a lane. A lane is also a group: the 32 groups are
# independent, and their scatter gives every standard error.
LANES = 32
# The stepper takes a block in parts of so many lanes, which fit the CPU's registers.
PART = 8
# Where escaped paths are sent home, that is done after every so many steps.
RESTART_STEPS = 2

# Rows of a block's real memory. EARLIER holds x before each of the last two steps. The state,
# then the filter, follow from STATE on.
WATCH_LOWER, WATCH_UPPER, ESCAPES, OUTSIDE, CLEARANCE, EARLIER = range(6)
STATE = EARLIER + 2
# Rows of its integer memory. CLOCK holds the generator's counter, the history's position and the
# steps taken. From BIN on there is a row for each variable.
RANDOM_A, RANDOM_B, RANDOM_C, CLOCK, BIN = range(5)
COUNTER, SLOT, STEP = range(CLOCK * LANES, CLOCK * LANES + 3)
# Then the bits of the deviates for two passes of the stepper's loop, the present and the next.
# A pass has two for a wall, and four for each column of noise.
DEVIATES, PASS_ROWS = BIN + MAX_DIMENSION, 2 + 4 * MAX_DIMENSION
# Then those of the terms that one step hands on to the next. None of these outlasts a call.
HANDED, MOST_HANDED = DEVIATES + 2 * PASS_ROWS, 8
INTEGER_ROWS = HANDED + MOST_HANDED

# Real constants. The shift, then the system's and the filter's parameters, follow from SHIFT on.
DT, ROOT_DT, SIGMA, GAIN, HOME, LOWER_EXIT, UPPER_EXIT = range(7)
SAFE_LOWER, SAFE_UPPER, DESCENT_STEP, CAPTURE_RADIUS, REST_DISTANCE, WELLS = range(7, 13)
LOWER_WALL, UPPER_WALL, LOWER_VARIANCE, UPPER_VARIANCE, LOWER_TRAP, UPPER_TRAP = range(13, 19)
CARRY, FRESH, DECAY, LEARN, MARGIN_OF_ONE, MARGIN_OF_TWO = range(19, 25)  # see `colour`
CONTROL_DELAY, DELAYS = 25, 26  # in steps; the formulas' delays follow from DELAYS on
SHIFT = DELAYS + MAX_DELAYS

# Integer settings.
KEY, STATES, FILTERS, DELAY_STEPS, BURN_IN_STEPS, STRIDE, SAMPLES = range(7)
BINS, EVEN_BINS, RECORDING, STEPPER, DESCENT, RESTARTS, PASSAGES = range(7, 14)
PUSHES, STAGGER, SETTINGS = range(14, 17)

# Each pair of variables is counted on a grid with so many cells a side.
PAIR_CELLS = 40

# Rows of the sums, which have a column for each group. STRAYS are paths too far out to be summed.
DIVERGED, STRAYS, PATHS, SAMPLES_OUTSIDE, SAMPLES_AT_HOME, ESCAPE_COUNT, GROWTH = range(7)
# Then, for n variables: n means, n² products, and the trends in time of n means and n squares.
MOMENTS = 7
# GROWTH is the change in log₂(distance² from the target's well) over the samples, in this unit.
GROWTH_UNIT = 2.0**-12
# A path's moments are rounded to this fraction before they are added, so that order is immaterial.
MOMENT_UNIT = 2.0**-24
