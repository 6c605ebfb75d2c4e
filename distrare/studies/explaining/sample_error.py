"""What the data allow: how far other measurements like the job's own would move its answer.

The measurements are resampled, as in Efron's bootstrap, and the job is run with each resample. The spread of
those answers, less the noise of their simulations, is the error that comes from the sample. No resample has a
time that was never measured, so one more run has a tail fitted beyond the longest.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from distrare.estimation.answer import Answer, log10
from distrare.methods.explaining import tuning
from distrare.methods.explaining.knobs import Knob, nodes_that_matter
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.studies.explaining.trials import Trial, with_fitted_tail

_FEWEST = 8
"""Resamples behind an interval."""
_HANGS = math.log(2)
"""The change by a fitted tail beyond which the answer is said to hang on it."""


def measured_laws(job: Job) -> dict[str, int]:
    """The number of measurements behind each law that has any, and that matters."""
    matter = nodes_that_matter(job)
    laws = ((Knob(node.name, key), law) for node in job.network.nodes for key, law in node.laws.items())
    return {
        f"{knob.node}.{knob.key}": n
        for knob, law in laws
        if knob.node in matter and (n := law.measured_count)
    }


def resamples(job: Job, solved: bool) -> Iterator[Trial]:
    if measured_laws(job):
        error = tuning.SOLVED_RESAMPLE_ERROR if solved else tuning.ROUGH_ERROR
        if any(with_fitted_tail(law) is not law for node in job.network.nodes for law in node.laws.values()):
            yield Trial("tail", "", "", 0.0, error)
        yield from (Trial("resample", "", "", float(number), error) for number in range(tuning.RESAMPLES))


def data_interval(job: Job, answer: Answer, trials: Sequence[Trial]) -> dict[str, Any] | None:
    """In JSON's types. An end is None where nothing bounds it."""
    from scipy.special import stdtrit

    own = [trial for trial in trials if trial.purpose == "resample"]
    answers = [each for trial in own if (each := trial.answer) and math.isfinite(each.log_estimate or 0.0)]
    if len(answers) < _FEWEST or answer.log_estimate is None:
        return None
    logs = np.array([each.log_estimate for each in answers], dtype=np.float64)
    # A solver's error is a bound, and no noise.
    errors = np.array([(each.rel_error or 0.0) * (not METHODS[each.method].certain) for each in answers])
    spread = math.sqrt(max(float(logs.var(ddof=1) - np.mean(errors**2)), 0.0))
    half = float(stdtrit(len(logs) - 1, 0.975)) * math.hypot(spread, answer.rel_error or 0.0)
    # Both ends are those of the chance of the event, which is the answer's inverse for a mean time.
    sign, middle = job.question.sign, job.question.sign * answer.log_estimate
    low, high = middle - half, middle + half
    tail = next((trial for trial in trials if trial.purpose == "tail" and trial.over), None)
    by_tail = sign * (tail.answer.log_estimate or 0.0) - middle if tail and tail.answer else None
    if by_tail is not None and by_tail > _HANGS:
        high += by_tail
    overloaded = any(trial.refused for trial in (*own, *filter(None, [tail])))
    low = -math.inf if any(trial.answer for trial in own if trial.answer not in answers) else low
    high = math.inf if overloaded else high if job.question.inverted else min(high, 0.0)
    ends = sorted((sign * low, sign * high))
    return {
        "measurements": measured_laws(job),
        "resamples": len(logs),
        "log10_ci_low": log10(ends[0]),
        "log10_ci_high": log10(ends[1]),
        "sample_log10_error": spread / math.log(10),
        "log10_tail_factor": None if by_tail is None else log10(by_tail),
        "hangs_on_tail": None if by_tail is None else bool(by_tail > _HANGS),
        "may_be_overloaded": overloaded,
    }
