"""A shard's work: independent populations, each fed by a plain run of its own.

The long-run reward is that of the plain run's stretches which begin quiet, plus what each exit from
the quiet set goes on to earn before it is quiet again. The population estimates the second part.
"""

import functools
import math

import numpy as np

from distrare.arrays import Floats, unshared
from distrare.compiled.random import draw_key
from distrare.dynamics.plain_run import Cramped, PlainRun, plant_of, with_room
from distrare.dynamics.streams import streams_of
from distrare.dynamics.stretches import QuietSet
from distrare.estimation.delays import Delays
from distrare.estimation.ratios import Ratios
from distrare.estimation.tally import merged
from distrare.loop import Shard
from distrare.methods.exposure import Exposure
from distrare.methods.splitting import population as figure
from distrare.methods.splitting import tuning
from distrare.methods.splitting.basis import Basis
from distrare.methods.splitting.crowd_steering import jump_tilt
from distrare.methods.splitting.evidence import Evidence
from distrare.methods.splitting.family import Family
from distrare.methods.splitting.importance import COUNT, MOST_BINS, Importance, assess_all
from distrare.methods.splitting.likeness import likeness_of
from distrare.methods.splitting.population import Pool, Rules, Visits, evolve
from distrare.methods.splitting.scouting import Terrain
from distrare.methods.splitting.steering import hazard_tilt
from distrare.methods.splitting.ways import WHOLE_COUNT
from distrare.methods.tuning import TELLING_SHARE
from distrare.model.meters import CYCLES, TIME
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import record
from distrare.theory.time_scales import time_scales


@record("split-setting")
class Setting:
    """How a population is run."""

    size: float
    """The copies that h steers."""
    explorers: float
    stretch: float
    """Events from one resampling to the next."""
    plain_events: float
    """The length of the plain run."""
    slots: int
    """Room for clocks to begin with. It has no bearing on the result."""
    generations: float = 0.0
    log_ceiling: float = math.inf
    log_visits: Floats | None = None
    """(coordinates, bins) the weight that earlier populations saw, for each unit of cost."""
    tilted: bool = False
    span: float = math.inf
    """The most time that watched customers may age in a stretch."""


@record("split-harvest")
class Harvest:
    """Sums over populations."""

    estimates: Ratios
    """Each population's reward and cost."""
    promises: Ratios
    """The same with h in place of the population, which leaves the noise of the plain runs."""
    transitions: int
    seconds: float
    """Nominal."""
    plain_seconds: float
    plain_time: float
    """The network's own time in the plain runs."""
    figures: Floats
    log_visits: Floats
    pileup: Floats
    """A mean, weighted by reward, as is the figure GENERATIONS."""
    slots: int
    evidence: Evidence | None
    delays: Delays | None = None
    exposure: Exposure | None = None

    def merge(self, other: "Harvest") -> "Harvest":
        log_reward = np.logaddexp(self.figures[figure.LOG_REWARD], other.figures[figure.LOG_REWARD])
        share = math.exp(other.figures[figure.LOG_REWARD] - log_reward) if log_reward > -math.inf else 0.0
        figures = self.figures + other.figures
        figures[figure.LOG_REWARD] = log_reward
        figures[figure.GENERATIONS] = (
            self.figures[figure.GENERATIONS] * (1 - share) + other.figures[figure.GENERATIONS] * share
        )
        return Harvest(
            self.estimates.merge(other.estimates),
            self.promises.merge(other.promises),
            self.transitions + other.transitions,
            self.seconds + other.seconds,
            self.plain_seconds + other.plain_seconds,
            self.plain_time + other.plain_time,
            figures,
            np.logaddexp(self.log_visits, other.log_visits),
            self.pileup + share * (other.pileup - self.pileup),
            max(self.slots, other.slots),
            merged(self.evidence, other.evidence),
            merged(self.delays, other.delays),
            merged(self.exposure, other.exposure),
        )


@record("split-populations")
class Populations:
    """`shard.size` populations on one way to the event."""

    problem: Problem
    terrain: Terrain
    targets: tuple[int, ...]
    basis: Basis
    coefficients: Floats
    setting: Setting
    shards: int
    teaching: int
    """How many of the round's populations collect evidence."""
    step_limit: int
    """Events in one population. One that is still alive then is reported."""

    def simulate(self, shard: Shard) -> Harvest:
        return with_room(self.setting.slots, lambda slots: self._harvest(shard, slots))

    def _harvest(self, shard: Shard, slots: int) -> Harvest:
        generator, setting = shard.generator(), self.setting
        room = 2 * math.ceil(setting.size + setting.explorers) + 8
        pool = Pool(
            np.empty((2, room, plant_of(self.problem).columns(slots))),
            np.empty((2, room)),
            np.empty((2, room), dtype=np.int64),
            np.empty((2, room)),
            np.empty(room),
            np.empty((room, 4), dtype=np.int64),
            np.empty(room),
            np.empty(room),
        )
        harvests = (
            self._population(pool, slots, generator, number * self.shards + shard.index < self.teaching)
            for number in range(shard.size)
        )
        return functools.reduce(Harvest.merge, harvests)

    def _family(self, teaching: bool) -> Family:
        setting = self.setting
        expected = (setting.size + setting.explorers) * (1 + setting.generations / tuning.ANCHORING)
        anchors = teaching * min(math.ceil(4 * expected), tuning.MOST_ANCHORS)
        every = math.ceil(min(expected, tuning.MOST_ANCHORS) / tuning.SAMPLES)
        samples = min(anchors, 3 * tuning.SAMPLES)
        parents, counts, copies = np.empty((3, anchors), dtype=np.int64)
        arrivals, masses, shares, returns = np.empty((4, anchors))
        sampled, features = np.empty(samples, dtype=np.int64), np.empty((samples, self.basis.block))
        return Family(parents, counts, copies, arrivals, masses, shares, returns, sampled, features, every)

    def _population(self, pool: Pool, slots: int, generator: np.random.Generator, teaching: bool) -> Harvest:
        job, setting = self.problem.job, self.setting
        target, likeness = self.targets[generator.integers(len(self.targets))], likeness_of(job)
        plant, counted = plant_of(self.problem), likeness.counted(target)
        plant = plant if target == WHOLE_COUNT else plant.watching(counted, likeness.losing(target))
        quiet = self.terrain.quiet_set(likeness.bearing(target), self.terrain.along(target, counted)[0])
        if plant.timing and plant.timing.hurried:
            quiet = QuietSet(np.full(plant.nodes, UNLIMITED), 0)
        h = self.basis.importance(job, target, quiet.queues, self.coefficients)
        run = PlainRun(plant, slots, draw_key(generator), quiet)
        alive, whole = self._feed(run, h, pool, generator)
        cost, log_direct = run.cost, math.log(run.quiet_reward) if run.quiet_reward else -math.inf
        plain_time = float(run.engine.meters[TIME])
        log_promise = np.logaddexp.reduce(self._log_masses(h, pool, alive), initial=log_direct)

        visits = self._visits(h, max(cost, 1e-300))
        figures, pileup = unshared(figure.FIGURES), unshared(plant.nodes)
        figures[figure.LOG_REWARD], figures[figure.UNFINISHED] = log_direct, not (whole and run.visits)
        rules = Rules(
            float(setting.size),
            float(setting.explorers),
            float(setting.stretch),
            float(setting.log_ceiling),
            float(setting.generations),
            tuning.ANCHORING,
            self.step_limit,
            tuning.UNTILTED if setting.tilted else 1.0,
        )
        family, pool.parents[0], pool.log_before[0] = self._family(teaching), -1, -np.inf
        tilt, lines = (
            hazard_tilt(h, plant.net, streams_of(job.network), setting.tilted)
            if job.network.is_plain
            else jump_tilt(h, plant.net)
        )
        anchors, samples = evolve(
            plant.net,
            run.engine,
            plant.cycle,
            quiet,
            h,
            tilt,
            lines,
            rules,
            pool,
            visits,
            family,
            alive,
            figures,
            pileup,
        )
        if run.engine.status["cramped"][0]:
            if slots * pool.rows.shape[1] * 32 < 4 * tuning.MOST_BYTES or job.network.is_plain:
                raise Cramped
            figures[figure.UNFINISHED] += 1

        plain_seconds = (
            run.events * tuning.EVENT_SECONDS + run.stretches * plant.nodes * tuning.NODE_SECONDS / 4
        )
        seconds = (
            figures[figure.EVENTS] * tuning.EVENT_SECONDS
            + figures[figure.STRETCHES] * (tuning.STRETCH_SECONDS + plant.nodes * tuning.NODE_SECONDS)
            + figures[figure.CLOCKS] * tuning.CLOCK_SECONDS
        )
        seconds *= tuning.TILTING if setting.tilted else 1
        log_like = math.log(len(self.targets))
        with np.errstate(divide="ignore"):
            log_visits = visits.log_units + np.log(visits.seen)
        return Harvest(
            Ratios.of(figures[figure.LOG_REWARD] + log_like, cost),
            Ratios.of(log_promise + log_like, cost),
            run.events + int(figures[figure.EVENTS]),
            plain_seconds + float(seconds) + tuning.POPULATION_SECONDS,
            plain_seconds,
            plain_time,
            figures,
            log_visits,
            pileup,
            slots,
            Evidence.of(family, anchors, samples, h) if teaching else None,
            Delays.of(run.engine.ledger.tally, cost) if job.question.follows_customers else None,
            self._exposure(run, plain_time, float(figures[figure.EVENTS])),
        )

    def _exposure(self, run: PlainRun, plain_time: float, copied_events: float) -> Exposure:
        """Only as many of the plain run's exits are followed as there are copies, and a move in the others
        is never seen to its end. The copies draw their own choices, but inherit the ages of the clocks.
        """
        copied_time = TELLING_SHARE * copied_events / time_scales(self.problem.job).event_rate
        followed = plain_time * min((self.setting.size + self.setting.explorers) / max(run.exits, 1), 1.0)
        return Exposure(max(min(plain_time, copied_time), followed), followed)

    def _feed(
        self, run: PlainRun, h: Importance, pool: Pool, generator: np.random.Generator
    ) -> tuple[int, bool]:
        """Fills the pool with the plain run's exits. Returns their number, and whether the run was whole.

        Where a cycle is the unit of cost, the run is a whole number of them and needs no warm-up.
        """
        setting, terrain = self.setting, self.terrain
        stretches, cycles = math.ceil(setting.plain_events / setting.stretch), math.inf
        if run.plant.cost == CYCLES:
            cycles = math.ceil(setting.plain_events / terrain.cycle_events)
            stretches = tuning.LONGEST_PLAIN_RUN * (
                stretches + cycles + math.ceil(terrain.cycle_events / setting.stretch)
            )
        else:
            # A warm-up of random length keeps runs out of step with a nearly periodic network.
            warmup = max(terrain.warmup, setting.plain_events / 16) * (1 + generator.random())
            run.go(setting.stretch, math.ceil(warmup / setting.stretch))
            run.forget()
        run.limit_span(setting.span)
        rows, log_weights, alive = pool.rows[0], pool.log_weights[0], 0
        while run.stretches < stretches and run.engine.meters[CYCLES] < cycles:
            found = run.go(setting.stretch, stretches - run.stretches, cycles=cycles, exits=rows[alive:])
            log_weights[alive : alive + found] = 0.0
            alive += found
            if alive == len(rows):
                alive = self._thin(h, pool, generator)
        return alive, cycles == math.inf or run.engine.meters[CYCLES] == cycles

    def _log_masses(self, h: Importance, pool: Pool, alive: int) -> Floats:
        assess_all(h, pool.rows[0, :alive], pool.bins[0], pool.log_values)
        return np.asarray(
            pool.log_weights[0, :alive] + pool.log_values[:alive].clip(None, self.setting.log_ceiling)
        )

    def _thin(self, h: Importance, pool: Pool, generator: np.random.Generator) -> int:
        """Makes room in a full pool by Russian roulette, which spares those that h favours."""
        rows, log_weights = pool.rows[0], pool.log_weights[0]
        by_h, by_weight = (
            np.exp(logs - logs.max()) for logs in (self._log_masses(h, pool, len(rows)), log_weights)
        )
        chances = np.minimum(len(rows) / 2 * (0.8 * by_h / by_h.sum() + 0.2 * by_weight / by_weight.sum()), 1)
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(np.append(generator.random(), chances)))))
        rows[: len(kept)], log_weights[: len(kept)] = rows[kept], log_weights[kept] - np.log(chances[kept])
        return len(kept)

    def _visits(self, h: Importance, cost: float) -> Visits:
        known = self.setting.log_visits
        if known is None:
            return Visits(
                np.full((3, MOST_BINS), -np.inf),
                np.zeros((3, MOST_BINS)),
                np.zeros((3, MOST_BINS)),
                np.eye(3)[COUNT],
            )
        # No weight far under that which reaches the event can matter.
        floor = known[COUNT][known[COUNT] > -np.inf].min(initial=0.0) - tuning.LOG_NEGLIGIBLE
        spans = np.maximum((known > floor).sum(axis=1), 4.0) * [
            1,
            (h.usual < UNLIMITED).any(),
            h.hazards.any(),
        ]
        return Visits(
            np.maximum(known, floor) + math.log(cost), np.ones(known.shape), np.zeros(known.shape), spans
        )
