"""The job that the scaling benchmarks share, and the cost of its rounds without running them in full."""

import functools
import time
from typing import Any, NamedTuple

from distrare.input.jobfile import load_job
from distrare.loop import Plan, Statistics
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.merging import simulate_shard

_SIZINGS, _CLOSE_ENOUGH = 8, 0.05


class Step(NamedTuple):
    """A round as the model sees it."""

    plan: Plan
    statistics: Statistics
    shard_seconds: float
    update_seconds: float


def tandem_job(**options: Any) -> Job:
    return load_job("tandem4", level=200, method="ce-state", seed=1, max_seconds=86400, **options)


def core_seconds_of(steps: list[Step]) -> float:
    return sum(step.update_seconds + step.plan.shards * step.shard_seconds for step in steps)


def sized(core_seconds: float) -> tuple[Job, list[Step]]:
    """The job with about that much work, learning and audit included, and its rounds."""
    paths = 5000 * core_seconds
    for _ in range(_SIZINGS):
        job = tandem_job(replications=max(round(paths), 1000))
        steps = rehearse(job)
        short = core_seconds / core_seconds_of(steps)
        if abs(short - 1) < _CLOSE_ENOUGH:
            break
        paths *= short
    return job, steps


def _repeated(one: Statistics, times: int) -> Statistics:
    if times == 1:
        return one
    half = _repeated(one, times // 2)
    return half.merge(half).merge(one) if times % 2 else half.merge(half)


def rehearse(job: Job) -> list[Step]:
    """The rounds, in CPU time. Learning is run in full; later, one shard stands for a large round."""
    steps: list[Step] = []
    with one_blas_thread():
        state, audited = first_state(job), False
        while True:
            began = time.process_time()
            plan, stage = state.plan(), state.progress().stage
            # Copies of one shard may fail the audit, which real shards pass; the run would then start again.
            if plan is None or (audited and stage != "auditing"):
                return steps
            audited = stage == "auditing"
            real = 1 if stage != "learning" and plan.shards > 8 else plan.shards
            planned = time.process_time()
            parts = [simulate_shard(plan, 1, len(steps), index)[0] for index in range(real)]
            shard_seconds = (time.process_time() - planned) / real
            merged = _repeated(functools.reduce(lambda a, b: a.merge(b), parts), plan.shards // real)
            simulated = time.process_time()
            state = state.advance(merged)
            steps.append(
                Step(plan, parts[0], shard_seconds, planned - began + time.process_time() - simulated)
            )
