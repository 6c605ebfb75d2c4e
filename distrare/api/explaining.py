"""Explanations from Python."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack, cast

from distrare.api.keywords import Keywords, overrides_in, placement_in, spelled_out
from distrare.api.running import JobLike, OnProgress, as_job, begin, carry_out, on_round
from distrare.errors import InputError
from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.model.job import Job, Options
from distrare.results.explanation import Explanation
from distrare.results.of_run import result_of
from distrare.runtime import session
from distrare.runtime.driver import Run
from distrare.studies.explaining.state import Explaining

REL_ERROR = 0.05
"""Asked of the answer in place of the usual 1%, since the time is better spent on explaining it."""
_FOR_A_KEPT_RUN = {"rel_error", "max_seconds", "workers", "ray", "metrics_port", "metrics_host"}


@spelled_out()
def explain(job: JobLike, *, progress: OnProgress | None = None, **keywords: Unpack[Keywords]) -> Explanation:
    """Answers a job, and says how the event happens, what to change, and how much the data allow.

    `job` may also be the directory of a kept run, which then keeps the explanation too. `max_seconds` is for
    all the work, and `rel_error` for the answer alone, which by default is found to 5%. The other arguments
    are those of `estimate`.
    """
    if isinstance(job, str | os.PathLike) and Path(job).is_dir():
        given: dict[str, Any] = {key: value for key, value in keywords.items() if value is not None}
        for key in sorted(given.keys() - _FOR_A_KEPT_RUN):
            raise InputError(
                f"A kept run cannot be explained with another {key}; explain its job file instead."
            )
        kept, run = session.resume(job, wrap=_explaining(job), on_round=on_round(progress), **given)
        return cast(Explanation, result_of(run, kept))
    read = as_job(job, **overrides_in(keywords))
    if keywords.get("rel_error") is None and read.run.rel_error == Options().rel_error:
        read = read.with_options(rel_error=REL_ERROR)
    outcome = carry_out(
        read, lambda: Explaining.begin(read, begin(read)), progress=progress, **placement_in(keywords)
    )
    return cast(Explanation, outcome)


def _explaining(directory: str | os.PathLike[str]) -> Callable[[Job, Run], State[Any]]:
    def wrap(job: Job, run: Run) -> State[Any]:
        answer = run.state.answer()
        if not isinstance(answer, Answer) or "staffing" in answer.details:
            raise InputError(
                f"{directory} holds a sweep or a sizing; explain the job with one value instead."
            )
        if "explanation" in answer.details:
            return run.state
        return Explaining.begin(job, run.state, sum(line.work for line in run.history) or run.seconds)

    return wrap
