"""Runs more populations of a run that has learned its way to the event, and follows their paths."""

import functools
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from distrare.arrays import Floats
from distrare.estimation.tally import merged
from distrare.loop import Plan
from distrare.measures.tuning import SHARD_NANOSECONDS
from distrare.methods.explaining import tuning
from distrare.methods.explaining.knobs import Knob
from distrare.methods.explaining.scores import scored_knobs
from distrare.methods.explaining.stories import Story, times_before, told
from distrare.methods.explaining.tracer import Tracer, Traces
from distrare.methods.parts import innermost
from distrare.methods.splitting.stages import Splitting
from distrare.methods.splitting.task import Populations, PopulationSums
from distrare.model.job import Job
from distrare.model.replicas import unfolded
from distrare.records import record


@record("traced-way")
class TracedWay:
    task: Populations
    share: float
    slope: float
    """The derivative of the logarithm of the answer by that of this way's reward over its cost."""
    rel_error: float
    """Of its part in the answer."""
    seconds: float
    """Nominal, for one population."""
    traces: Traces | None = None

    @property
    def done(self) -> int:
        return self.traces.scores.count if self.traces else 0


@record("tracing")
class Tracing:
    job: Job
    ways: tuple[TracedWay, ...]
    allowed: float
    """Nominal seconds."""
    scores: bool = True
    """False if the populations are about a likelier event, whose elasticities are not the job's."""

    @classmethod
    def of(cls, job: Job, state: Any, allowed: float, scores: bool = True) -> Self | None:
        """None unless populations that have learned their way account for all of the state's answer."""
        ways = []
        for part in innermost(state):
            run = part.state
            for share, way in run.found if isinstance(run, Splitting) else ():
                if way.learned and way.sample and share * part.share > tuning.LEAST_SHARE:
                    task = replace(run.populations(way), tracer=Tracer(job, way.sample.log_ratio))
                    slope = share * part.slope * run.problem.job.question.sign
                    ways.append(
                        TracedWay(task, share * part.share, slope, min(way.rel_error, 1.0), way.seconds)
                    )
        whole = sum(way.share for way in ways) > 1 - tuning.MOST_LEFT_OUT
        return cls(job, tuple(ways), allowed, scores) if whole else None

    @functools.cached_property
    def _turn(self) -> tuple[int, int] | None:
        """The way, and its populations."""
        done, shares = (np.array([getattr(way, key) for way in self.ways]) for key in ("done", "share"))
        costs = np.array([max(way.seconds, 1e-6) for way in self.ways])
        spent, fewest = float(done @ costs), np.maximum(tuning.FEWEST_POPULATIONS * shares, tuning.ROUND)
        if (done < tuning.ROUND).any():
            return int(np.argmin(done)), tuning.ROUND
        if spent > self.allowed or ((done >= fewest).all() and self._is_enough(spent)):
            return None
        index = int(np.argmin(done * np.sqrt(costs) / shares if (done >= fewest).all() else done / fewest))
        affordable = (self.allowed - spent) / costs[index]
        return index, max(math.ceil(min(done[index] / 2, affordable, 2 / costs[index])), tuning.ROUND)

    def _is_enough(self, spent: float) -> bool:
        """Also if the scores are so noisy that paired runs will do better."""
        if spent < tuning.BRIEF_TRACING and sum(way.done for way in self.ways) < tuning.AMPLE_POPULATIONS:
            return False
        found = self.elasticities.values()
        largest = max([1.0, *(abs(value) for value, _ in found)])
        excess = max((error for _, error in found), default=0.0) / largest
        return excess <= tuning.SCORE_ERROR or spent * (excess / tuning.PAIR_ERROR) ** 2 > self.allowed

    def plan(self) -> Plan | None:
        if (turn := self._turn) is None:
            return None
        way, populations = self.ways[turn[0]], turn[1]
        size = max(min(int(SHARD_NANOSECONDS * 1e-9 / max(way.seconds, 1e-6)), populations // 16), 1)
        return Plan(way.task, populations // size, size)

    def advance(self, statistics: PopulationSums) -> "Tracing":
        assert self._turn is not None
        index, ways = self._turn[0], list(self.ways)
        task = replace(ways[index].task, setting=replace(ways[index].task.setting, room=statistics.room))
        ways[index] = replace(ways[index], task=task, traces=merged(ways[index].traces, statistics.traces))
        return replace(self, ways=tuple(ways))

    @property
    def _traced(self) -> list[tuple[TracedWay, Traces]]:
        """Empty until every way that matters has enough paths."""
        found = [(way, way.traces) for way in self.ways if way.traces and way.traces.scores.reward]
        return found if sum(way.share for way, _ in found) > 1 - tuning.MOST_LEFT_OUT else []

    @functools.cached_property
    def elasticities(self) -> dict[Knob, tuple[float, float]]:
        """Each with its standard error."""
        traced = self._traced
        effective = 1 / max(sum(way.share**2 / each.scores.effective_count for way, each in traced), 1e-9)
        if not (self.scores and traced and effective >= tuning.FEWEST_EFFECTIVE):
            return {}
        shares, slopes, errors = np.array([(way.share, way.slope, way.rel_error) for way, _ in traced]).T
        own, variances = np.array([each.scores.elasticities() for _, each in traced]).swapaxes(0, 1)
        slopes = slopes / shares.sum()
        values: Floats = slopes @ own
        # The shares of the ways are estimates too.
        by_shares = errors**2 @ (slopes[:, None] * own - shares[:, None] * values) ** 2
        found = zip(scored_knobs(self.job), values.tolist(), slopes**2 @ variances + by_shares, strict=False)
        return {knob: (value, math.sqrt(variance)) for knob, value, variance in found if math.isfinite(value)}

    def told(self) -> list[dict[str, Any]]:
        """The distinct ways in which the event comes about, the likeliest first."""
        stories, variances = dict[str, Story](), dict[str, float]()
        whole = sum(way.share for way, _ in self._traced)
        for way, traces in self._traced:
            for key, story in traces.stories.items():
                story = story.weighted(way.share / whole / traces.scores.reward)
                stories[key] = merged(stories.get(key), story)
                of_way = (story.weight * way.rel_error * (1 - way.share / whole)) ** 2
                variances[key] = variances.get(key, 0.0) + way.share**2 * traces.share_variance(key) + of_way
        keys = sorted(stories, key=lambda key: -stories[key].weight)[: tuning.MOST_STORIES]
        before = times_before(unfolded(self.job))
        return [
            {"share": stories[key].weight, "standard_error": math.sqrt(variances[key])}
            | told(stories[key], self.job, before)
            for key in keys
            if stories[key].weight >= tuning.LEAST_STORY
        ]
