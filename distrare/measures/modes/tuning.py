"""The constants of the sum of modes.

They trade time against variance, or set a limit.
"""

import math

# Learning.

FIRST_PARAMETERS, MOST_PARAMETERS = 400, 1600
"""Free coefficients. A shard returns their square, and the driver's time is their cube."""
PATHS_PER_PARAMETER = 3
"""Keeps the regression overdetermined."""
FEWEST_PATHS = 800
"""In a round, so that its variance can be told from the last one's."""
USUAL_STEP, LONGEST_STEP = 1.0, 2.0
"""In a mode's logarithm: how far the linear model is trusted, near the goal and far from it."""
PRIOR_PRECISION = 3.0
"""The ridge on a step, which holds coefficients that no path has moved."""
GOOD_SPREAD = 0.25
"""A residual variance under which a richer family does not pay."""

# Growth.

MOST_MODES, MOST_GATES = 32, 24
"""Whole vector lanes. A step's cost grows with their sum."""

# The regression.

KEPT_SHARE = 0.3
"""Of an even share of the paths."""
WIDEST_SPREAD = 2.0
"""Log weights of a larger standard deviation are tempered to this, or a few paths would write the step."""

# General times.

MISS = -3.0
"""The log weight, over the mean, of a miss in the regression. Left out, misses would cost nothing."""

# The first guess.

NEGLIGIBLE = math.log(1e7)
"""A node that loses this much less than another gets no modes."""

HIGHEST_PEAK = 6.0
"""The log of the factor by which a mode may exceed its value at the level."""
WAYS_SHARE = 0.3
"""Of such a mode's slope, the part that the ways to share the distance may take back."""

# Sets of long queues.

MOST_SETS = 23
"""With the mode that tilts nothing, three vector lanes."""
LEAST_CHANCE = 0.02
"""A less likely set gets no mode, and the others' tilts cover its paths."""
SEARCH = 1000
"""Sets that are looked at in all, about."""
