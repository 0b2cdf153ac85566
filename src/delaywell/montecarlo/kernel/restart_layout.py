"""The memory that Python and the splitting driver share."""

# Integer settings. The rows of the history that the score reads follow from TAPS on.
ROOTS, STRIDE, ORIGIN, STAY, OLDEST, MOST_CHECKS, REGIONS, BINS, EVEN_BINS = range(9)
PATH_ROWS, RING_ROWS, STACK_SIZE, THINNING, RECORD_SIZE = range(9, 14)
RESTARTS, FORECASTS, VARIABLES, TAP_COUNT, TAPS = range(14, 19)

# Real limits on x. A path beyond a LOST is gone, and so is one that overflows beyond a BRINK.
SAFE_LOWER, SAFE_UPPER, LOST_LOWER, LOST_UPPER, BRINK_LOWER, BRINK_UPPER = range(6)

# Columns of the table of regions. LABEL is one of the three below.
BASIN_LOWER, BASIN_UPPER, BULK_LOWER, BULK_UPPER, LABEL, SETTLING = range(6)
REGION_COLUMNS = 6
AWAY, HOME, EITHER = range(3)

# Rows of marks, by lane. The rows of the path itself follow them, and a copy takes both.
# A walker's WEIGHT is 2^-LEVEL from the age COUNTED_FROM on. It ends when it falls below BIRTH.
WEIGHT, LEVEL, BIRTH, AGE, COUNTED_FROM, ROOT, LAST_RECORD = range(7)
# It has settled in REGION from the age SETTLED_FROM.
REGION, SETTLED_FROM = 7, 8
# It is reviewed when its level or its label changes, x leaves an interval, or its age is ALARM.
LAST_LABEL, CALM_LOWER, CALM_UPPER, ALARM = range(9, 13)
# An entry of the stack also has the level before the split, and the copies taken of it so far.
SPLIT_FROM, COPIES = 13, 14
MARKS = 15
IDLE = -1  # the level of a lane without a walker
NEVER = 2**52

# Rows of the scratch memory, by lane. The features follow, and then a group for each forecast.
LAST_X, IS_HOME, DUE, FEATURE_ROWS = range(4)
# Such a group: the forecast, the thresholds of the next level, and those that hold the present one.
VALUE, NEXT_LOWER, NEXT_UPPER, HOLD_LOWER, HOLD_UPPER = range(5)
FORECAST_ROWS = 5

# Integer counters.
CHECKS, WAITING, STARTED, RECORDS, SPLITS, RISES, TOO_OLD, CUT_SHORT = range(8)
COUNTERS = 8

# Sums of weights. DIVERGED paths are among the LOST.
# The arrivals in each region, then the bins, follow from ARRIVALS on.
TIME, TIME_AT_HOME, TIME_OUTSIDE, ESCAPES, LOST, DIVERGED, ARRIVALS = range(7)

# Columns of a record. The features follow, beginning with x. The weight is zero in the warm-up.
OF_ROOT, OF_AGE, OF_PARENT, OF_WEIGHT, OF_LABEL, FEATURES = range(6)
