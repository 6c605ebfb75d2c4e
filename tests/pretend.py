"""A method with a known answer and normal noise, to test searches over many seeds at no cost."""

import math
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress
from distrare.studies import point
from distrare.studies.joint_rounds import Bundle, JointTask


@dataclass(frozen=True)
class Pretend:
    log_truth: float
    rel_error: float
    endless: bool
    unreliable: bool
    paths: int = 0
    noise: float = 0.0

    def plan(self):
        wanted = math.ceil(1 / self.rel_error**2) - self.paths
        return Plan(None, 1, 10**6 if self.endless else wanted) if wanted > 0 or self.endless else None

    def advance(self, statistics):
        if self.endless:
            return self
        return replace(self, paths=self.paths + statistics.paths, noise=self.noise + statistics.noise)

    def progress(self):
        return Progress("naive", "estimating")

    def answer(self):
        if not self.paths:
            return Answer("naive", "budget-exhausted")
        if self.unreliable:
            return Answer("naive", "unreliable", self.log_truth - 5, 0.01, warnings=("Heavy weights.",))
        status = "budget-exhausted" if self.plan() else "ok"
        return Answer("naive", status, self.log_truth + self.noise / self.paths, self.paths**-0.5)

    def retarget(self, rel_error):
        return replace(self, rel_error=rel_error)


@dataclass(frozen=True)
class Staged:
    """Learns for some rounds, shows a provisional figure, and is checked after many more."""

    log_truth: float
    log_provisional: float
    learning: int
    checking: float
    rounds: int = 0

    def plan(self):
        return Plan(None, 1, 10**5) if self.rounds < self.learning + self.checking else None

    def advance(self, statistics):
        return replace(self, rounds=self.rounds + 1)

    def progress(self):
        return Progress("split", "estimating")

    def answer(self):
        if self.rounds < self.learning:
            return Answer.unfinished("split")
        if self.plan():
            return Answer("split", "budget-exhausted", self.log_provisional, 0.2)
        return Answer("split", "ok", self.log_truth, 0.01, self.log_truth - 0.02, self.log_truth + 0.02)

    def retarget(self, rel_error):
        return self


def in_stages(monkeypatch, log_truth, bias=lambda job: 0, checking=lambda job: 30):
    """A round is 0.09 nominal seconds, and learning takes one for each five powers of e."""

    def first_state(job, measure=None):
        truth = log_truth(job)
        return Staged(truth, truth + bias(job), 1 + int(-truth / 5), checking(job))

    monkeypatch.setattr(point, "first_state", first_state)


def pretending(monkeypatch, log_truth, endless=lambda job: False, unreliable=lambda job: False):
    def first_state(job, measure=None):
        return Pretend(log_truth(job), job.run.rel_error, endless(job), unreliable(job))

    monkeypatch.setattr(point, "first_state", first_state)


def played(state, seed, rounds=2000):
    generator = np.random.default_rng(seed)

    def outcome(plan):
        if isinstance(plan.task, JointTask):
            return Bundle(tuple(map(outcome, plan.task.plans)))
        noise = generator.normal() * math.sqrt(plan.size)
        return SimpleNamespace(transitions=30 * plan.size, paths=plan.size, noise=noise)

    while (plan := state.plan()) and (rounds := rounds - 1):
        state = state.advance(outcome(plan))
    return state
