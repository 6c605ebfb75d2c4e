"""The constants of the fixed tilts.

They trade time against variance, or set a limit.
"""


# Learning.

FEWEST_PATHS, MOST_PATHS = 4000, 50_000
"""In a round: enough to see the weights' spread, and no more than takes a second or so."""
EFFECTIVE_SAMPLES = 150
"""What a round aims at. Each path makes many moves, so that pins the rates down well."""
HALF_STEP_SAMPLES = 1
"""A round with this many effective samples moves the rates half the way."""
BLIND_STEP = 0.6
"""The factor on the watched nodes' service rates after a round without a hit."""

# The state-dependent heuristic.

FADE = 1000.0
"""By how much a queue as long as its range weakens the inner tilts, in the refined form."""
RANGES_TABULATED = 12
"""A gate has faded away this many ranges from its boundary."""
MOST_DISTANCES = 2048
"""From the level, for which the odds are tabulated."""

# Juneja and Nicola's tilt.

MOST_SWEEPS = 5000
"""Any positive potentials give an unbiased estimate, so stopping short costs only variance."""
