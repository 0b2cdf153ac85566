"""The memory that Python and the splitting driver share."""

# A walker's score is made of this many linear forecasts, which fill one vector.
FORECASTS = 16

# Integer settings. The lags of the history's taps, as places in its ring, follow from TAPS on.
ROOTS, STRIDE, ORIGIN, STAY, OLDEST, MOST_CHECKS, REGIONS, BINS = range(8)
REAL_ROWS, STACK_SIZE, THINNING, RECORD_SIZE, TAP_COUNT, TAPS = range(8, 14)

# Real limits on x. A path beyond a LOST is gone, and so is one that overflows beyond a BRINK.
SAFE_LOWER, SAFE_UPPER, LOST_LOWER, LOST_UPPER, BRINK_LOWER, BRINK_UPPER, LABELLED_AS = range(7)

# Columns of the table of regions. LABEL is one of the three below.
BASIN_LOWER, BASIN_UPPER, BULK_LOWER, BULK_UPPER, LABEL, SETTLING = range(6)
REGION_COLUMNS = 6
AWAY, HOME, EITHER = range(3)

# A walker's marks. Its weight is 2^-LEVEL, and it ends when its level falls below BIRTH.
# It is tallied from the age COUNTED_FROM, and has settled in REGION from the age SETTLED_FROM.
LEVEL, BIRTH, AGE, COUNTED_FROM, REGION, SETTLED_FROM, ROOT, LAST_RECORD = range(8)
# A stack entry also has the level before the split, and the number of copies taken so far.
SPLIT_FROM, COPIES = 8, 9
WALKER_MARKS, MARKS = 8, 10
IDLE = -1  # the level of a lane without a walker
NEVER = 2**62

# Integer counters.
CHECKS, WAITING, STARTED, RECORDS, SPLITS, RISES, TOO_OLD, CUT_SHORT = range(8)
COUNTERS = 8

# Sums of weights. The arrivals in each region, then the bins, follow from ARRIVALS on.
TIME, TIME_AT_HOME, TIME_OUTSIDE, ESCAPES, LOST, DIVERGED, ARRIVALS = range(7)

# Columns of a record. The features follow, beginning with x. The weight is zero in the warm-up.
OF_ROOT, OF_AGE, PARENT, WEIGHT, AT_HOME, FEATURES = range(6)

# Rows of the scratch memory, by lane.
LAST_X, IS_HOME, WEIGHTS = range(3)
SCRATCH_ROWS = 3
