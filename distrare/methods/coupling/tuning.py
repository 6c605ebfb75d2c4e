"""The constants of the coupling with a product form.

They trade time against variance, or set a limit.
"""


# Where it applies.

LONGEST_TABLES = 2e6
"""Entries in the queues' laws, which every shard builds."""
HOPELESS_EXCESS = 1e7
"""Losses elsewhere for each one that counts. Nearly every path would be wasted."""

# Its paths.

DEPTH = 45
"""A queue's law is listed until it has fallen by e to this power, beyond the reach of a random double."""
USUAL_CORRECTION = 0.2
"""A guess at the correction's share of the product form's answer, beyond what thinned flows explain."""
