"""Checkpoints of format 1, which hold no answer apart from the method's inner state.

That state is never built, so none of its classes is needed. A study's points hold their own answers.
The answer of a single run comes from the result file beside the checkpoint, or else from the history.
"""

import math
from collections.abc import Callable
from typing import Any

from distrare.estimation.answer import Answer
from distrare.input.parsing import unchecked_job
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.runtime import files
from distrare.runtime.vetting import naming, probing, vet
from distrare.runtime.wire import Unopened, opened, records_within, unopened

Beside = Callable[[str], bytes | None]
"""From the name of a file of the same run to its content, or to None if there is no such file."""


def migrated(content: bytes, name: str, beside: Beside) -> dict[str, Any]:
    """The promised fields of a `Checkpoint`."""
    with naming(name):
        checkpoint = unopened(content).fields
        fields = unopened(checkpoint["run"]).fields
        state = unopened(fields.pop("state"))
        run = {key: opened(value, vet) for key, value in {**fields, "job": checkpoint["job"]}.items()}
        if state.tag in ("sweep", "sizing"):
            study = _study(state)
            stopped = run["stopped"] or ("interrupted" if study.plan() else None)
            return run | {"stopped": stopped, "answer": study.answer(), "problem": None, "study": study}
        problem = _surveyed_problem(state)
    data = beside(files.MEASURE)
    measure = data and files.open_measure(data, f"the {files.MEASURE} beside {name}").measure
    answer = _from_result(run, beside(files.RESULT), f"the {files.RESULT} beside {name}", measure)
    over = answer is not None and answer.status != "interrupted"
    return run | {
        "stopped": run["stopped"] or (None if over else "interrupted"),
        "answer": answer or _from_history(run, measure),
        "problem": problem,
        "study": None,
    }


def _study(state: Unopened) -> Any:
    points = map(unopened, state.fields["points"])
    released = tuple(Unopened(tag, fields | {"state": None}) for tag, fields in points)
    return opened(Unopened(state.tag, state.fields | {"points": released}), vet)


def _surveyed_problem(state: Unopened) -> Problem | None:
    found = (each for each in records_within(state) if each.tag == "problem" and each.fields["surveyed"])
    return next((opened(each, vet) for each in found), None)


def _from_result(run: dict[str, Any], data: bytes | None, name: str, measure: Any) -> Answer | None:
    """None if there is no result, or if the run was resumed after it was written and then killed."""
    if data is None:
        return None
    result = files.parse_json(data, name)
    with probing(name), naming(name):
        same_work = all(result[key] == run[key] for key in ("seed", "transitions", "seconds"))
        if not same_work or _aim(unchecked_job(result["job"])) != _aim(run["job"]):
            return None
        answer = Answer(
            method=result["method"],
            status="budget-exhausted" if run["stopped"] else result["status"],
            log_estimate=_logarithm(result, "estimate"),
            rel_error=result["rel_error"],
            log_ci_low=_logarithm(result, "ci_low"),
            log_ci_high=_logarithm(result, "ci_high"),
            replications=result["replications"],
            verdict=tuple(result["verdict"]),
            # The first warning of a stopped run says why it stopped, which every result says anew.
            warnings=tuple(result["warnings"][1 if run["stopped"] else 0 :]),
            why=result["why"],
            diagnostics=result["diagnostics"],
            details=result["details"],
            measure=measure,
        )
        vet(answer)
    return answer


def _aim(job: Job) -> tuple[float, int | None]:
    return job.run.rel_error, job.run.replications


def _logarithm(result: dict[str, Any], key: str) -> float | None:
    """The natural logarithm that gives both of the result's figures under that key, to the last bit."""
    value, log10_value = result[key], result[f"log10_{key}"]
    if log10_value is None:
        return -math.inf if value == 0 else None
    guess: float = log10_value * math.log(10)
    near = [guess + steps * math.ulp(guess) / 2 for steps in (0, 1, -1, 2, -2, 4, -4)]
    fitting = [each for each in near if each / math.log(10) == log10_value] or [guess]
    return next((each for each in fitting if value is not None and math.exp(each) == value), fitting[0])


def _from_history(run: dict[str, Any], measure: Any) -> Answer:
    """The figures of the last round, unless it was at a lower level than the job's."""
    job = run["job"]
    last = run["history"][-1].progress if run["history"] else None
    if last is None or last.log10_estimate is None or last.level not in (None, job.event.level):
        return Answer(last.method if last else job.run.method, "budget-exhausted", measure=measure)
    return Answer(
        last.method,
        "budget-exhausted",
        last.log10_estimate * math.log(10),
        last.rel_error,
        replications=last.replications,
        measure=measure,
    )
