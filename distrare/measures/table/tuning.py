"""The constants of the table over boundary layers.

They trade time against variance, or set a limit.
"""

import math

# Learning.

EFFECTIVE_SHARE = 0.4
"""Weights are tempered until this share of the paths counts, or a few would write the table."""
PUSH = 0.15
"""The log tilt toward the event that is added after a round without a hit."""
BAD_START = 100.0
"""A relative variance."""
FEWEST_PATHS = 8000
"""In a round, so that the cells along the usual way are all visited."""
MOST_PATHS = 400_000
"""In a round, which bounds the time between two checkpoints."""
MOST_STEPS = 4e7
"""Events in a round, for the same reason."""

# Its size.

MOST_ENTRIES = 2**22
"""Cells times moves, so that a run on two threads stays under 1 GiB."""
MOST_SMOOTHED_LAYERS = 512
"""The published smoothers take time in the square of this."""

# The default update.

LARGEST_STEP = math.log(2)
"""In a log tilt. One round's counts vouch for no more."""
PRIOR_PATHS = 30.0
"""A group's evidence gets half its weight when it has as many visits as this many paths have steps.

A path's weight sums the errors of all its steps, so the noise in one cell grows with the length. With
much less caution, seldom visited cells drift, and the weights grow a heavy tail that samples hide.
"""
PARAMETERS_PER_PATH = 0.5
"""A finer scale is fitted only while it has no more free values than this for each effective path."""

# The published updates.

SMOOTHED_PARAMETERS_PER_PATH = 0.25
"""The same bound, which sets how much they smooth."""
LARGEST_FACTOR = 4.0
"""On a move's probability in one round, so that a move which was not seen stays possible."""
BANDWIDTHS = (0.5, 0.7, 1.0, 1.5, 2.5, 5.0)
"""In layers, tried from the narrowest."""
LAYERS_PER_PIECE = (2, 3, 5, 10, 1000)
"""Of a spline, tried from the finest."""

# The first table.

ROUGH_ENTRIES = 1_500_000
"""States times moves, counting the whole box around the states."""
ROUGH_WORK = 6e8
"""Entries times sweeps."""
