"""What to tell someone whose run did not end `ok`."""

from typing import Any

from distrare.estimation.answer import Answer
from distrare.methods.exposure import warnings_when_stopped
from distrare.model.job import Job
from distrare.model.replicas import unfolded
from distrare.results.outcome import RunLike
from distrare.results.summary import duration, percent

_MARGIN = 1.2

EARLIER_VERSION = (
    "An earlier version of distrare computed this, so it has not had this version's checks; "
    "a new run of the job would have them."
)


def stop_warnings(run: RunLike, job: Job, answer: Any) -> list[str]:
    if run.stopped == "interrupted":
        return ["The run was interrupted, so nothing vouches for its figures; one with --out can be resumed."]
    if run.stopped is None:
        return []
    ran_out = f"Time ran out after {duration(run.seconds)}"
    if not isinstance(answer, Answer) or ("explanation" in answer.details and answer.verdict):
        return [f"{ran_out}, with work still to do; raise --max-seconds."]
    more = _more_seconds(run)
    if more is None:
        needed = "it is too early to say how much more it needs, so try three times the --max-seconds"
    else:
        needed = f"it needs about {duration(float(f'{max(more, 0.1):.2g}'))} more, so raise --max-seconds"
    if job.run.replications:
        return [f"{ran_out}, with work still to do; {needed}."]
    if answer.rel_error is None:
        return [f"{ran_out}, before there was an estimate; {needed}."]
    if answer.rel_error <= job.run.rel_error:
        return [f"{ran_out}, before the estimate had passed its checks; {needed}."]
    error = f"at an error of {percent(answer.rel_error)} where {percent(job.run.rel_error)} was asked"
    return [f"{ran_out}, {error}; {needed} or --rel-error."]


def _more_seconds(run: RunLike) -> float | None:
    """The nominal work left, at the pace of the later rounds, which no compiling has slowed."""
    remaining = run.history[-1].progress.remaining_seconds if run.history else None
    later = run.history[len(run.history) // 2 :]
    work = sum(line.work for line in later[1:])
    if not remaining or not work:
        return None
    return _MARGIN * remaining * (later[-1].seconds - later[0].seconds) / work


def advice(run: RunLike, job: Job, answer: Any) -> list[str]:
    """The slow clocks that a run out of time has missed, and another method where one was forced."""
    if not isinstance(answer, Answer) or answer.status == "ok" or run.stopped == "interrupted":
        return []
    missed = list(warnings_when_stopped(unfolded(job), answer, run.transitions)) if run.stopped else []
    # A run that ended in its pilot has found fault with the network, and not with the method.
    in_pilot = not run.stopped and all(line.progress.stage == "surveying" for line in run.history)
    if job.run.chooses or in_pilot or (run.stopped and answer.verdict):
        return missed
    return [*missed, f"Method {job.run.method} may not suit this job: try auto."]
