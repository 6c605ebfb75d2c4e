"""The jobs that the scaling benchmarks share, and the cost of their rounds without running them in full."""

import functools
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from distrare.input.jobfile import load_job
from distrare.loop import Plan, Statistics
from distrare.methods.starting import first_state
from distrare.model.job import Job
from distrare.runtime.blas import one_blas_thread
from distrare.runtime.merging import simulate_shard
from distrare.runtime.wire import pack, unpack
from scripts.benchmarks.sleepers import Step

T = TypeVar("T")

LEVELS = {"ce-state": 200, "split": 50}
_PATHS_A_SECOND = {"ce-state": 5000, "split": 20}
_SIZINGS, _CLOSE_ENOUGH = 8, 0.1
_SAMPLED = 8
"""The shards that stand for a large round."""
_LEAST_SPREAD = 0.1


def tandem_job(method: str = "ce-state", **options: Any) -> Job:
    return load_job("tandem4", level=LEVELS[method], method=method, seed=1, max_seconds=86400, **options)


def core_seconds_of(steps: list[Step]) -> float:
    return sum(step.update_seconds + step.shards * step.shard_seconds for step in steps)


def sized(core_seconds: float, method: str = "ce-state") -> tuple[Job, list[Step]]:
    """The job with about that much work, learning and audit included, and its rounds."""
    paths = _PATHS_A_SECOND[method] * core_seconds
    for _ in range(_SIZINGS):
        job = tandem_job(method, replications=max(round(paths), 100))
        steps = rehearse(job)
        short = core_seconds / core_seconds_of(steps)
        if abs(short - 1) < _CLOSE_ENOUGH:
            break
        paths *= short
    return job, steps


def _timed(action: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    began = time.process_time()
    return action(*arguments), time.process_time() - began


def _merged(parts: list[Statistics]) -> Statistics:
    return functools.reduce(lambda a, b: a.merge(b), parts)


def _repeated(one: Statistics, times: int) -> Statistics:
    if times == 1:
        return one
    half = _repeated(one, times // 2)
    return half.merge(half).merge(one) if times % 2 else half.merge(half)


def _briefing_seconds(packed: bytes) -> float:
    """What a worker spends on a plan that is new to it."""
    plan, reading = _timed(unpack, packed)
    first, again = (_timed(simulate_shard, replace(plan, size=min(plan.size, 16)), 1, 0, 0)[1] for _ in "ab")
    return reading + max(first - again, 0.0)


def _handling(statistics: Statistics) -> tuple[int, float]:
    """The bytes of a reply, and the seconds to read and merge one."""
    packed = pack(statistics)
    return len(packed), min(_timed(lambda: statistics.merge(unpack(packed)))[1] for _ in range(3))


def _round(plan: Plan, number: int, in_full: bool) -> tuple[Statistics, Step]:
    """The first shards of a round of `split` also return evidence, so they are all run."""
    teachers = min(getattr(plan.task, "teaching", 0), plan.shards)
    real = plan.shards if in_full else min(plan.shards, teachers + _SAMPLED)
    timed = [_timed(simulate_shard, plan, 1, number, index) for index in range(real)]
    parts, seconds = [part for (part, _), _ in timed], np.array([each for _, each in timed])
    copies, rest = divmod(plan.shards - real, _SAMPLED)
    sample = parts[-_SAMPLED:]
    total = _merged([*parts, *sample[:rest], *([_repeated(_merged(sample), copies)] if copies else [])])
    mean = (seconds.sum() + (plan.shards - real) * seconds[-_SAMPLED:].mean()) / plan.shards
    spread = max(float(seconds[-_SAMPLED:].std() / seconds[-_SAMPLED:].mean()), _LEAST_SPREAD)
    packed = pack(plan)
    replies = _handling(parts[0]), _handling(parts[-1])
    briefing = _briefing_seconds(packed) if plan.shards > 1 else 0.0
    return total, Step(plan.shards, float(mean), spread, len(packed), briefing, teachers, *replies)


def rehearse(job: Job) -> list[Step]:
    """The rounds, in CPU time. Learning is run in full; later, a few shards stand for a large round."""
    steps: list[Step] = []
    with one_blas_thread():
        state, audited = first_state(job), False
        while True:
            (plan, planning), stage = _timed(state.plan), state.progress().stage
            # Copies of a few shards may fail the audit, which real ones pass; the run would then start again.
            if plan is None or (audited and stage != "auditing"):
                return steps
            audited = stage == "auditing"
            total, step = _round(plan, len(steps), in_full=stage == "learning")
            state, advancing = _timed(state.advance, total)
            steps.append(replace(step, update_seconds=planning + advancing + _timed(state.progress)[1]))
