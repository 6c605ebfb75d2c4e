"""The constants of an explanation. They trade time against detail, and none of them can bias a figure."""

# The shares of `max_seconds`, in nominal seconds of one core.

FOR_THE_ANSWER, FOR_LEARNING, FOR_TRACING, FOR_ORDINARY_LIFE = 0.3, 0.3, 0.2, 0.03
"""An answer that needs more than its share is finished last."""
FOR_ALL = 0.8
"""Beyond this, no further change is tried and no pair is sharpened."""
LONGEST_ORDINARY_LIFE = 1.5

# Ordinary life.

ORDINARY_RUNS, FIRST_STRETCH = 24, 32
ORDINARY_ERROR = 0.01

# Tracing.

ROUGH_ERROR = 0.15
"""Asked of a run that has only to learn the way to the event, and of a change or a resample."""
QUICK_TO_LEARN = 10.0
"""Nominal seconds, as `split` forecasts them. It often takes several times as long."""
LEAST_SHARE, MOST_LEFT_OUT = 0.002, 0.03
"""Of the answer: a way with less is not traced, and those that are not may have this much in all."""
ROUND, FEWEST_POPULATIONS, AMPLE_POPULATIONS = 8, 96, 400
BRIEF_TRACING = 0.6
"""Up to these nominal seconds, tracing goes on to the ample number of populations."""
FEWEST_EFFECTIVE = 12
"""Populations behind an elasticity, so that their spread is known."""
SCORE_ERROR = 0.04
"""The standard error of every elasticity, over the largest of them."""
MOST_STORIES, LEAST_STORY = 5, 0.02

# Trials: runs of the job with one thing changed.

SOLVER_ERROR, SOLVER_CHANGE = 1e-3, 0.25
TRIAL_ERROR, TRIAL_CHANGE = 0.08, 0.9
"""The error that is asked of a trial, and the change in the answer's logarithm that its step should make."""
SOLVED_RESAMPLE_ERROR, SOLVED_CHANGE_ERROR = 0.01, 0.05
"""In place of the rough error. A change, such as one more server, may leave the job to simulation."""
LONGEST_STEP = 0.15
"""In the logarithm of the parameter."""
LEAST_TRIAL_ERROR, PAIR_ERROR = 0.015, 0.09
"""A pair is sharpened while its standard error is over the second, as a share of the largest elasticity."""
COST_OF_A_TRIAL, LEAST_FOR_A_TRIAL = 8, 6.0
"""A trial is given up after so many times the work of the answer, but not within so many nominal seconds."""
CHANGE, MOST_CHANGES, MOST_NODES_GROWN = 0.1, 3, 4
"""The few largest elasticities are tried with a real change of this size, and so many nodes with one more."""
RESAMPLES, FIRST_RESAMPLES = 24, 12
"""The others come after the changes, if there is time."""
