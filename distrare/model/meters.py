"""What a run of the network counts. Every question is one of these over another."""

TIME = 0
OFFERED = 1
"""Customers offered to the watched nodes from outside that set."""
TIME_AT_LEVEL = 2
LOSSES = 3
"""At the watched nodes."""
CYCLES = 4
"""Cycles that ended, at the level or empty."""
HITS = 5
"""Cycles that ended at the level."""
SERVED = 6
"""Customers who left the watched nodes, and were not lost in them."""
LATE = 7
"""Those of them whose delay was over the event's time."""
ABANDONED = 8
"""Customers who gave up at the watched nodes."""
FAILED = 9
"""Customers who were offered to the watched nodes, and were not served there, or not in time."""

METERS = 10

TAIL_BINS = 64
"""A delay is also tallied by bins that divide the event's time evenly, and in one more if it is late."""
LEFT_OUT = TAIL_BINS + 1
"""After those come the customers who were lost..."""
FIRST_PLACE = LEFT_OUT + 1
"""...and for each node the time that late customers spent there, waiting and in service."""
