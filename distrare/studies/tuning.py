"""The constants of sweeps and sizings.

They trade time against variance, or set a limit.
"""


# Points side by side.

WIDE = 1024
"""Shards. A round of this many keeps a large cluster busy by itself."""
MOST_IN_A_ROUND = 8
"""Points. More would keep more learners in memory, and fewer would start from a near neighbour's measure."""
LIGHT_BYTES = 1e8
"""An exact solution that needs more has its round to itself."""

# Sweeps.

FIRST_TURNS = 0.5
"""The share of the time that the first turns take at most, on one core at nominal speed."""
GLANCE = 0.25
"""The part of its first turn that a point gets, before those without a figure go first."""
FEWEST_SECONDS = 10.0
"""A point's method plans for at least this long: many points need less than their share."""

# Counting the unserved.

COUNT_SECONDS = 10.0
"""The nominal work that a count may take, or that of the run itself if that is more..."""
COUNT_SHARE = 0.25
"""...but never more than this share of the run's time."""
CHEAP_COUNT = 0.5
"""Nominal seconds. A sizing spends more than this only on the values that its conclusion rests on."""

# Sizings.

ROUGH = 0.1
"""The error at which a value is first tried. Most are far enough from the target for that."""
FINEST = 0.1
"""A close call is sampled down to this share of the job's error, and then left open."""
TURN = 1 / 16
"""The share of the time after which the search goes on around an unfinished point."""
PROOF = 1 / 2
"""The same for a point whose provisional figure is clear, but which does not get through its checks."""
POLISHING = 1 / 4
"""The share of the time within which a whole sizing stays, if it only sharpens the figures that it shows."""
MOST_POINTS = 60
"""Enough to double up to the largest value and bisect back."""
MOST_TROUBLED = 3
"""Values without a trustworthy answer that the search goes around."""

# Sizing a time.

ASIDE = 4.0
"""Standard errors between the target and where a run is aimed, so that it is likely to be decided."""
RESOLVED = 5.5
"""A bracket is closed once its ends are, on average, no more standard errors than this from the target."""
LEAST_ASIDE = 0.003
"""The same as a share of the time: a bracket within 1% is closed in any case."""
SMOOTH = 1e-3
"""A curve with a smaller error has no noise to speak of."""
LONGEST_LEAP = 8.0
"""The factor on the time beyond which a delay's curve is not followed. For `within` it is the square."""
MOST_GUIDED = 8
"""Runs, after which the curves have proved poor guides, as they are at a jump."""

# Sizing what can be too large as well as too small.

LADDER = 16.0
"""Without a range, the factor on either side of the job's own value within which values are tried."""
RUNG = 2.0
"""The factor between those that are tried first."""
NEAR_EDGE, FAR_EDGE = 1.02, 1.15
"""The ratios within which a time is found: at best, and where noise blurs it or it is not the answer."""
SKETCHING = 1 / 2
"""The share of the time after which the other edge is left as it stands."""

# Decisions.

DECISIVE = 3.0
"""Standard errors between an estimate and the target that settle which side it is on."""
PROVISIONAL_MARGIN = 0.2
"""Added to those, in the logarithm, for a figure that has passed no check. A wrong one costs only time."""
DEEPEST_DIP = 1.0
"""In the logarithm: how far a curve that looks flat is taken to dip, at most, where it levels off."""
TIE = 1e-7
"""An exact answer that equals the target to this accuracy meets it."""
FLAT = 0.05
"""A doubling that improves the answer by less than this has stopped helping."""

# Staffing.

STRETCH_ERROR = 0.12
"""About the relative error of each stretch in a trial. One server changes an answer by a factor of about
2."""
ROUGH_TRIALS, ROUGHER = 2, 2.0
"""The first trials only correct the theory, so they may have so many times that error."""
SURE_STRETCH = 2.0
"""Standard errors by which a stretch must lie under the target."""
TRIALS_THAT_TRIM, MOST_STAFFING_TRIALS = 8, 30
"""After the first number of trials, no stretch loses a server."""
MOST_REPEATS = 3
"""Trials of one and the same plan."""
MEMORIES_THAT_BEAR = 2.0
"""Servers that went off duty so many of the network's memories before a stretch do not affect it."""
LOG_FAR_MISS = 1.5
"""A stretch that misses by so much may be what makes the next one miss."""
LOG_LONGEST_STEP = 4.0
LOG_DARING = 0.3
"""Where trials are solved exactly, a plan is tried even if the theory expects it to miss by this much."""
MOST_STAFFING, SPARE_STAFF = 4, 60
"""No stretch gets more servers than so many times those that it keeps busy, and so many besides."""
MOST_STAFFED_STEPS = 336
"""A week in half hours."""
