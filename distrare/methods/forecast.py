"""The work that a run is foreseen to need. It ranks jobs, and is not the time that a user waits."""

import math

from distrare.methods import catalogue
from distrare.methods.certain import certain
from distrare.methods.structure import formula_seconds, formula_words
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.theory.reduction import reduction


def forecast_seconds(job: Job, method: str) -> float | None:
    """Nominal seconds on one core. None for a method whose cost hangs on the answer."""
    if certain(job):
        return 0.0
    if METHODS[method].caution is None:
        return None
    simplest = reduction(job).job if job.run.chooses else job
    seconds = 0.0 if certain(simplest) else catalogue.predicted_seconds(method, simplest)
    if job.run.chooses and METHODS[method].certain and formula_words(simplest):
        seconds = min(seconds, formula_seconds(simplest))
    return seconds if math.isfinite(seconds) else None
