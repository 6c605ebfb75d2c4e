"""The constants of `ce-state` and `ce-static`.

They trade time against variance, or set a limit.
"""


# ce-state.

LARGEST_SPARE_TABLE = 200_000
"""Cells. A larger table would not be learned in the time that the modes have left."""
LONG_CYCLE = 1500
"""Events. A path would spend most of a longer busy cycle waiting."""
WAY_SECONDS = 2.0
"""Nominal. The least that a way which has not run is taken to need."""
TILT_OVER_SPLITTING = 2.0
"""What tilted populations cost, over the fewest of plain splitting."""

# General times.

AMPLE_LAYERS = 5
"""With these a table follows a backlog upstream better than the modes do."""

# The pilot of ce-static.

PILOT_PATHS = 20_000
"""In a round, as in the paper's first stage."""
ENOUGH_HITS = 100
"""To fit a few rates by."""
PILOT_NANOSECONDS = 1e9
"""Nominal. Long paths make a round smaller, not slower."""
PILOT_ROUNDS = 40
"""So that a pilot which never hits still ends."""
