"""One round for several points of a study, so that a narrow round leaves no worker idle.

Which points go together follows from their plans alone, and never from the number of workers.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from distrare.loop import Plan, Shard
from distrare.records import record
from distrare.studies import tuning
from distrare.studies.point import Point

_ROUNDS_APART = 2**32
"""Between the random streams of the points."""


@record("bundle")
class Bundle:
    parts: tuple[Any, ...]
    """The statistics of each plan, or None."""

    @property
    def transitions(self) -> int:
        return sum(part.transitions for part in self.parts if part is not None)

    def merge(self, other: "Bundle") -> "Bundle":
        pairs = zip(self.parts, other.parts, strict=True)
        return Bundle(
            tuple(two if one is None else one if two is None else one.merge(two) for one, two in pairs)
        )


@record("joint-task")
class JointTask:
    plans: tuple[Plan, ...]

    def simulate(self, shard: Shard) -> Bundle:
        place, index = 0, shard.index
        while index >= self.plans[place].shards:
            place, index = place + 1, index - self.plans[place].shards
        plan = self.plans[place]
        own = replace(shard, round=shard.round + place * _ROUNDS_APART, index=index, size=plan.size)
        parts = [None] * len(self.plans)
        return Bundle((*parts[:place], plan.task.simulate(own), *parts[place + 1 :]))


def _is_light(plan: Plan | None) -> bool:
    return plan is not None and getattr(plan.task, "memory", 0.0) <= tuning.LIGHT_BYTES


def has_room(points: Iterable[Point]) -> bool:
    """Whether another point may join their round."""
    plans = [point.plan() for point in points]
    shards = sum(plan.shards for plan in plans if plan)
    return len(plans) < tuning.MOST_IN_A_ROUND and shards < tuning.WIDE and all(map(_is_light, plans))


def may_join(point: Point) -> bool:
    return _is_light(point.plan())


def joint_plan(points: Iterable[Point]) -> Plan:
    plans = tuple(plan for point in points if (plan := point.plan()))
    return plans[0] if len(plans) == 1 else Plan(JointTask(plans), sum(plan.shards for plan in plans), 1)


def parts_of(statistics: Any) -> tuple[Any, ...]:
    """What a joint plan gave for each of its points."""
    return statistics.parts if isinstance(statistics, Bundle) else (statistics,)
