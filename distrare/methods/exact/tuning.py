"""The constants of the exact solver.

They trade time against variance, or set a limit.
"""


# How far it goes.

AIM = 5e-8
"""The bound to aim at when the job asks for less, since the last digits are cheap."""
CHEAP = 10.0
"""Nominal seconds that may go into moving the cuts out further than the job asks."""
AT_LEAST = 1.0
"""Nominal seconds, in place of a shorter forecast."""
LONGEST_FORMULA = 60.0
"""Nominal seconds."""

# One solution.

HOPELESS = 4
"""A solution predicted to take this many times the time allowed is not begun."""
RECOVERIES = 10
"""A safety factor on the time that a queue at its cut needs to drain."""
REQUEST_SECONDS = 5e-9
"""Nominal, for each request that is loaded into the engine while the moves are listed."""
BRANCH_WORK = 24
"""The rest of what it costs to list one move, in such requests."""
LINK_WORK = 6
"""What a request costs instead in a network with calls, whose links are loaded, sorted and written."""

# Schedules.

TICKS_IN_A_PART = 3000
"""A long step is taken in parts, after each of which the rest may be skipped."""
LOG_MARGIN_OF_TICKS = 50.0
"""The numbers of ticks that are left out are so much less likely than the square of the answer."""
PIECE_SECONDS, PART_SECONDS = 1e-3, 1e-4
"""Nominal: setting up the chain of a step, and each part of it."""

# Memory.

MEMORY_SHARE = 0.5
"""Of the memory of the machine or container on which a solution runs, the most that it may take."""
MOST_BYTES = 5e11
"""On any machine."""
BYTES_PER_STATE = 230
"""At the peak, over all levels of the multigrid."""
BYTES_PER_MOVE = 24
"""The same: an index and a probability, twice."""
BYTES_PER_WAY = 20
"""For each move besides, where the first scales come from a search for the likeliest ways."""
BYTES_PER_FOREST = 300
"""For each state besides, in a network with calls: who awaits whom."""

# Iteration.

ATTEMPTS = 6
"""Fresh scalings of the states, before it gives up."""
MOST_CYCLES = 100
"""Under one scaling. A solution that needs more has a poor one."""
POWERS = (1.0, 0.0, 0.6)
"""A group's equations are added up with weights of scale to this power, and a failure moves on to the
next. Stiff rates need 1. A long, steep chain needs 0, or a group would be its first few states only."""

# Aggregation.

PATIENCE = 8
"""A state is not grouped while a visit to it lasts this many times the level's median."""
OVERSHOOT = 1.25
"""A correction that is constant on each group falls short, so `settle` makes it larger."""
DENSE = 128
"""A level this small is solved by elimination."""

# Passages.

SPARE_RATE = 1.02
"""The uniform rate over the fastest state's. Without some to spare a chain may be periodic."""
BYTES_PER_PASSAGE_MOVE = 40
"""An index and a probability, and the temporaries that they are made with."""
MOST_RECORDED = 10**8
"""Numbers kept of all steps together."""
