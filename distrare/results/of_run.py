"""From the driver's record of a run to its result."""

import dataclasses
from dataclasses import replace
from typing import Any

from distrare.estimation.answer import Answer
from distrare.input.checks import doubts
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.results import unserved
from distrare.results.advice import EARLIER_VERSION, advice, stop_warnings
from distrare.results.curve import Curve
from distrare.results.explanation import Explanation
from distrare.results.outcome import Outcome, RunLike, Snapshot
from distrare.results.result import Result
from distrare.results.shares import capped, capped_log
from distrare.results.staffing import StaffingResult
from distrare.results.study import SizeResult, SweepResult


def result_of(run: RunLike, job: Job) -> Outcome:
    """What users see of a run that finished or was stopped."""
    answer = run.state.answer()
    # Time may run out while the unserved are counted, which is only once the answer is final.
    counting = isinstance(answer, Answer) and answer.status == "ok" and answer.unserved is not None
    stopped = None if counting and run.stopped == "budget-exhausted" else run.stopped
    answer = _shown(job, answer) if isinstance(answer, Answer) else _shown_curve(job, answer)
    # A method's advice on a run without an estimate assumes that time ran out.
    too_early = run.stopped == "interrupted" and isinstance(answer, Answer) and answer.log_estimate is None
    warnings = (
        *(stop_warnings(run, job, answer) if stopped else ()),
        *(each for each in answer.warnings if not too_early or each == EARLIER_VERSION),
        *unserved.warnings(job, answer),
        *advice(run, job, answer),
        *doubts(job),
    )
    facts: dict[str, Any] = {
        "job": job,
        "status": stopped or answer.status,
        "seed": run.seed,
        "transitions": run.transitions,
        "seconds": run.seconds,
        # An answer that was read from a result file holds some of these already.
        "warnings": tuple(dict.fromkeys(warnings)),
        "history": tuple(
            replace(line, log10_estimate=capped_log(job, line.log10_estimate))
            for line in map(Snapshot.of, run.history)
        ),
    }
    if isinstance(answer, Answer):
        kinds = {"staffing": StaffingResult, "explanation": Explanation}
        kind = next((kind for key, kind in kinds.items() if key in answer.details), Result)
        return kind(answer=answer, _problem=problem_in(run.state, job), **facts)
    return (SizeResult if answer.choice else SweepResult)(curve=answer, **facts)


def _shown(job: Job, answer: Answer) -> Answer:
    answer = capped(job, answer)
    if answer.unserved is None and unserved.is_about_customers(job):
        return replace(answer, unserved=unserved.by_the_way(job, answer))
    return answer


def _shown_curve(job: Job, curve: Curve) -> Curve:
    """A point that counted nobody, as in a run kept by an earlier release, still has what its method saw."""
    readings = []
    for reading in curve.readings:
        answer = capped(job, reading.answer)
        if answer.unserved is None and answer.log_estimate is not None and unserved.is_about_customers(job):
            answer = _shown(curve.grid.applied(job, reading.values), answer)
        readings.append(replace(reading, answer=answer))
    return replace(curve, readings=tuple(readings))


def problem_in(state: Any, job: Job) -> Problem | None:
    """Wherever the states around it keep it. A run `aside` is about another question."""
    waiting = [state]
    for record in waiting:
        if isinstance(record, Problem) and record.surveyed:
            return replace(record, job=unfolded(job))
        if dataclasses.is_dataclass(record):
            waiting += [
                getattr(record, field.name) for field in dataclasses.fields(record) if field.name != "aside"
            ]
    return None
