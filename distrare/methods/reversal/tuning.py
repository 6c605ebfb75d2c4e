"""The constants of time reversal.

They trade time against variance, or set a limit.
"""


# Where it applies.

HOPELESS_VARIANCE = 1e7
"""Of one path, relatively: a hundred billion paths would be needed for 1%."""
LONGEST_TABLES = 1.0
"""Nominal seconds. Even the prediction of the cost needs the tables."""

# Roulette.

RISK = 0.01
"""Roulette keeps a path's factor times its guessed chance of returning to the level under this."""
