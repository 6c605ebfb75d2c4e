"""A rehearsed job for a Ray with more workers than cores: shards sleep, and messages are ballast."""

import time
from dataclasses import replace

import numpy as np

from distrare.arrays import Floats
from distrare.estimation.answer import Answer
from distrare.loop import Plan, Progress, Shard
from distrare.records import record


@record("benchmark-step")
class Step:
    """A round as the model sees it."""

    shards: int
    shard_seconds: float
    spread: float
    """The relative standard deviation of a shard's time."""
    plan_bytes: int
    briefing_seconds: float
    teachers: int
    """How many of the first shards have the first kind of reply."""
    teachers_reply: tuple[int, float]
    """Its bytes, and the seconds to read and merge it."""
    usual_reply: tuple[int, float]
    update_seconds: float = 0.0

    def reply(self, index: int) -> tuple[int, float]:
        return self.teachers_reply if index < self.teachers else self.usual_reply

    def draw(self, count: int, generator: np.random.Generator) -> float:
        """The seconds of that many shards."""
        return float(generator.gamma(count / self.spread**2, self.shard_seconds * self.spread**2))


@record("benchmark-ballast")
class Ballast:
    values: Floats
    transitions: int = 0

    def merge(self, other: "Ballast") -> "Ballast":
        return self if len(self.values) >= len(other.values) else other


@record("benchmark-nap")
class Nap:
    step: Step
    ballast: bytes

    def simulate(self, shard: Shard) -> Ballast:
        time.sleep(self.step.draw(1, shard.generator()))
        return Ballast(np.zeros(self.step.reply(shard.index)[0] // 8))


@record("benchmark-replay")
class Replay:
    steps: tuple[Step, ...]

    def plan(self) -> Plan | None:
        step = self.steps[0] if self.steps else None
        return step and Plan(Nap(step, bytes(step.plan_bytes)), step.shards, 1)

    def advance(self, statistics: Ballast) -> "Replay":
        time.sleep(self.steps[0].update_seconds)
        return replace(self, steps=self.steps[1:])

    def progress(self) -> Progress:
        left = sum(step.shards * step.shard_seconds for step in self.steps)
        return Progress("naive", "estimating", remaining_seconds=left)

    def answer(self) -> Answer:
        return Answer.unfinished("naive")

    def retarget(self, rel_error: float) -> "Replay":
        return self
