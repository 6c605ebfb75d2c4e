"""The constants of the choice between methods, and of the stages that they share.

They trade time against variance, or set a limit.
"""

import math

# Theorems.

LONGEST_FORMULA = 20.0
"""Nominal seconds. A formula is one shard, and cannot be stopped."""
LOG_AFTERMATH = math.log(1e9)
"""What a theorem neglects may disturb the network for this many times as long as it lasts."""
NEGLIGIBLE_PHASE = 1e-4
"""Of the asked error: what a likelier event may add in a slow phase that is then not estimated. It is far
under what could matter, since a loss is only roughly as rare as a long queue."""
RARE_MOVE = 1e-3
"""Of the events. Scouting alone meets a commoner move dozens of times."""

# The race.

EXACT_AT_ONCE = 0.5
"""Nominal seconds. An exact answer this cheap is taken whatever a simulation would cost."""
COMMON = 0.01
"""A share of the customers that is so large that a tilt would not repay its second opinion."""
HEAD_START = 1.5
"""Nominal seconds for the first choice, before splitting is asked for a first number and a forecast."""
ROUND_SECONDS = 0.03
"""What a round costs besides its events, while the driver fits and the workers wait."""
UNTRIED = 3
"""Once a forecast has failed, those of the methods that have not run are multiplied by this."""
LOYALTY = 1.5
"""Another entrant takes over only if it promises to be this many times as quick."""
SLOW_SAMPLING = 0.5
"""Nominal core-seconds for each second that the run may take, past which a way in reserve is tried."""

# The second opinion.

DISAGREEMENT = 3.0
"""In standard errors."""
SHARPER = 3
"""How many times smaller than the estimate's own the second opinion's error should be."""
ROUGHEST = 0.2
"""The largest error of a second opinion. A factor of 3 is then over five standard errors."""
FEWEST_IN_AUDIT = 16
"""Behind a second opinion that is stopped before its own end."""
LEAST_AUDIT_SECONDS = 0.5
"""Nominal. Any run can afford a second opinion of this cost."""
SPLITTING_PER_PRECISION, AMPLE_SPLITTING = 5e-4, 3.0
"""Splitting may take the first of these nominal seconds over the squared error that was asked, up to the
second, however quick the estimate was."""
AUDIT_OVERRUN = 5
"""An audit that takes this many times the estimate's own work had a wrong forecast."""
LONGEST_SOLVE = 10.0
"""Nominal seconds. The solver is one shard, so all other workers wait for it."""
FINEST_BY_LEARNING = 0.004
"""The smallest error asked of `ce-state` as a second opinion, which bounds its cost."""

# Sampling.

FEWEST_PATHS = 2000
"""Behind an error bar, so that the checks on the weights have a tail to look at."""
MARGIN = 1.1
"""On the planned sample, so that a slightly larger variance costs no further round."""
PATIENCE = 30
"""Doubts may stretch the sample to this many times the size at which it first met the error."""
LARGE_SAMPLE = 200_000
"""Paths from which a tail index is taken at its word."""
AUDITED_TAIL = 0.65
"""The tail index allowed to methods that always get a sharp second opinion. The index of a
tail that is still bending down comes out too high."""
LONGEST_SHARD = 3e10
"""Nominal nanoseconds. Paths that outlast such a shard are reported, and end the run."""

# Slow clocks and rare moves.

FEWEST_MEETINGS = 30
"""The times that the runs behind an estimate must be expected to meet each move."""
TELLING_SHARE = 0.3
"""The part of a steered path that counts toward those. A move often matters at some queue lengths only."""
FEWEST_MEMORIES = 3
"""In a run's warm-up. One is planned to have five or more, so the start has all but no weight after it."""
NEGLIGIBLE = 0.01
"""Of the asked error: the most that the moves never met may add. It is small, as their bound is rough."""
TOLERANCE = 0.1
"""Of the asked error: what may be neglected where rare moves are biased."""
LOG_RAREST_BIASED = -80.0
"""Under this answer the copies no longer tell the rarest moves apart, so their bias does not count."""
SHARE_FOR_RARE_MOVES = 0.5
"""Of `max_seconds`: the nominal work that one method may spend on meeting them."""
PLAIN_EVENT_SECONDS, MEMORIES_IN_A_RUN, FEWEST_RUNS, EVENTS_FOLLOWED = 1e-7, 20, 200, 2000
"""A forecast of that work: the cost of an event, the length and the number of the plain runs, scouting
included, and the events of each run whose states are followed toward the event."""
LONGEST_MEMORY = 1e6
"""Events. Scouting gives up before it could confirm a longer one."""
LONGEST_ADVISED = 10_000
"""Seconds. No advice is given to simulate for longer."""

# A long horizon.

LONG_HORIZON = 50_000
"""Events. Up to here a `within` is simulated from end to end."""
MEMORIES_TO_FORGET = 25
"""After this many times its memory, what is left of the start is far under any error that can be asked."""

# Scouting.

FIRST_STRETCH, LONGEST_STRETCH = 8, 2**17
"""Events between two looks. At the longest, scouting takes half a minute before it gives up."""
FIRST_STRETCH_FOR_WALKS = 32
"""Their pilot must also count the exits from each candidate for the quiet set."""
COUNTING_SECONDS = 1e-7
"""Nominal: what that adds to an event."""
FEWEST_CYCLES = 100
"""Enough to know their length within a factor that does no harm."""
SHORT_CYCLE = 200
"""Events. A cycle this short is no burden."""

# Retry storms.

STORM_LOAD = 0.9
"""With every retry used. A node with a lower load drains whatever its callers do."""
OUTAGE_IN_DEADLINES = 2.0
"""The outage that starts a storm, over the time in which a caller uses up its attempts."""
DRAINS_TO_RECOVER, FEWEST_TO_RECOVER = 20, 50_000
"""A storm lasts if it outlasts so many times the draining of its backlog without retries, and so many
events."""
STORM_GROWTH = 10
"""It also does if it has grown to this many times the backlog that the outage left."""
LONGEST_STORM_QUEUE, MOST_STORM_REQUESTS = 2000, 2**22
"""The most places that the outage waits to fill, and the requests that fit in 500 MB."""
