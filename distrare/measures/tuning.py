"""The constants of what all measures share.

They trade time against variance, or set a limit.
"""


# Shards.

SHARD_NANOSECONDS = 1e8
"""Long enough to hide the cost of a message, short enough to stop or retry at once."""
COLLECTING = 2
"""What an event costs while evidence is collected, over its usual cost."""
FEWEST_SHARDS, MANY_SHARDS = 8, 64
"""A round keeps a laptop's cores busy, yet a small one is not cut into crumbs."""
MOST_PATHS = 200_000
"""In a shard, which bounds its memory."""
PATHS_TO_COMPARE = 200
"""A shard of learning weighs its paths against their own mean, which needs this many."""
BYTE_NANOSECONDS = 30
"""The simulation that repays building, sending and merging one byte."""
LONG_JOB, STAKE = 300.0, 1 / 30
"""Of a time limit beyond these seconds, a round may take this share on one core."""
WIDENING, CLUSTER_WIDENING = 8, 32
"""A round of sampling is at most this many times the sample so far; the second with such a limit."""
CLUSTER_SHARDS = 16384
"""In place of MANY_SHARDS, for a job with such a limit. It may have a thousand workers to keep busy."""

# Paths.

RUNS_PER_SHARD = 16
"""The most independent plain runs in a shard of a long-run kind. The interval comes from their spread."""
PROVISIONAL_PATHS = 4
"""In a shard of learning, those that go on after the hit to give a provisional number."""
DEFENSIVE_SHARE = 0.02
"""The share of starts drawn by their own law, in case the measure's guess is wrong."""

# The schedule of learning.

LOWEST_LEVEL = 8
"""Under this a path is all boundary, and teaches nothing about higher levels."""
LEARNING_SHARE = 0.8
"""The most nominal core-seconds of learning for each second that the run may take."""
TRUSTED_VARIANCE = 0.5
"""Above this, learning goes on while it makes progress, even if sampling would be cheaper."""
PATIENCE, GAIN = 5, 0.8
"""Rounds whose median variance must fall, and the factor. A single round's is too noisy to judge by."""
MOST_ROUNDS = 80
"""At one level, so that a learner which creeps still ends."""
MOST_GROWTH = 16.0
"""A stalled learner doubles its rounds, up to this many times their least size."""
NEGLIGIBLE_LEARNING, WIDE_GROWTH = 0.01, 4.0
"""Rounds widen at once to use this share of the paths to be sampled, if that is this much growth or more."""
WIDE_PATIENCE = 2
"""In place of PATIENCE from then on, since the variance of a wide round has little noise."""
USABLE_VARIANCE = 3.0
"""Three rounds in a row under this show a measure whose sample can be trusted."""

# Plain runs.

SHORTEST_BLOCK = 500
"""Events, enough to repay the call of a kernel."""
BLOCKS_PER_WARMUP = 8
"""A block is the unit that is counted as a path, and grows with the network's memory."""
FEWEST_BLOCKS = 32
"""In a run, so that most of it is not warm-up."""
