"""The constants of the search for the dependence ranges of `sdh`.

They trade time against variance, or set a limit.
"""


# Pilot rounds.

FIRST_PATHS = 2000
"""For each candidate: enough to discard the bad ones."""
FIRST_NANOSECONDS = 2e9
"""Nominal. With long paths the first round has fewer."""
FINALISTS = 3
"""Those that get four times the paths, since the first ranking is noisy."""
MOST_SWEEPS = 3
"""Later ones gain less than they cost."""
STEP = 1.3
"""The factor by which a sweep moves one node's range."""
CLEAR_GAIN = 0.8
"""A neighbour must cost less than this part of the holder's cost, or luck would decide."""
PILOT_SHARE = 0.2
"""The most nominal core-seconds of pilots for each second that the run may take."""
