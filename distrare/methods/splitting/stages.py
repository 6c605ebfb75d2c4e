"""The method `split`: after a pilot, it runs populations on each way until the error is met.

It uses only the network's own dynamics, so it serves every law and question, and shares no likelihood
ratio with the tilted methods. The error comes from the spread between independent populations.

    answer = (sum of the populations' weighted rewards) / (sum of their plain runs' costs)
"""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.failures import FailureGroup, failure_groups
from distrare.dynamics.profile_bins import profile_bins
from distrare.dynamics.time_scales import time_scales
from distrare.estimation.answer import Answer, Status, log10
from distrare.estimation.interval import log_interval
from distrare.estimation.profile import sampled_profile
from distrare.loop import Plan, Progress
from distrare.measures.shards import stake, widening
from distrare.measures.tuning import SHARD_NANOSECONDS
from distrare.methods import exposure
from distrare.methods.exposure import Exposure
from distrare.methods.pilot import PilotRuns, rough_answer
from distrare.methods.splitting import tuning
from distrare.methods.splitting.learned_tilt import AgeTilt
from distrare.methods.splitting.task import Populations, PopulationSums
from distrare.methods.splitting.way import Way
from distrare.methods.splitting.ways import WHOLE_COUNT, ways_of
from distrare.methods.variance import doubt_of_any_sample
from distrare.model.meters import CYCLES
from distrare.model.methods import METHODS, SPLIT
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory.rare_moves import rare_moves


@record("splitting")
class Splitting:
    """A round works on one way."""

    problem: Problem
    pilot: PilotRuns
    ways: tuple[Way, ...]
    """Those begun so far."""
    waiting: tuple[tuple[int, ...], ...]
    """The targets of the others, the likeliest first."""
    met_at: int | None = None
    """The populations at which the error was first met."""
    method: str = SPLIT.name

    @classmethod
    def begin(cls, problem: Problem, pilot: PilotRuns, method: str) -> "Splitting":
        first, *waiting = ways_of(problem.job).targets()
        return cls(
            problem,
            pilot,
            (Way.begin(problem.job, pilot, first, METHODS[method].has_measure),),
            tuple(waiting),
            method=method,
        )

    @functools.cached_property
    def _log_ratios(self) -> Floats:
        return np.array([way.sample.log_ratio if way.sample else -np.inf for way in self.ways])

    @functools.cached_property
    def _shares(self) -> Floats:
        logs = self._log_ratios
        return np.asarray(
            np.exp(logs - np.logaddexp.reduce(logs)) if logs.max() > -np.inf else np.zeros(len(logs))
        )

    @functools.cached_property
    def _negligible(self) -> list[bool]:
        """By way: whether it has never met the event, and cannot matter beside those that have."""
        unmet = len(self.waiting) + sum(not way.steered for way in self.ways)
        allowed = tuning.NEGLIGIBLE_BOUND * self.problem.job.run.rel_error / max(unmet, 1)
        log_allowed = float(np.logaddexp.reduce(self._log_ratios)) + math.log(allowed)
        return [
            not way.steered and way.log_most + math.log(len(way.targets)) < log_allowed for way in self.ways
        ]

    @functools.cached_property
    def _active(self) -> list[bool]:
        """By way: whether it is worth any more work."""
        return [not (way.hopeless or left) for way, left in zip(self.ways, self._negligible, strict=True)]

    @functools.cached_property
    def _pupils(self) -> list[int]:
        return [index for index, way in enumerate(self.ways) if self._active[index] and not way.learned]

    @property
    def _learned(self) -> bool:
        return not self.waiting and not self._pupils

    @functools.cached_property
    def _moments(self) -> tuple[float, float]:
        """The estimate's relative error and its skewness."""
        parts = [
            (share, way.sample)
            for share, way in zip(self._shares, self.ways, strict=True)
            if share and way.sample
        ]
        variance = float(self._shares**2 @ [min(way.rel_error, 1.0) ** 2 for way in self.ways])
        # Populations may all agree, where nothing is random. As for paths, one unseen is allowed for.
        error = math.sqrt(variance + sum((share / sample.count) ** 2 for share, sample in parts) / 100)
        third = sum(share**3 * sample.third_cumulant for share, sample in parts)
        return error, float(min(max(third / error**3, -1.0), 1.0)) if parts else 0.0

    @functools.cached_property
    def _planned(self) -> Floats:
        """The populations that each way needs for the error, by Neyman's allocation."""
        options, shares = self.problem.job.run, self._shares
        variances = np.array([way.variance for way in self.ways])
        spreads = shares * np.sqrt(variances)
        costs = np.sqrt([max(way.seconds, 1e-6) for way in self.ways])
        needed = spreads / costs * (spreads @ costs) / options.rel_error**2
        # A way too small to move the answer by a hundredth of its error keeps the estimate from its learning.
        fewest = np.maximum(tuning.FEWEST_POPULATIONS, tuning.POPULATIONS_PER_VARIANCE * variances)
        fewest = np.maximum(fewest * np.minimum(3 * shares, 1), tuning.ROUND)
        enough = np.maximum(needed, fewest) * (shares > options.rel_error / 100)
        # But a way may look small only because it has not met the rare move that leads along it.
        return np.asarray(np.maximum(enough, [self._to_meet_rare_moves(way) for way in self.ways]))

    @property
    def _warmup(self) -> float:
        """Events. Whole cycles need none."""
        return math.inf if self.problem.job.question.cost == CYCLES else self.pilot.warmup

    def _exposure(self, way: Way) -> Exposure:
        return way.exposure or Exposure(0.0, 0.0, 0.0, self.pilot.tolerance)

    def _to_meet_rare_moves(self, way: Way) -> float:
        """The populations that the way needs for that, or 0."""
        log_ratio, count = float(np.logaddexp.reduce(self._log_ratios)), way.exposed or way.done
        seconds = count * way.seconds * len(self.ways)
        growth = exposure.growth(self.problem.job, self._exposure(way), self._warmup, log_ratio, seconds)
        return growth and growth * count + way.done - count * bool(way.done)

    @functools.cached_property
    def _wanted(self) -> Floats:
        """The populations at which each way expects to stop."""
        done = np.array([way.done for way in self.ways])
        if replications := self.problem.job.run.replications:
            even = (replications + np.arange(len(done))[::-1]) // len(done)
            return np.asarray(even * self._active, dtype=np.float64)
        planned = self._planned * self._active
        if any(way.unfinished for way in self.ways):
            return np.zeros(len(done))
        if (planned > done).any():
            return np.where(planned > done, tuning.MARGIN * planned, 0.0)
        error, skew = self._moments
        patient = done.sum() < tuning.PATIENCE * (self.met_at or done.sum())
        if error > self.problem.job.run.rel_error or (abs(skew) > tuning.MOST_SKEW and patient):
            return np.asarray(1.3 * done * (planned > 0))
        return np.zeros(len(done))

    @functools.cached_property
    def _turn(self) -> tuple[int, int] | None:
        """The way to work on, and its populations in the round."""
        limit = self.problem.job.run.max_seconds
        if self._pupils:
            populations = tuning.ROUND if stake(limit) else tuning.LEARNING_ROUND
            # Each has a first round. Those that met nothing in it come last, as they may prove negligible.
            ranks = [bool(way.seconds) * (2 - way.steered) for way in self.ways]
            return min(self._pupils, key=ranks.__getitem__), populations
        missing = self._wanted - [way.done for way in self.ways]
        if missing.max() <= 0:
            return None
        index = int(np.argmax((missing > 0) * (1 + missing) / [1 + way.done for way in self.ways]))
        # Rounds grow with the work done: h is refitted between them, and a round cut short is lost.
        way = self.ways[index]
        staked = min(stake(limit) / max(way.seconds, 1e-6), widening(limit) * way.done)
        brief = min(tuning.BRIEF_ROUND / max(way.seconds, 1e-6), max(2 * tuning.ROUND, 2 * way.done))
        most = max(tuning.ROUND, way.done / 2, staked, brief)
        # A small remainder would keep a cluster waiting for a round of its own.
        populations = math.ceil(missing[index] if missing[index] < most + staked / 2 else most)
        return index, populations if self.problem.job.run.replications else max(populations, tuning.ROUND)

    def plan(self) -> Plan | None:
        if (turn := self._turn) is None:
            return None
        way, populations = self.ways[turn[0]], turn[1]
        size = max(min(int(SHARD_NANOSECONDS * 1e-9 / max(way.seconds, 1e-6)), populations // 16), 1)
        shards = populations // size
        # What a population teaches can cost half as much as it does to run.
        teaching = min(math.ceil(populations / tuning.TEACHING**way.learned), tuning.ROUND) * way.steered
        return Plan(self.populations(way, shards, teaching), shards, size)

    def populations(self, way: Way, shards: int = 1, teaching: int = 0) -> Populations:
        limit = int(max(tuning.LONGEST_POPULATION, 100 * way.events))
        own = way.targets, way.basis, way.coefficients, way.setting
        return Populations(self.problem, self.pilot, *own, shards, teaching, limit)

    @property
    def found(self) -> list[tuple[float, Way]]:
        """The ways that have met the event, each with its share of the estimate."""
        return [(share, way) for share, way in zip(self._shares.tolist(), self.ways, strict=True) if share]

    def advance(self, statistics: PopulationSums) -> "Splitting":
        turn, job = self._turn, self.problem.job
        assert turn is not None
        index, ways, waiting = turn[0], list(self.ways), self.waiting
        share = float(self._shares[index]) or 1.0
        ways[index] = ways[index].advance(job, statistics, self.pilot, job.run.rel_error / math.sqrt(share))
        tiny = 0 < self._shares[index] < tuning.NEGLIGIBLE_SHARE * job.run.rel_error / len(ways)
        if tiny and len(ways[index].costs) >= tuning.FEWEST_LEARNING_ROUNDS:
            ways[index] = replace(ways[index], learned=True)
        if waiting:
            ways.append(Way.begin(job, self.pilot, waiting[0], ways[0].tilts))
            waiting = waiting[1:]
        after = replace(self, ways=tuple(ways), waiting=waiting)
        done = [way.done for way in ways]
        met = after._learned and any(done) and bool((after._planned * after._active <= done).all())
        return replace(after, met_at=self.met_at or (sum(done) if met else None))

    def _remaining(self) -> float | None:
        if not self._learned:
            return None
        missing = (self._wanted - [way.done for way in self.ways]).clip(0)
        return float(missing @ [way.seconds for way in self.ways])

    def progress(self) -> Progress:
        answer = self.answer()
        return Progress(
            self.method,
            "estimating" if self._learned else "learning",
            self.problem.job.event.level,
            log10(answer.log_estimate),
            answer.rel_error,
            replications=answer.replications,
            remaining_seconds=self._remaining(),
        )

    def answer(self) -> Answer:
        return self._answer

    @functools.cached_property
    def _answer(self) -> Answer:
        job, finished = self.problem.job, self._turn is None
        log_ratio, sign = float(np.logaddexp.reduce(self._log_ratios)), job.question.sign
        if log_ratio == -math.inf:
            if not finished:
                return rough_answer(self.method, job, self.pilot.estimates)
            warnings = ("No copy of the network ever met the event.", *self._unmet(log_ratio))
            return Answer(self.method, "unreliable", warnings=warnings)
        populations = sum(way.done for way in self.ways) * self._learned
        error, skew = self._moments
        # Student's degrees of freedom, as Welch and Satterthwaite combine them, were the variances alike.
        counts = [way.sample.count if way.sample else 1 for way in self.ways]
        batches = min(round(1 / float((self._shares**2 / counts).sum())), sum(counts))
        low, high = log_interval(sign * log_ratio, error, sign * skew, batches, 0.95)
        doubts = self._doubts(skew, batches) if self._learned else ["it was still learning where to split"]
        warnings = (
            *self._unmet(log_ratio),
            *(f"The error bar may be too narrow: {each}." for each in doubts),
        )
        status: Status = "budget-exhausted" if not finished else "unreliable" if warnings else "ok"
        main = self.ways[int(np.argmax(self._shares))]
        shown = main.tilts and not job.question.timed and job.network.is_plain
        verdict = f"The error comes from the spread between {populations:,} independent populations."
        return Answer(
            self.method,
            status,
            sign * log_ratio,
            error,
            low,
            min(high, 0.0) if log_ratio <= 0 < sign and not job.event.shortened else high,
            populations,
            verdict=() if warnings else (verdict,),
            warnings=warnings,
            diagnostics={"skewness": sign * skew, "batches": batches, "pileup": self._pileup()}
            | (main.delays.figures(job) if main.delays else {})
            | ({"causes": self._causes()} if job.question.counts_failures else {})
            | ({"ordinary": self.pilot.usual} if self.pilot.usual else {})
            | self._profile(log_ratio),
            details={"ways": [self._describe(*each) for each in zip(self.ways, self._shares, strict=True)]},
            measure=AgeTilt(main.basis, main.coefficients) if shown else None,
        )

    def _unmet(self, log_ratio: float) -> tuple[str, ...]:
        """Warnings of the slow clocks and rare moves that some way has not met."""
        each = [self._exposure(way) for way in self.ways if way.seconds]
        least = functools.reduce(lambda one, other: one.combined(other, min), each)
        return exposure.warnings(self.problem.job, least, self._warmup, log_ratio)

    def _doubts(self, skew: float, batches: int) -> list[str]:
        found = []
        if unfinished := sum(way.unfinished for way in self.ways):
            found.append(f"{unfinished:,} copies were too long to finish, and count as misses")
        if batches < 0.9 * tuning.FEWEST_POPULATIONS:
            found.append(f"it rests on only {batches} independent populations")
        if doubt := doubt_of_any_sample(self.problem.job):
            found.append(doubt)
        if key := self._too_soon_again():
            found.append(f"the network was taken to forget {key} sooner than it does")
        if abs(skew) > tuning.MOST_SKEW:
            found.append("a few populations set it")
        hopeless = [
            way for way, left in zip(self.ways, self._negligible, strict=True) if way.hopeless and not left
        ]
        if unseen := [self._names(way)[0] for way in hopeless if self._names(way)]:
            found.append(f"no copy ever met a loss at {', '.join(unseen)}")
        if self.problem.job.question.counts_failures:
            for group in map(self._cause, hopeless):
                refused = ", with a retry refused" * bool(group.refusal)
                found.append(f"no copy ever failed by {group.words}{refused}")
        return found

    def _too_soon_again(self) -> str | None:
        """The key of a dormant clock whose last firing is felt for too much of the time."""
        job, rare = self.problem.job, rare_moves(self.problem.job, self.pilot.tolerance)
        relaxation = float(self.pilot.memories.max()) / time_scales(job).event_rate
        for moves in (rare.keys[place] for place in rare.dormant):
            if (
                max(rare.draining_share(moves), moves.rate * relaxation)
                > tuning.MOST_FELT * job.run.rel_error
            ):
                return moves.key
        return None

    def _pileup(self) -> dict[str, float]:
        parts = zip(self._shares, self.ways, strict=True)
        queues = np.sum([share * way.pileup for share, way in parts if way.pileup is not None], axis=0)
        job = self.problem.job
        by_node = np.bincount(ways_of(job).coordinates.node_of + 1, queues)[1:]
        return dict(zip(job.network.names, np.round(by_node, 2).tolist(), strict=True))

    def _profile(self, log_ratio: float) -> dict[str, Any]:
        job, pairs = self.problem.job, zip(self._shares.tolist(), self.ways, strict=True)
        if not (parts := [(share, way.profile) for share, way in pairs if way.profile]):
            return {}
        return sampled_profile(profile_bins(job), parts, log_ratio, not job.question.ends_at_level)

    def _cause(self, way: Way) -> FailureGroup:
        return failure_groups(self.problem.job)[WHOLE_COUNT - way.targets[0]]

    def _causes(self) -> dict[str, float]:
        """The share of the failures that each group of causes has."""
        found: dict[str, float] = {}
        for way, share in zip(self.ways, self._shares.tolist(), strict=True):
            words = self._cause(way).words
            found[words] = found.get(words, 0.0) + share
        return found

    def _names(self, way: Way) -> list[str]:
        """Of the nodes whose losses it counts."""
        job, ways = self.problem.job, ways_of(self.problem.job)
        groups = [
            ways.coordinates.node_of[ways.losing(target)] for target in way.targets if target > WHOLE_COUNT
        ]
        return list(dict.fromkeys(job.network.names[node] for group in groups for node in group))

    def _describe(self, way: Way, share: float) -> dict[str, Any]:
        return {
            "losing_nodes": self._names(way),
            "share": float(share),
            "populations": way.done,
            "copies": round(way.setting.size + way.setting.explorers),
            "events_between_splits": round(way.setting.stretch, 1),
        }

    def without_tilt(self) -> "Splitting | None":
        """A run of `split` that goes on from the rounds before the tilt began, if there were any."""
        if not any(way.untilted for way in self.ways):
            return None
        ways = tuple(way.untilted or replace(way, tilts=False) for way in self.ways)
        return Splitting(self.problem, self.pilot, ways, self.waiting)

    def retarget(self, rel_error: float) -> "Splitting":
        return replace(self, problem=self.problem.aiming_at(rel_error), met_at=None)
