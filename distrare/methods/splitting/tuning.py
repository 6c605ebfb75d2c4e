"""The constants of splitting. None of them can bias an estimate; they trade time against variance."""

# Nominal costs, which size the rounds without a look at the clock.

EVENT_SECONDS = 4.5e-8
STRETCH_SECONDS = 6e-8
CLOCK_SECONDS = 4e-8
NODE_SECONDS = 1e-8
"""These two for each clock and each node of a state that is copied."""
POPULATION_SECONDS = 4e-4
TILTING = 1.8
"""The factor on the first four under a tilt."""
USUAL_DEPTH = 40
"""The customers that make a rare delay, for a forecast before anything is known."""

# Scouting.

DRIFTED = 2**17
"""Customers beyond all that a network is built for. A stable one that held so many would never settle."""

# The importance function.

MOST_COEFFICIENTS = 560
"""A shard returns a square matrix of this side, and the driver solves it in a few milliseconds."""
STIFFNESS = 3.0
"""The prior on bends in a table, worth about one anchor. It matters only where few states have been."""
SHRINKAGE = 0.02
"""Pins down the sums of tables that no state can tell apart."""
ANCHORING = 4
LOOKAHEAD = 0.6
"""Generations between anchors, and TD's lambda. Together they look ten generations ahead."""
LARGEST_RETURN = 50.0
"""One lucky anchor counts for no more than this."""
SAMPLES = 4000
"""Anchors in a population's regression: many for each coefficient, yet cheap beside the population."""
MOST_ANCHORS = 500_000
"""Bounds a family tree to 40 MB."""
MEMORY_WHILE_LEARNING, MEMORY = 0.3, 0.7
"""The part of earlier rounds' information that is kept. More of it gives shorter, steadier steps."""
LEVEL_STEP = 0.7
"""Of the measured error in the level, which is as noisy as the round's estimate."""
LOG_HEADROOM = 3.0
"""h may exceed one stretch's reward at the event by this much, since the event lasts a few stretches."""

# Populations.

FIRST_SIZE, AMPLE_SIZE, LEAST_SIZE = 250, 300, 16
"""A population under the ample size may lose its front where each step of the count is rare."""
AMPLE_SECONDS = 0.04
"""Up to this cost it is kept ample, or grows so that fewer are needed. Beyond it the variance decides."""
MOST_BYTES = 160e6
"""For the states of one population."""
EXPLORERS = 0.25
"""For each copy that h steers."""
LOG_NEGLIGIBLE = 3.0
"""Explorers go on to where the weight is this far under that which reaches the event."""
LEAST_DOUBT = 0.04
"""A fifth of the copies go on where h calls the event certain, since h may be wrong."""
POPULATION_VARIANCE = 0.3
"""The most that is aimed at. Beyond it a population's estimate is too skewed to be averaged."""
PLAIN_SHARE = 0.12
"""The least length of the plain run, over the population's work. h sees only a part of its noise."""
FEWEST_LOOKS = 100
"""Stretches in a plain run. One that is never quiet is reported, and that must not happen by chance."""
LONGEST_IN_MEMORIES = 4
"""Where h is flat nothing else bounds a stretch, and a plain run would hardly be looked at."""
SPAN_HAZARD = 1.5
"""What a long service may outlast in one stretch, for a delay. About a fifth of its copies then do."""
LONGEST_PLAIN_RUN = 100
"""Times its expected length, before a run of whole cycles is reported as unfinished."""

# Rare moves.

LOG_PER_RARITY = 3.0
"""The weights within one rarity may differ by about this much, which explorers can bridge."""
BIASED_MOVES, LEAST_BIAS, MOST_BIAS = 3.0, 0.005, 0.1
"""The rare moves that a copy makes on its way to the event, and the bounds on those of one stretch. Each adds
as much to the variance of the copies that do not make it."""
MOST_FELT = 0.3
"""Of the asked error: the share of the time after a dormant clock's firing that may be neglected."""

# The schedule.

LEARNING_ROUND, ROUND = 4, 8
"""Populations in a round of learning, and the fewest in any later round. A long job has the second."""
TEACHING = 4
"""After learning, h is refitted from one population in so many."""
BRIEF_ROUND = 1.0
"""Nominal seconds. Little is lost if the clock cuts such a round short, so it may triple the sample."""
FEWEST_LEARNING_ROUNDS, MOST_LEARNING_ROUNDS = 2, 30
"""Rounds of learning before populations count toward the estimate. h goes on improving afterwards."""
MOST_UNDERRATING, FEWEST_ANCHORS = 0.67, 30
"""Under a tilt, learning goes on while states near some knot, met this often, earn twice what h promises."""
ROUNDS_WHILE_UNDERRATING = 8
"""Each raises h about fourfold. Some far knot is always too low, so there must be a limit."""
UNTILTED = 0.1
"""The share of stretches without the tilt, which would hide what h underrates from its own learning."""
TEMPERING = 0.8
"""The power of h that the tilt follows. Where h is wrong, a full tilt starves the true way and leaves it to
a few heavy copies. What a milder one leaves undone, resampling does at little cost."""
TILTED_AMPLE_SIZE = 100
"""Under a tilt the front is seldom lost."""
TILTED_CHANGE = 0.25
"""The most variance of log(w h) in a tilted stretch. A stale tilt gives weights a tail that it cannot see."""
FEWEST_POPULATIONS = 32
"""Behind an error bar, so that their spread is known."""
POPULATIONS_PER_VARIANCE = 300
"""More are needed where each one's estimate is skewed, as it is when its variance is large."""
MOST_SKEW = 0.3
PATIENCE = 30
"""Skewness may stretch the sample to this many times the size at which it first met the error."""

# Stopping.

MARGIN = 1.1
"""On the planned populations, so that a slightly larger variance costs no further round."""
LONGEST_POPULATION = 3e8
"""Events, or a hundred times those of the last round. A population that outlasts them is reported."""

UNSEEN_REWARDS = 30
"""What a way that never met the event may have missed: three states at its highest counts, of ten rewards
each."""
NEGLIGIBLE_BOUND, NEGLIGIBLE_SHARE = 0.3, 1e-3
"""Of the asked error: a way is left once that bound is under the first, or its estimate under the second."""

# The first round.

FIRST_PLAIN_EVENTS = 20_000
"""Enough for a few hundred exits from the quiet set."""
