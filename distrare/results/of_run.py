"""From the driver's record of a run to its result."""

import dataclasses
from typing import Any

from distrare.estimation.answer import Answer
from distrare.input.checks import doubts
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.results.advice import advice, stop_warnings
from distrare.results.outcome import Outcome, RunLike, Snapshot
from distrare.results.result import Result
from distrare.results.study import SizeResult, SweepResult


def result_of(run: RunLike, job: Job) -> Outcome:
    """What users see of a run that finished or was stopped."""
    answer = run.state.answer()
    # A method's advice on a run without an estimate assumes that time ran out.
    too_early = run.stopped == "interrupted" and isinstance(answer, Answer) and answer.log_estimate is None
    facts: dict[str, Any] = {
        "job": job,
        "status": run.stopped or answer.status,
        "seed": run.seed,
        "transitions": run.transitions,
        "seconds": run.seconds,
        "warnings": (
            *stop_warnings(run, job, answer),
            *(() if too_early else answer.warnings),
            *advice(run, job, answer),
            *doubts(job),
        ),
        "history": tuple(map(Snapshot.of, run.history)),
    }
    if isinstance(answer, Answer):
        return Result(answer=answer, _problem=_problem_in(run.state, job), **facts)
    return (SizeResult if answer.choice else SweepResult)(curve=answer, **facts)


def _problem_in(state: Any, job: Job) -> Problem | None:
    """Wherever the states around it keep it."""
    waiting = [state]
    for record in waiting:
        if isinstance(record, Problem) and record.surveyed:
            return dataclasses.replace(record, job=job)
        if dataclasses.is_dataclass(record):
            waiting += [getattr(record, field.name) for field in dataclasses.fields(record)]
    return None
