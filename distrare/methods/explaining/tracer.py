"""What makes a population keep its journal and its trail, and what is read from them afterwards."""

import math
from collections.abc import Iterator

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.dynamics.engine import timelines
from distrare.dynamics.engine.arrays import Net
from distrare.dynamics.engine.journal import BATCH, CLOCK, FIRST_SCORE, LONGEST, SNAPSHOT, TALLIES, Journal
from distrare.dynamics.engine.pages import AT_REWARD, BY_COST
from distrare.dynamics.failures import failure_groups
from distrare.estimation.tally import merged
from distrare.methods.explaining.causes import CauseFinder, Path
from distrare.methods.explaining.scores import ScoreSums
from distrare.methods.explaining.stories import Story, story_of, times_before
from distrare.methods.splitting.trail import Trail
from distrare.methods.splitting.ways import WHOLE_COUNT, ways_of
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.meters import CYCLES
from distrare.model.replicas import unfolded
from distrare.records import record

_ENDINGS = 6
"""Paths drawn from each population. More would tell little more, since they share their beginnings."""
_SNAPSHOTS_ON_A_PATH = 32
_MOST_BYTES = 32e6
"""For the snapshots of one population."""


@record("traces")
class Traces:
    """Sums over populations."""

    scores: ScoreSums
    stories: dict[str, Story]
    spreads: dict[str, Floats]
    """For each story: the sums of its weight squared, and of its weight times the population's."""

    def merge(self, other: "Traces") -> "Traces":
        stories, spreads = dict(self.stories), dict(self.spreads)
        for key, story in other.stories.items():
            stories[key] = merged(stories.get(key), story)
            spreads[key] = spreads.get(key, 0.0) + other.spreads[key]
        return Traces(self.scores.merge(other.scores), stories, spreads)

    def share_variance(self, key: str) -> float:
        share, (own, both) = self.stories[key].weight / self.scores.reward, self.spreads[key]
        squares = own - 2 * share * both + share**2 * self.scores.products[0, 1, 1]
        return float(max(squares, 0.0) / self.scores.reward**2)


def new_trail(journal: Journal, rows: Floats, generations: float, copies: float) -> Trail:
    """`rows` are the copies' first states, whose longest service and largest batch are set to 0."""
    if not (page := len(journal.page)):
        return Trail(np.zeros((0, 0)), np.zeros(1, dtype=np.int64), 1, np.zeros((0, 0)), np.zeros((0, 3)))
    column = int(journal.head["column"][0])
    for tally in (LONGEST, BATCH):
        rows[:, column + FIRST_SCORE + len(journal.scores) + tally : column + page : TALLIES] = 0.0
    room = max(int(min(_MOST_BYTES / (8 * page), 6 * copies * _SNAPSHOTS_ON_A_PATH)), math.ceil(4 * copies))
    every = math.ceil(max(generations, 1.0) / max(room / (6 * copies), 1.0))
    endings = np.full((_ENDINGS, page), np.nan)
    return Trail(np.empty((room, page)), np.zeros(1, dtype=np.int64), every, endings, np.zeros((_ENDINGS, 3)))


def _paths(trail: Trail, journal: Journal) -> Iterator[Path | None]:
    """None for a reward that the plain run earned."""
    for ending, (last, since, until) in zip(trail.endings, trail.customers.tolist(), strict=True):
        if np.isnan(ending[CLOCK]):
            yield None
            continue
        pages = [ending]
        while pages[-1][SNAPSHOT] >= 0:
            pages.append(trail.snapshots[int(pages[-1][SNAPSHOT])])
        rows = np.array(pages[::-1])
        tallies = rows[:, FIRST_SCORE + len(journal.scores) :].reshape(len(rows), -1, TALLIES)
        yield Path(rows[:, CLOCK], tallies, _spans(journal, int(last), since), until - since)


def _spans(journal: Journal, last: int, since: float) -> Floats:
    numbers = []
    while last >= 0 and journal.spans[last, timelines.END] > since:
        numbers.append(last)
        last = int(journal.spans[last, timelines.BEFORE])
    spans = journal.spans[[] if last == timelines.BROKEN else numbers, timelines.STREAM :]
    spans[:, 1:] = (spans[:, 1:] - since).clip(0)
    return np.asarray(spans)


def cause_finder_for(job: Job, net: Net, target: int) -> CauseFinder:
    lanes = job.network.lanes
    suspects: Bools = ways_of(job).counted(target)[: len(lanes)]
    if job.question.follows_customers:
        called = reached(lanes.links, np.asarray(lanes.calling()[suspects].any(axis=0)))
        suspects = suspects | called
    if job.question.counts_failures:
        group = failure_groups(job)[WHOLE_COUNT - target]
        suspects = leaving if (leaving := group.lost | group.gave_up).any() else suspects
    return CauseFinder(job, net, suspects, reached(lanes.influences.T, suspects))


@record("tracer")
class Tracer:
    given: Job
    """The job as its user wrote it."""
    log_ratio: float
    """About the way's reward over its cost. Rewards are counted in this unit."""

    def traces(
        self,
        job: Job,
        net: Net,
        finder: CauseFinder,
        journal: Journal,
        trail: Trail,
        log_reward: float,
        cost: float,
        generator: np.random.Generator,
    ) -> Traces:
        reward = math.exp(min(log_reward - self.log_ratio, 300.0))
        by_cost = journal.means[BY_COST] * (job.question.cost != CYCLES)
        stories, before = dict[str, Story](), times_before(unfolded(self.given))
        for path in _paths(trail, journal) if reward else ():
            lot = generator.exponential()
            story = Story.sudden(1.0) if path is None else story_of(job, net, finder, path, before, lot)
            story, key = story.weighted(reward / _ENDINGS), f"{story.kind} {story.node}"
            stories[key] = merged(stories.get(key), story)
        spreads = {key: story.weight * np.array([story.weight, reward]) for key, story in stories.items()}
        return Traces(ScoreSums.of(reward, cost, journal.means[AT_REWARD], by_cost), stories, spreads)
