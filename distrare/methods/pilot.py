"""The pilot: short plain runs that show where the queues usually stand, and how fast they forget."""

import functools
import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.compiled.random import draw_key
from distrare.dynamics.engine.foresight_layout import seeking
from distrare.dynamics.engine.journal_layout import for_ordinary_life
from distrare.dynamics.engine.plain_run import EngineJob, OutOfRoom, PlainRun, engine_job, with_room
from distrare.dynamics.engine.stretches import QuietSet
from distrare.dynamics.failures import failure_groups
from distrare.dynamics.profile_bins import lap_events
from distrare.estimation.answer import Answer
from distrare.estimation.ordinary import OrdinaryRuns
from distrare.estimation.ratios import Ratios
from distrare.estimation.tally import merged
from distrare.loop import Shard
from distrare.methods import tuning
from distrare.methods.quiet_set import Exits
from distrare.methods.splitting.tuning import EVENT_SECONDS
from distrare.methods.splitting.ways import WHOLE_COUNT, ways_of
from distrare.model.job import Job
from distrare.model.meters import CYCLES
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import record

RUNS, LOOKS = 8, 512
_BATCHES = 8
_LOOKS_ROUND = 4
"""With schedules there are so many times the looks."""
_CHUNK = 2**19
"""The most queue lengths that are held at once while exits are counted."""
_QUANTILES = 1 - 0.5 ** np.arange(1, 10)


@record("pilot")
class PilotRuns:
    """Sums over runs. Arrays have a column for each node, and a last one for the count."""

    runs: int
    transitions: int
    seconds: float
    """Nominal."""
    watched_events: int
    """Those after the warm-up, in which `cycles` ended."""
    cycles: float
    room: int
    estimates: Ratios
    """Each run's reward and cost, which give a first number if the event is not rare."""
    quantiles: Floats
    moments: Floats
    """The means over batches of the mean, of its square, and of the mean square."""
    total_moments: Floats
    """The same for the total population, which includes the queues that have no bearing on the event."""
    exits: Exits | None = None
    """If they were asked for. They are counted between the batches."""
    drifting: int = -1
    """A queue that outgrew all room, which ended a run."""
    least_memory: float = 0.0
    """A memory that must be allowed for though the queues may not show it, such as that of a slow clock."""
    tolerance: float = 0.0
    """That of `theory/rare_moves.py`, for the populations that follow."""
    by_cause: Floats | None = None
    """For `failure`: the median and the spread of the nearness to each group of causes after the first."""
    by_bin: Floats | None = None
    """With schedules: (3, bins of the period, columns) the looks, their sum, and that of their squares."""
    batches: int = _BATCHES
    """In each run."""
    ordinary: OrdinaryRuns | None = None
    """Unless exits were asked for."""
    usual: dict[str, Any] | None = None
    """Once the pilot is accepted, the short form of that in its place."""

    def merge(self, other: "PilotRuns") -> "PilotRuns":
        sums = ("runs", "transitions", "seconds", "watched_events", "cycles", "quantiles", "moments")
        summed = {name: getattr(self, name) + getattr(other, name) for name in (*sums, "total_moments")}
        return replace(
            self,
            room=max(self.room, other.room),
            drifting=max(self.drifting, other.drifting),
            estimates=self.estimates.merge(other.estimates),
            exits=merged(self.exits, other.exits),
            ordinary=merged(self.ordinary, other.ordinary),
            by_cause=None
            if self.by_cause is None or other.by_cause is None
            else self.by_cause + other.by_cause,
            by_bin=None if self.by_bin is None or other.by_bin is None else self.by_bin + other.by_bin,
            **summed,
        )

    @property
    def batch(self) -> int:
        """Events."""
        between = self.exits.events if self.exits else 0
        return max((self.watched_events - between) // (self.runs * self.batches), 1)

    @property
    def medians(self) -> Floats:
        return np.asarray(np.round(self.quantiles[0] / self.runs))

    @property
    def spreads(self) -> Floats:
        mean, _, mean_square = self.moments / self.runs
        return np.asarray(np.sqrt(np.maximum(mean_square - mean**2, 1e-9)))

    @property
    def memories(self) -> Floats:
        """The events over which each queue stays correlated, by batch means.

        With schedules a batch is whole periods, and a queue varies about its mean at that time of the period.
        """
        if self.by_bin is None:
            return self._memories(self.moments)
        looks, sums, squares = self.by_bin
        variances = (squares - sums**2 / looks.clip(1)).sum(axis=0) / looks.sum(axis=0)
        mean, mean_squared, _ = self.moments / self.runs
        return np.asarray(self.batch * (mean_squared - mean**2).clip(0) / np.maximum(variances, 1e-9))

    def usual_by_bin(self, deviations: float) -> Floats:
        """With schedules: (bins, columns) the mean, and so many standard deviations more."""
        assert self.by_bin is not None
        looks, sums, squares = self.by_bin
        means = sums / looks.clip(1)
        return np.asarray(means + deviations * np.sqrt((squares / looks.clip(1) - means**2).clip(0)))

    @property
    def total_memory(self) -> float:
        return float(self._memories(self.total_moments)[0])

    def _memories(self, moments: Floats) -> Floats:
        mean, mean_squared, mean_square = moments / self.runs
        variances = np.maximum(mean_square - mean**2, 1e-9)
        return np.asarray(self.batch * (mean_squared - mean**2).clip(0) / variances)

    @property
    def memory(self) -> float:
        """The events over which the whole network stays correlated."""
        return max(float(self.memories.max()), self.least_memory)

    @property
    def cycle_events(self) -> float:
        return self.watched_events / max(self.cycles, 1)

    @property
    def warmup(self) -> float:
        """Events after which a run counts as stationary: ten times the time of relaxation."""
        return 5 * self.memory + 16

    def along(self, target: int, counted: Bools) -> tuple[float, float, float]:
        """The median, the spread and the memory of a way's count; roughly, if it adds up several queues."""
        if target < WHOLE_COUNT and self.by_cause is not None:
            median, spread = self.by_cause[WHOLE_COUNT - target - 1] / self.runs
            return float(round(median)), max(float(spread), 1e-4), float(self.memories[-1])
        if target == WHOLE_COUNT or counted.sum() == 1:
            column = target if target == WHOLE_COUNT else int(np.argmax(counted))
            return float(self.medians[column]), float(self.spreads[column]), float(self.memories[column])
        columns = np.flatnonzero(counted)
        mean, spread = self.moments[0, columns].sum() / self.runs, np.linalg.norm(self.spreads[columns])
        return float(round(mean)), float(spread), float(self.memories[columns].max())

    def quiet_set(self, bearing: Bools, median: float) -> QuietSet:
        """States that are ordinary in every queue that has a bearing, with the count under its median."""
        rank = min(math.ceil(math.log2(bearing.sum())), len(_QUANTILES) - 1)
        bounds = np.ceil(self.quantiles[rank, :-1] / self.runs - 0.25).astype(np.int64)
        return QuietSet(np.where(bearing, bounds, UNLIMITED), int(median))

    def bounds_by_bin(self, bearing: Bools, target: int, counted: Bools) -> Ints:
        """With schedules: the like bounds at each time of the period, and last that on a way's count."""
        rank = min(math.ceil(math.log2(bearing.sum())), len(_QUANTILES) - 1)
        queues = self.usual_by_bin(NormalDist().inv_cdf(_QUANTILES[rank]))[:, :-1]
        counts = self.counts_by_bin(target, counted) + 0.25
        return np.column_stack([np.where(bearing, queues, UNLIMITED), counts]).astype(np.int64)

    def counts_by_bin(self, target: int, counted: Bools) -> Floats:
        """With schedules: the mean of a way's count at each time of the period, as far as it is known."""
        means = self.usual_by_bin(0.0)
        if target < WHOLE_COUNT:
            return np.full(len(means), self.along(target, counted)[0])
        return np.asarray(means[:, -1] if target == WHOLE_COUNT else means[:, :-1] @ counted)


def rough_answer(method: str, job: Job, estimates: Ratios | None) -> Answer:
    """What a run can say while it has only a pilot's `estimates`."""
    if estimates is None or estimates.rel_error > 0.5:
        return Answer.unfinished(method)
    warning = "The estimate comes from short plain runs, which may not have settled."
    log_estimate = job.question.sign * estimates.log_ratio
    return Answer(method, "budget-exhausted", log_estimate, estimates.rel_error, warnings=(warning,))


def _moments(batches: list[Floats]) -> Floats:
    means, squares = (np.array([(batch**power).mean(axis=0) for batch in batches]) for power in (1, 2))
    return np.stack([means.mean(axis=0), (means**2).mean(axis=0), squares.mean(axis=0)])


@record("scout")
class Scout:
    """One plain run, looked at every `shard.size` events after a warm-up."""

    problem: Problem
    counts_exits: bool = False

    @functools.cached_property
    def _arrays(self) -> EngineJob:
        arrays = engine_job(self.problem.job)
        return arrays if self.counts_exits else arrays.keeping(for_ordinary_life(self.problem.job))

    def simulate(self, shard: Shard) -> PilotRuns:
        arrays = self._arrays
        most = ways_of(self.problem.job).coordinates.most_present
        try:
            look = self._look_round if arrays.shifts else self._look
            return with_room(2 * arrays.least_room + 6, lambda room: look(shard, room, most), most)
        except OutOfRoom as error:
            return self._drifted(error.args[0], most)

    @staticmethod
    def _drifted(queues: Ints, most: int) -> PilotRuns:
        quantiles, moments = np.zeros((len(_QUANTILES), len(queues) + 1)), np.zeros((3, len(queues) + 1))
        nothing, longest = Ratios.of(-math.inf, 1.0), int(np.argmax(queues))
        return PilotRuns(
            1, most, 0.0, 0, 0.0, most, nothing, quantiles, moments, moments[:, :1], None, longest
        )

    def _look(self, shard: Shard, room: int, most: int) -> PilotRuns:
        arrays = self._arrays
        run, seen = PlainRun(arrays, room, draw_key(shard.generator())), np.zeros((LOOKS, arrays.queues + 1))
        # A stretch stops short at the end of a cycle.
        while run.events < shard.size * LOOKS // 4:
            run.go(shard.size, LOOKS // 4)
        run.forget()
        warmup, exits = run.events, None
        for batch in np.split(seen, _BATCHES):
            run.go(shard.size, len(batch), seen=batch)
            if self.counts_exits:
                exits = merged(exits, self._exits(run, shard.size * len(batch) // 2))
        return self._findings(run, shard.size, most, warmup, np.split(seen, _BATCHES), exits)

    def _look_round(self, shard: Shard, room: int, most: int) -> PilotRuns:
        """Over whole periods. The looks come so often that each time of the period gets some."""
        arrays, lap = self._arrays, lap_events(self.problem.job)
        assert arrays.shifts is not None
        run, laps = PlainRun(arrays, room, draw_key(shard.generator())), shard.size * LOOKS / lap
        batches = min(math.ceil(laps), _BATCHES)
        each = math.ceil(laps / batches)
        stretch = max(batches * each * lap / (_LOOKS_ROUND * LOOKS), 1.0)
        run.go_round(stretch, math.ceil(laps / 4) * (arrays.cost != CYCLES))
        run.forget()
        warmup, seen = run.events, []
        for batch in range(1, batches + 1):
            parts = []
            while run.engine.meters[CYCLES] < batch * each:
                parts.append(np.zeros((LOOKS, arrays.queues + 1)))
                before = run.stretches
                run.go(stretch, LOOKS, cycles=batch * each, seen=parts[-1])
                parts[-1] = parts[-1][: run.stretches - before]
            seen.append(np.concatenate(parts))
        looks = np.concatenate(seen)
        bins, by_bin = (
            arrays.shifts.bins[looks[:, -2].astype(np.int64)],
            np.zeros((3, len(arrays.shifts.costs), looks.shape[1])),
        )
        for power, sums in enumerate(by_bin):
            np.add.at(sums, bins, looks**power)
        pilot = self._findings(run, math.ceil(stretch), most, warmup, seen, None)
        return replace(pilot, by_bin=by_bin, batches=batches) if pilot.drifting < 0 else pilot

    def _findings(
        self, run: PlainRun, stretch: int, most: int, warmup: int, batches: list[Floats], exits: Exits | None
    ) -> PilotRuns:
        if run.engine.status["total"][0] > most:
            return self._drifted(run.engine.queues, most)
        totals = [self._totals(batch)[:, None] for batch in batches]
        for batch in batches:
            batch[:, :-1] *= ways_of(self.problem.job).bearing(WHOLE_COUNT)
        seen, reward = np.concatenate(batches), float(run.engine.meters[run.job.cycle.reward])
        pilot = PilotRuns(
            runs=1,
            transitions=run.events,
            seconds=run.events * EVENT_SECONDS + (exits.events * tuning.COUNTING_SECONDS if exits else 0.0),
            watched_events=run.events - warmup,
            cycles=float(run.engine.meters[CYCLES]),
            room=run.room,
            estimates=Ratios.of(math.log(reward) if reward else -math.inf, run.cost),
            quantiles=np.sort(seen, axis=0)[(_QUANTILES * len(seen)).astype(int)],
            moments=_moments(batches),
            total_moments=_moments(totals),
            exits=exits,
            ordinary=OrdinaryRuns.of(run.engine.journal) if run.job.journal else None,
        )
        return replace(pilot, by_cause=self._by_cause(run, stretch))

    def _by_cause(self, run: PlainRun, stretch: int) -> Floats | None:
        job, found = self.problem.job, []
        for group in range(1, len(failure_groups(job))) if job.question.counts_failures else ():
            run.engine = run.engine._replace(nearness=seeking(run.engine.nearness, job, group))
            seen = np.zeros((LOOKS // 4, run.job.queues + 1))
            run.go(stretch, len(seen), seen=seen)
            found.append((np.median(seen[:, -1]), seen[:, -1].std()))
        return np.array(found) if found else None

    def _totals(self, seen: Floats) -> Floats:
        return np.asarray(np.einsum("ij->i", seen[:, : len(self.problem.job.network.lanes)]))

    def _exits(self, run: PlainRun, events: int) -> Exits:
        """Over about that many more events, with a look after each."""
        columns = run.job.queues + 1
        chunks = math.ceil(events * columns / _CHUNK)
        seen, found = np.zeros((events // chunks, columns)), []
        for _ in range(chunks):
            run.go(1, len(seen), seen=seen)
            found.append(
                Exits.of(self.problem, self._totals(seen).astype(np.int64), seen[:, -1].astype(np.int64))
            )
        return functools.reduce(Exits.merge, found)
