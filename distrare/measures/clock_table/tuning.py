"""The constants of the table of clock tilts.

They trade time against variance, or set a limit.
"""


# Learning.

MOST_LAYERS = 10
"""Beyond this a queue's boundary is no longer felt."""
USUAL_ENTRIES = 50_000
"""Cells times columns in an automatic table: as many as a few rounds of paths can fill."""
MOST_ENTRIES = 1_000_000
"""The same for any table, since every shard returns several arrays of that size."""
EXPECTED_CHANGE = 0.06
"""The spread of the prior on one stage's change."""
LEAST_NOISE = 0.1
"""Per unit of information. A few paths can agree by chance."""
EFFECTIVE_SHARE = 0.3
"""Weights are tempered until this share of the paths counts."""

# One fixed tilt.

STATIC_EFFECTIVE_SHARE = 0.05
"""The same. With so few parameters, fewer paths will do."""

# The cells.

DEEPEST = 100_000
"""A boundary further off than this gets no layers."""

# Long services.

DEEPEST_LONE_QUEUE = 5000
"""Customers. The embedded chain takes time in their square."""
NEGLIGIBLE = -18.0
"""The log share of the answer under which one given service lasting to the hit is of no account."""

# Safety.

LEAST_ROUTE_FACTOR = 1e-4
"""On a route's probability, so that every route stays possible."""
LEAST_OLD_HAZARD = 0.05
"""The least speed of an old clock, times its cumulative hazard: some must expire in every age band."""
