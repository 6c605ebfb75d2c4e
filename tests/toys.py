"""A method whose answer shows any change in the order of merging, and whose shards misbehave on request."""

import os
import signal
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from distrare.errors import NotApplicableError
from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress
from distrare.records import record

CASES = Path(__file__).parent / "cases"


def __getattr__(name):
    """`JOB` is read on demand, since each of the tests' many Ray workers imports this module."""
    if name != "JOB":
        raise AttributeError(name)
    from distrare.input.jobfile import load_job

    return load_job(CASES / "mm1.toml")


@record("toy-fault")
class Fault:
    """Strikes the first `times` attempts at a shard, or at the round's update if `index` is None."""

    kind: str
    directory: str
    round: int = 1
    index: int | None = 0
    times: int = 1

    def marks(self):
        """One file for each strike, named after the process."""
        return list(Path(self.directory).glob(f"{self.kind}-{self.index}-*"))

    def release(self):
        Path(self.directory, f"release-{self.index}").touch()

    def strike(self, round, index):
        if (round, index) != (self.round, self.index) or len(self.marks()) >= self.times:
            return
        Path(self.directory, f"{self.kind}-{index}-{len(self.marks())}-{os.getpid()}").touch()
        if self.kind == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        elif self.kind == "freeze":
            os.kill(os.getpid(), signal.SIGSTOP)
        elif self.kind == "raise":
            raise ZeroDivisionError("a toy fault")
        elif self.kind == "refuse":
            raise NotApplicableError("The toy refuses.")
        while not Path(self.directory, f"release-{index}").exists():
            # A `crawl` uses a little CPU time, as a worker on an overloaded node does; a `hang` uses none.
            time.sleep(0.1 if self.kind == "crawl" else 3600)
            sum(range(500_000))


@record("toy-sums")
class Sums:
    values: np.ndarray
    transitions: int

    def merge(self, other):
        # Neither associative nor commutative.
        return Sums(self.values + 0.999 * other.values, self.transitions + other.transitions)


@record("toy-task")
class Draws:
    shift: np.ndarray
    faults: tuple
    pause: float
    memory: float = 0.0

    def simulate(self, shard):
        for fault in self.faults:
            fault.strike(shard.round, shard.index)
        if self.memory:
            import ray

            declared = ray.get_runtime_context().get_assigned_resources()["memory"]
            assert declared >= self.memory, f"the worker declares {declared} bytes"
        time.sleep(self.pause)
        return Sums(shard.generator().random(len(self.shift)) + np.cos(self.shift), shard.size)


@record("toy")
class Toy:
    rounds: int = 3
    shards: int = 37
    width: int = 4
    faults: tuple = ()
    pause: float = 0.0
    done: int = 0
    values: np.ndarray | None = None
    memory: float = 0.0

    def plan(self):
        if self.done >= self.rounds:
            return None
        shift = np.zeros(self.width) if self.values is None else self.values
        return Plan(Draws(shift, self.faults, self.pause, self.memory), self.shards, 10)

    def advance(self, statistics):
        for fault in self.faults:
            fault.strike(self.done, None)
        return replace(self, done=self.done + 1, values=statistics.values)

    def progress(self):
        return Progress("naive", "estimating", 5, -3.0, 1 / (1 + self.done), 100.0, 10 * self.done)

    def answer(self):
        status = "budget-exhausted" if self.plan() else "ok"
        return Answer("naive", status, None if self.values is None else -float(self.values.sum()), 0.1)

    def retarget(self, rel_error):
        return replace(self, rounds=round(1 / rel_error))


@record("toy-struck")
class Struck:
    """A real method's state, or its task, which faults strike as they do the toy's."""

    inner: object
    faults: tuple
    done: int = 0

    def plan(self):
        plan = self.inner.plan()
        return plan and replace(plan, task=Struck(plan.task, self.faults))

    def simulate(self, shard):
        for fault in self.faults:
            fault.strike(shard.round, shard.index)
        return self.inner.simulate(shard)

    def advance(self, statistics):
        for fault in self.faults:
            fault.strike(self.done, None)
        return Struck(self.inner.advance(statistics), self.faults, self.done + 1)

    def progress(self):
        return self.inner.progress()

    def answer(self):
        return self.inner.answer()


def bits(run):
    return run.state.values.tobytes(), run.transitions, len(run.history)


def until(condition, seconds=180):
    """Waits for the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return value


def same_answer(result):
    """What must not depend on where a run happens."""
    return {key: value for key, value in result.items() if key not in ("seconds", "job")}
