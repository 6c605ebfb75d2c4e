"""One run of one method, scored against the truth."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from unittest import mock

from numba.core.compiler_lock import global_compiler_lock
from numba.core.event import install_recorder

from distrare.estimation.answer import Answer
from distrare.estimation.diagnostics import score
from distrare.methods.catalogue import predicted_seconds
from distrare.methods.starting import first_state
from distrare.methods.structure import formula_words
from distrare.model.job import Job
from distrare.model.methods import COUPLING, EXACT, REVERSAL
from distrare.runtime.driver import Run, drive
from distrare.theory.reduction import Reduction, reduction


class Truth(NamedTuple):
    log_value: float
    rel_error: float


class Case(NamedTuple):
    groups: Sequence[str]
    job: Job
    truth: Truth


class Trial(NamedTuple):
    label: str
    groups: Sequence[str]
    """The rows of the tables in which it counts."""
    method: str
    used: str
    status: str
    z: float | None
    """The miss in standard errors."""
    covered: bool
    unaudited_z: float | None
    """The miss of the estimate as it stood before any second opinion, if it was `ok` until then."""
    seconds: float


class Work(NamedTuple):
    """One job of a study."""

    draw: Callable[[], Case | None]
    trials: Callable[[Case, int], list[Trial]]
    """Its runs, given a seed."""
    seed: int
    cache: bool = True
    """False where the job and its truth are in a file already."""


def _run(job: Job, seed: int) -> Run:
    return drive(Run(first_state(job), seed), max_seconds=job.run.max_seconds, workers=1)


def _truth_run(job: Job) -> Answer:
    """The solver counts operations, not the clock. So a busy machine gets longer, and draws the same jobs."""
    return drive(Run(first_state(job), 0), max_seconds=20 * job.run.max_seconds, workers=1).state.answer()


def solved(job: Job) -> Truth | None:
    answer = _truth_run(job.with_options(method="exact", max_seconds=60))
    if answer.status != "ok" or not math.isfinite(answer.log_estimate) or answer.rel_error > 1e-4:
        return None
    return Truth(answer.log_estimate, answer.rel_error)


def by_theory(job: Job) -> Truth | None:
    """By the theorems, and then a formula or the solver, if those are quick."""
    found = reduction(job)
    simplest, log_scale = found.job, found.log_scale
    by_formula = formula_words(simplest) is not None
    if not by_formula and predicted_seconds(EXACT.name, simplest) > 1:
        return None
    job = job if by_formula or log_scale else simplest
    options = {"method": "auto" if by_formula else EXACT.name, "rel_error": 0.003, "max_seconds": 10}
    answer = _truth_run(job.with_options(**options))
    if answer.status != "ok" or answer.method != EXACT.name or not math.isfinite(answer.log_estimate):
        return None
    return Truth(answer.log_estimate, answer.rel_error)


@contextlib.contextmanager
def without_theory() -> Iterator[None]:
    """Leaves a run nothing but simulation, for its answer and for its second opinion."""
    with contextlib.ExitStack() as stack:
        for method in (EXACT, REVERSAL, COUPLING):
            target = f"distrare.methods.{method.module}.objection"
            stack.enter_context(mock.patch(target, lambda job: "it is withheld", create=True))
        stack.enter_context(mock.patch("distrare.methods.auto.formula_words", lambda job: None))
        stack.enter_context(mock.patch("distrare.methods.structure.reduction", lambda job, _: Reduction(job)))
        yield


def coupled(job: Job) -> Truth | None:
    """For a `loss` job beyond the solver."""
    job = job.with_options(method="coupling", rel_error=0.002, max_seconds=30)
    if predicted_seconds(COUPLING.name, job) > job.run.max_seconds:
        return None
    answer = _run(job, 0).state.answer()
    return Truth(answer.log_estimate, answer.rel_error) if answer.status == "ok" else None


def _timed_run(job: Job, seed: int) -> tuple[Run, float]:
    """A run that had to compile is repeated, so that neither its time nor its status depends on the cache."""
    while True:
        began = time.process_time()
        with install_recorder("numba:compile") as compiled:
            run = _run(job, seed)
        if not compiled.buffer:
            return run, time.process_time() - began
        with global_compiler_lock:  # A run that ran out of time leaves its compiling going on.
            pass


def trial(label: str, groups: Sequence[str], job: Job, truth: Truth, seed: int) -> Trial:
    run, seconds = _timed_run(job, seed)
    answer = run.state.answer()
    status, z, covered = run.stopped or answer.status, None, False
    slack = max(truth.rel_error, 1e-7)
    if status == "ok":
        z = score(answer.log_estimate, answer.rel_error, truth.log_value, slack)
        # A simulated truth has an error of its own, which widens the interval in quadrature.
        below, above = answer.log_estimate - answer.log_ci_low, answer.log_ci_high - answer.log_estimate
        miss = truth.log_value - answer.log_estimate
        covered = bool(abs(miss) <= math.hypot(above if miss > 0 else below, 1.96 * slack))
    unaudited_z = z
    for line in run.history:
        if (claim := line.progress).stage == "auditing" and claim.log10_estimate is not None:
            unaudited_z = score(
                claim.log10_estimate * math.log(10), claim.rel_error or 0, truth.log_value, slack
            )
            break
    return Trial(label, groups, job.run.method, answer.method, status, z, covered, unaudited_z, seconds)
