"""How a job's cycles start and end."""

from collections.abc import Iterator

import numpy as np

from distrare.dynamics.engine.arrays import SOURCE, TO_DORMANT, UP, WAITING, Cycle
from distrare.dynamics.engine.layout import copies
from distrare.dynamics.engine.states import FIRING, JUST_BEGUN, UNDER_WAY
from distrare.dynamics.first_arrivals import Start, starts_of
from distrare.model.distributions import MMPP
from distrare.model.job import Job


def _groups(job: Job, start: Start) -> Iterator[tuple[int, int, float, int]]:
    """The rows of one of `Cycle.starts`."""
    lanes = job.network.lanes
    for lane, (node, customers) in enumerate(zip(lanes.nodes, job.start_lanes, strict=True)):
        if customers:
            yield WAITING * len(lanes) + lane, JUST_BEGUN, 0.0, customers
        if node.uptime and not lanes.class_of[lane]:
            yield UP * len(lanes) + lane, JUST_BEGUN, 0.0, 1
        if node.arrival:
            source, firing = SOURCE * len(lanes) + lane, int(lane == start.lane)
            steady = node.sources > 1 or isinstance(node.arrival, MMPP)
            others = copies(lanes, lane) - firing
            yield source, UNDER_WAY if steady else JUST_BEGUN, start.ages[lane], others
            if firing:
                yield source, FIRING, 0.0, 1


def cycle_of(job: Job, dormant: tuple[int, ...] = ()) -> Cycle:
    question, starts = job.question, starts_of(job)
    rows = np.array([list(_groups(job, start)) for start in starts], dtype=np.float64)
    rows[..., 0] += TO_DORMANT * len(job.network.lanes) * np.isin(rows[..., 0], dormant)
    chances = np.array([start.chance for start in starts])
    return Cycle(question.ends_at_level, question.ends_when_empty, rows, chances, question.reward)
