"""A run, written down. What is promised to later versions stands apart from the method's inner state."""

from dataclasses import replace
from typing import Any, NamedTuple

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.records import LEARNER_VERSION, record
from distrare.results.curve import Curve
from distrare.results.of_run import problem_in, result_of
from distrare.runtime import files, format_1
from distrare.runtime.driver import Round, Run, Stop
from distrare.runtime.vetting import can_run, naming, probing, vet
from distrare.runtime.wire import FormatError, pack, unpack
from distrare.studies.outdated import Outdated
from distrare.studies.size import Sizing
from distrare.studies.sweep import Sweep

FORMAT_VERSION = 2


@record("checkpoint-2")
class Checkpoint:
    job: Job
    seed: int
    history: tuple[Round, ...]
    transitions: int
    seconds: float
    stopped: Stop | None
    """None only if the run is over."""
    answer: Answer | Curve
    """An answer holds its measure."""
    problem: Problem | None
    study: Sweep | Sizing | None
    """With no state in any point."""
    learner_version: int
    state: bytes
    """Packed. Only a program of that learner version unpacks it."""


class Stored(NamedTuple):
    """What a checkpoint holds. `result_of(run, job)` gives its result, and `run.history` its rounds."""

    job: Job
    run: Run

    @property
    def measure(self) -> Any:
        """The change of measure behind the answer so far, or None."""
        return getattr(self.run.state.answer(), "measure", None)


def seal_checkpoint(job: Job, run: Run) -> bytes:
    return files.seal("checkpoint", checkpoint_of(job, run), FORMAT_VERSION)


def checkpoint_of(job: Job, run: Run) -> Checkpoint:
    state, answer = run.state, run.state.answer()
    over = state.finished if isinstance(state, Outdated) else state.plan() is None
    return Checkpoint(
        job=job,
        seed=run.seed,
        history=run.history,
        transitions=run.transitions,
        seconds=run.seconds,
        stopped=run.stopped or (None if over else "interrupted"),
        answer=answer,
        problem=problem_in(state, job) if isinstance(answer, Answer) else None,
        study=_study_in(state),
        learner_version=LEARNER_VERSION,
        state=pack(state),
    )


def _study_in(state: State[Any]) -> Sweep | Sizing | None:
    if isinstance(state, Sweep | Sizing):
        return replace(state, points=tuple(point.released() for point in state.points))
    return state.study if isinstance(state, Outdated) else None


def open_checkpoint(data: bytes, name: str, beside: format_1.Beside = lambda name: None) -> Stored:
    """Errors call the data `name`. `beside` gives the other files of the run, which format 1 needs."""
    version, content = files.open_envelope("checkpoint", data, name, FORMAT_VERSION)
    with probing(name):
        older = format_1.migrated(content, name, beside) if version < FORMAT_VERSION else None
        with naming(name):
            kept = Checkpoint(**older, learner_version=0, state=b"") if older else unpack(content, vet)
            if not isinstance(kept, Checkpoint):
                raise FormatError("it holds no run")
            vet(kept)
            state = _state(kept)
        run = Run(state, kept.seed, kept.history, kept.transitions, kept.seconds, kept.stopped)
        state.plan()
        state.progress()
        result_of(run, kept.job).to_dict()
    return Stored(kept.job, run)


def _state(kept: Checkpoint) -> State[Any]:
    if kept.learner_version > LEARNER_VERSION:
        raise FormatError("a later version wrote it; upgrade distrare")
    state = (
        unpack(kept.state, vet)
        if kept.learner_version == LEARNER_VERSION
        else Outdated(kept.answer, kept.stopped is None, kept.problem, kept.study)
    )
    return _with_usable_measure(state, kept.job) if isinstance(state, Outdated) else state


def _with_usable_measure(state: Outdated, job: Job) -> Outdated:
    """The report runs the measure, and here no record of a method has shown that it fits the job."""
    if isinstance(state.kept, Curve):
        return state
    job = unfolded(job)
    problem = state.problem and replace(state.problem, job=job)
    measure = state.kept.measure if can_run(state.kept.measure, problem or Problem.of(job)) else None
    return replace(state, kept=replace(state.kept, measure=measure), problem=problem)
