"""A first look at the plain network: where its queues usually stand, and how fast it forgets."""

import math
from dataclasses import replace

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.compiled.random import draw_key
from distrare.dynamics.engine.plain_run import OutOfRoom, PlainRun, engine_job, with_room
from distrare.dynamics.engine.stretches import QuietSet
from distrare.estimation.ratios import Ratios
from distrare.loop import Shard
from distrare.methods.splitting import tuning
from distrare.methods.splitting.ways import WHOLE_COUNT, ways_of
from distrare.model.meters import CYCLES
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import record

RUNS, LOOKS = 8, 512
_BATCHES = 8
_QUANTILES = 1 - 0.5 ** np.arange(1, 10)


@record("split-pilot")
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
    drifting: int = -1
    """A queue that outgrew all room, which ended a run."""
    least_memory: float = 0.0
    """The memory that the job's slow clocks are known to have, whether or not these runs met them."""

    def merge(self, other: "PilotRuns") -> "PilotRuns":
        sums = ("runs", "transitions", "seconds", "watched_events", "cycles", "quantiles", "moments")
        merged = {name: getattr(self, name) + getattr(other, name) for name in sums}
        return replace(
            self,
            room=max(self.room, other.room),
            drifting=max(self.drifting, other.drifting),
            estimates=self.estimates.merge(other.estimates),
            **merged,
        )

    @property
    def batch(self) -> int:
        """Events."""
        return max(self.watched_events // (self.runs * _BATCHES), 1)

    @property
    def medians(self) -> Floats:
        return np.asarray(np.round(self.quantiles[0] / self.runs))

    @property
    def spreads(self) -> Floats:
        mean, _, mean_square = self.moments / self.runs
        return np.asarray(np.sqrt(np.maximum(mean_square - mean**2, 1e-9)))

    @property
    def memories(self) -> Floats:
        """The events over which each queue stays correlated, by batch means."""
        mean, mean_squared, _ = self.moments / self.runs
        return np.asarray(self.batch * (mean_squared - mean**2).clip(0) / self.spreads**2)

    @property
    def memory(self) -> float:
        """The events over which the whole network stays correlated."""
        return max(float(self.memories.max()), self.least_memory)

    @property
    def cycle_events(self) -> float:
        return self.watched_events / self.cycles

    @property
    def warmup(self) -> float:
        """Events after which a run counts as stationary: ten times the time of relaxation."""
        return 5 * self.memory + 16

    def along(self, target: int, counted: Bools) -> tuple[float, float, float]:
        """The median, the spread and the memory of a way's count; roughly, if it adds up several queues."""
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


@record("split-scout")
class Scout:
    """One plain run, looked at every `shard.size` events after a warm-up."""

    problem: Problem

    def simulate(self, shard: Shard) -> PilotRuns:
        arrays = engine_job(self.problem)
        most = ways_of(self.problem.job).coordinates.most_present
        try:
            return with_room(2 * arrays.least_room + 6, lambda room: self._look(shard, room, most), most)
        except OutOfRoom as error:
            return self._drifted(error.args[0], most)

    @staticmethod
    def _drifted(queues: Ints, most: int) -> PilotRuns:
        quantiles, moments = np.zeros((len(_QUANTILES), len(queues) + 1)), np.zeros((3, len(queues) + 1))
        longest = int(np.argmax(queues))
        return PilotRuns(1, most, 0.0, 0, 0.0, most, Ratios.of(-math.inf, 1.0), quantiles, moments, longest)

    def _look(self, shard: Shard, room: int, most: int) -> PilotRuns:
        arrays = engine_job(self.problem)
        run, seen = PlainRun(arrays, room, draw_key(shard.generator())), np.zeros((LOOKS, arrays.queues + 1))
        # A stretch stops short at the end of a cycle.
        while run.events < shard.size * LOOKS // 4:
            run.go(shard.size, LOOKS // 4)
        run.forget()
        warmup = run.events
        run.go(shard.size, LOOKS, seen=seen)
        if run.engine.status["total"][0] > most:
            return self._drifted(run.engine.queues, most)
        seen[:, :-1] *= ways_of(self.problem.job).bearing(WHOLE_COUNT)
        means = seen.reshape(_BATCHES, -1, arrays.queues + 1).mean(axis=1)
        moments = np.stack([means.mean(axis=0), (means**2).mean(axis=0), (seen**2).mean(axis=0)])
        quantiles = np.sort(seen, axis=0)[(_QUANTILES * LOOKS).astype(int)]
        reward = float(run.engine.meters[arrays.cycle.reward])
        estimates = Ratios.of(math.log(reward) if reward else -math.inf, run.cost)
        cycles = float(run.engine.meters[CYCLES])
        seconds = run.events * tuning.EVENT_SECONDS
        return PilotRuns(
            1, run.events, seconds, run.events - warmup, cycles, room, estimates, quantiles, moments
        )
