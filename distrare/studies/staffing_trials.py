"""The stretches that a staffing chooses servers for, and what its trials have found in each."""

import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distrare.arrays import Bools
from distrare.dynamics.schedules import memories, step_demands, step_flows
from distrare.estimation.answer import Answer
from distrare.estimation.profile import Entry
from distrare.loop import Progress
from distrare.model.calendar import calendar_of
from distrare.model.job import Job
from distrare.model.limits import MOST_SERVERS
from distrare.model.meters import TIME
from distrare.model.methods import METHODS
from distrare.model.node import Node, node_of_replica
from distrare.model.replicas import unfolded
from distrare.records import record
from distrare.studies import tuning
from distrare.theory.staffing_guess import log_guess

_ROUNDING = 1e-9


def node_named(job: Job, name: str | None) -> Node:
    return job.network.nodes[job.network.names.index(name or "")]


class Stretches:
    """Those of the node's own schedule of servers, or else those between all changes of the job."""

    def __init__(self, job: Job, name: str, low: int, high: int) -> None:
        self._job, node, whole = job, node_named(job, name), unfolded(job)
        self.calendar, lanes = calendar_of(whole), whole.network.lanes
        calendar, own = self.calendar, node.server_schedule
        self.period = (own and own.period) or calendar.end
        self.starts = own.at if own else tuple(calendar.starts.tolist())
        self.lengths = np.diff(self.starts, append=self.starts[0] + self.period)
        middles = (calendar.starts + calendar.lengths / 2) % self.period
        self.of_step = (np.searchsorted(self.starts, middles, side="right") - 1) % len(self.starts)
        first = max(n for n, each in enumerate(whole.network.names) if node_of_replica(each) == name)
        flows, chosen = step_flows(whole, calendar), lanes.node_of == first
        self.demands = np.zeros(len(self.starts))
        np.maximum.at(self.demands, self.of_step, step_demands(whole, calendar)[:, first])
        busiest = int(np.argmax(np.where(chosen, lanes.flows + 1e-300, 0.0)))
        self._view, self._mean = lanes.nodes[busiest], max(float(lanes.means[busiest]), 1e-100)
        rates = 1.0 if job.question.cost == TIME else flows @ whole.watched_lanes
        costs = np.bincount(self.of_step, rates * calendar.lengths * calendar.weights, len(self.starts))
        self.scales = np.divide(costs.max(), costs, out=np.ones(len(costs)), where=costs > 0).clip(1, 1e3)
        """The weights with which all count alike."""
        closed = np.array(own.values) == 0 if own else np.zeros(len(costs), dtype=np.bool_)
        sheds = self._view.refuses or self._view.patience
        most = min(high, node.room, MOST_SERVERS)
        self.most = np.where(
            closed, 0, np.minimum(tuning.MOST_STAFFING * self.demands + tuning.SPARE_STAFF, most)
        ).astype(np.int64)
        self.most = np.where(closed, 0, np.maximum(self.most, min(low, most)))
        self.fewest = np.minimum(np.maximum(0 if sheds else self.demands + 1, low), self.most).astype(
            np.int64
        )
        if own:
            # What a window leaves out keeps the servers that it has.
            outside = np.bincount(self.of_step, calendar.weights, len(costs)) == 0
            self.fewest[outside] = self.most[outside] = np.array(own.values)[outside]

    def guess(self, stretch: int, servers: int) -> float:
        return log_guess(self._job, self._view, float(self.demands[stretch]), self._mean, servers)

    def least(self, stretch: int, log_most: float, fewest: int) -> int:
        """The fewest servers whose guess is no more than that."""
        counts = range(max(fewest, self.fewest[stretch]), self.most[stretch])
        place = bisect.bisect_left(counts, True, key=lambda servers: self.guess(stretch, servers) <= log_most)
        return int(min(counts.start + place, self.most[stretch]))

    def neighbours(self, planned: Job) -> Bools:
        """(stretches, stretches) whether the servers of the second bear on the answer in the first."""
        whole, starts = unfolded(planned), np.array(self.starts)
        back = tuning.MEMORIES_THAT_BEAR * float(memories(whole, calendar_of(whole)).max())
        ahead = whole.longest_time * whole.question.follows_customers
        # From the end of each stretch to the start of each other, which rounding must not make a period.
        gaps = (starts[:, None] - starts - self.lengths + _ROUNDING * self.period) % self.period
        return np.asarray((gaps < back) | (ahead > gaps.T) | np.eye(len(starts), dtype=np.bool_))


@record("staffing-trial")
class Trial:
    servers: tuple[int, ...]
    entries: tuple[Entry | None, ...]
    """By stretch: its part of the profile, or None if nobody comes in it."""
    answer: Answer


def pooled(trial: Trial, trials: Sequence[Trial], neighbours: Bools) -> Trial:
    """With each stretch's figure from all the trials that gave it and its neighbours the same servers.

    A trial is weighted by the error of its whole period. That of the stretch would favour low figures.
    """
    if trial.answer.status != "ok" or METHODS[trial.answer.method].certain:
        return trial
    sound = [each for each in trials if each.answer.status == "ok" and each.answer.rel_error]
    differ = np.array([each.servers for each in sound]).reshape(-1, len(trial.servers)) != trial.servers
    entries = list(trial.entries)
    for stretch, own in enumerate(entries):
        like = [
            (each.answer.rel_error or 0.0, entry["log10_estimate"], entry["rel_error"] or 0.0)
            for each, changed in zip(sound, differ, strict=True)
            if (entry := each.entries[stretch]) and not changed[neighbours[stretch]].any()
        ]
        if own and (seen := [each for each in like if each[1] is not None]):
            errors, logs, own_errors = np.array(seen).T
            parts = 10 ** (logs - logs.max()) / errors**2 / sum(each[0] ** -2 for each in like)
            entries[stretch] = own | {
                "log10_estimate": float(logs.max() + np.log10(parts.sum())),
                "rel_error": float(np.linalg.norm(parts * own_errors) / parts.sum()),
            }
    return replace(trial, entries=tuple(entries))


@record("staffing-chosen")
class Chosen:
    """The trial that is shown, as a run that is over, so that its unserved can be counted."""

    found: Answer

    def plan(self) -> None:
        return None

    def advance(self, statistics: object) -> "Chosen":
        return self

    def progress(self) -> Progress:
        return Progress(self.found.method, "estimating")

    def answer(self) -> Answer:
        return self.found

    def retarget(self, rel_error: float) -> "Chosen":
        return self
