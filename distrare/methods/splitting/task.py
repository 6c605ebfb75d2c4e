"""A shard's work: independent populations, each fed by a plain run of its own.

The long-run reward is that of the plain run's stretches which begin quiet, plus what each exit from
the quiet set goes on to earn before it is quiet again. The population estimates the second part.
Where the job has rare moves it estimates both, from the quiet states themselves, and from the start
of each cycle if cycles are the cost.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from distrare.arrays import Floats, unshared
from distrare.compiled.random import draw_key
from distrare.dynamics.engine.plain_run import EngineJob, OutOfRoom, PlainRun, with_room
from distrare.dynamics.profile_bins import lap_events, profile_bins
from distrare.dynamics.time_scales import time_scales
from distrare.estimation.delays import Delays
from distrare.estimation.profile import Profile
from distrare.estimation.ratios import Ratios
from distrare.estimation.tally import merged
from distrare.loop import Shard
from distrare.methods.explaining.causes import CauseFinder
from distrare.methods.explaining.tracer import Tracer, Traces, cause_finder_for, new_trail
from distrare.methods.exposure import Exposure
from distrare.methods.pilot import PilotRuns
from distrare.methods.splitting import population as figure
from distrare.methods.splitting import tuning
from distrare.methods.splitting.basis import Basis
from distrare.methods.splitting.evidence import Regression
from distrare.methods.splitting.family import FamilyTree
from distrare.methods.splitting.importance import AXES, COUNT, PHASE, RARITY, Importance, assess_all
from distrare.methods.splitting.population import (
    Particles,
    Population,
    Resampling,
    Simulator,
    WeightsSeen,
    evolve,
)
from distrare.methods.splitting.preparation import Prepared, arrays_for, prepare
from distrare.methods.splitting.steering import with_own_scratch
from distrare.methods.tuning import TELLING_SHARE
from distrare.model.calendar import calendar_of
from distrare.model.meters import CYCLES, LATE, TIME
from distrare.model.network import UNLIMITED
from distrare.model.problem import Problem
from distrare.records import record


@record("split-setting")
class PopulationSetting:
    """How a population is run."""

    size: float
    """The copies that h steers."""
    explorers: float
    stretch: float
    """Events from one resampling to the next."""
    plain_events: float
    """The length of the plain run."""
    room: int
    """Room for requests to begin with. It has no bearing on the result."""
    generations: float = 0.0
    log_ceiling: float = math.inf
    log_visits: Floats | None = None
    """(coordinates, bins) the weight that earlier populations saw, for each unit of cost."""
    tilted: bool = False
    span: float = math.inf
    """The most time that watched customers may age in a stretch."""
    log_floor: float = 0.0
    """About the weight that reaches the event, in the unit of `log_visits`."""

    @property
    def least_log_weight(self) -> float:
        """No weight far under that can matter."""
        return min(self.log_floor, 0.0) - tuning.LOG_NEGLIGIBLE

    @property
    def bias(self) -> float:
        """The chance that a copy makes one of the job's rare moves in a stretch."""
        return min(max(tuning.BIASED_MOVES / max(self.generations, 1.0), tuning.LEAST_BIAS), tuning.MOST_BIAS)


@record("split-sums")
class PopulationSums:
    """Sums over populations."""

    estimates: Ratios
    """Each population's reward and cost."""
    promises: Ratios
    """The same with h in place of the population, which leaves the noise of the plain runs."""
    transitions: int
    seconds: float
    """Nominal."""
    plain_seconds: float
    figures: Floats
    log_visits: Floats
    tries: Floats
    plain_reward: float
    """All that the plain runs earned, quiet or not."""
    pileup: Floats
    count: float
    """These two are means, weighted by reward, as is the figure GENERATIONS. Each population has its own
    target, so the count does not follow from the queues."""
    room: int
    evidence: Regression | None
    delays: Delays | None = None
    exposure: Exposure | None = None
    profile: Profile | None = None
    traces: Traces | None = None

    def merge(self, other: "PopulationSums") -> "PopulationSums":
        log_reward = np.logaddexp(self.figures[figure.LOG_REWARD], other.figures[figure.LOG_REWARD])
        share = math.exp(other.figures[figure.LOG_REWARD] - log_reward) if log_reward > -math.inf else 0.0
        figures = self.figures + other.figures
        figures[figure.LOG_REWARD] = log_reward
        figures[figure.GENERATIONS] = (
            self.figures[figure.GENERATIONS] * (1 - share) + other.figures[figure.GENERATIONS] * share
        )
        return PopulationSums(
            self.estimates.merge(other.estimates),
            self.promises.merge(other.promises),
            self.transitions + other.transitions,
            self.seconds + other.seconds,
            self.plain_seconds + other.plain_seconds,
            figures,
            np.logaddexp(self.log_visits, other.log_visits),
            self.tries + other.tries,
            self.plain_reward + other.plain_reward,
            self.pileup + share * (other.pileup - self.pileup),
            self.count + share * (other.count - self.count),
            max(self.room, other.room),
            merged(self.evidence, other.evidence),
            merged(self.delays, other.delays),
            merged(self.exposure, other.exposure),
            merged(self.profile, other.profile),
            merged(self.traces, other.traces),
        )


@record("split-populations")
class Populations:
    """`shard.size` populations on one way to the event."""

    problem: Problem
    pilot: PilotRuns
    targets: tuple[int, ...]
    basis: Basis
    coefficients: Floats
    setting: PopulationSetting
    shards: int
    teaching: int
    """How many of the round's populations collect evidence."""
    step_limit: int
    """Events in one population. One that is still alive then is reported."""
    tracer: Tracer | None = None
    """If the populations are run to explain the answer."""

    def simulate(self, shard: Shard) -> PopulationSums:
        return with_room(self.setting.room, lambda room: self._run_shard(shard, room))

    def _run_shard(self, shard: Shard, room: int) -> PopulationSums:
        generator, setting = shard.generator(), self.setting
        states = 2 * math.ceil(setting.size + setting.explorers) + 8
        particles = Particles(
            np.empty((2, states, self._arrays.columns(room))),
            np.empty((2, states)),
            np.empty((2, states), dtype=np.int64),
            np.empty((2, states)),
            np.empty((2, states), dtype=np.int64),
            np.empty(states),
            np.empty((states, AXES + 1), dtype=np.int64),
            np.empty(states),
            np.empty(states),
            np.empty(states),
        )
        each = (
            self._population(particles, room, generator, number * self.shards + shard.index < self.teaching)
            for number in range(shard.size)
        )
        return functools.reduce(PopulationSums.merge, each)

    @functools.cached_property
    def _arrays(self) -> EngineJob:
        return arrays_for(self.problem.job, self.pilot, self.tracer.given if self.tracer else None)

    @functools.cached_property
    def _cause_finder(self) -> Callable[[int], CauseFinder]:
        """By target."""
        return functools.cache(functools.partial(cause_finder_for, self.problem.job, self._arrays.net))

    @functools.cached_property
    def _prepared(self) -> Callable[[int], Prepared]:
        """By target."""
        job, pilot, basis, setting = self.problem.job, self.pilot, self.basis, self.setting
        rest = basis, self.coefficients, setting.tilted, setting.bias / setting.stretch
        return functools.cache(lambda target: prepare(job, pilot, self._arrays, target, *rest))

    def _family(self, teaching: bool) -> FamilyTree:
        setting = self.setting
        expected = (setting.size + setting.explorers) * (1 + setting.generations / tuning.ANCHORING)
        anchors = teaching * min(math.ceil(4 * expected), tuning.MOST_ANCHORS)
        every = math.ceil(min(expected, tuning.MOST_ANCHORS) / tuning.SAMPLES)
        samples = min(anchors, 3 * tuning.SAMPLES)
        parents, counts, copies = np.empty((3, anchors), dtype=np.int64)
        arrivals, masses, shares, returns = np.empty((4, anchors))
        sampled, features = np.empty(samples, dtype=np.int64), np.empty((samples, self.basis.block))
        used = np.zeros(2, dtype=np.int64)
        return FamilyTree(
            parents, counts, copies, arrivals, masses, shares, returns, sampled, features, every, used
        )

    def _population(
        self, particles: Particles, room: int, generator: np.random.Generator, teaching: bool
    ) -> PopulationSums:
        job = self.problem.job
        target = self.targets[generator.integers(len(self.targets))]
        arrays, net, counted, quiet, h, steering = self._prepared(target)
        run = PlainRun(arrays, room, draw_key(generator), quiet)
        alive, whole = self._feed(run, h, particles, generator)
        cost, log_direct = run.cost, math.log(run.quiet_reward) if run.quiet_reward else -math.inf
        plain_time, plain_reward = run.engine.meters[[TIME, arrays.cycle.reward]].tolist()
        shifts = run.engine.shifts
        costs = shifts and shifts.costs.copy()
        # With schedules the meter of time is weighted.
        plain_time = run.engine.meters[CYCLES] * self._lap_time if shifts else plain_time
        log_promise = np.logaddexp.reduce(self._log_masses(h, particles, alive), initial=log_direct)

        visits = self._visits(h, max(cost, 1e-300))
        figures, pileup = unshared(figure.FIGURES), unshared(arrays.queues)
        figures[figure.LOG_REWARD], figures[figure.UNFINISHED] = log_direct, not (whole and run.visits)
        family, particles.parents[0], particles.log_before[0] = self._family(teaching), -1, -np.inf
        simulator, particles.rarities[0] = (
            Simulator(arrays.for_one_run(net), run.engine, arrays.cycle, quiet),
            0,
        )
        journal, copies = run.engine.journal, self.setting.size + self.setting.explorers
        trail = new_trail(journal, particles.rows[0, :alive], self.setting.generations, copies)
        population = Population(particles, visits, family, figures, pileup, trail)
        rules = self._resampling(alive - 1 if run.quiet.starts_copied else -1)
        evolve(simulator, h, with_own_scratch(steering), rules, population, alive)
        if run.engine.status["out_of_room"][0]:
            if room * particles.rows.shape[1] * 32 < 4 * tuning.MOST_BYTES:
                raise OutOfRoom
            figures[figure.UNFINISHED] += 1

        plain_seconds, seconds = self._seconds(run, figures)
        log_like = math.log(len(self.targets))
        log_reward, traces = figures[figure.LOG_REWARD] + log_like, None
        if self.tracer:
            found = self._cause_finder(target), journal, trail, log_reward, cost
            traces = self.tracer.traces(job, net, *found, generator)
        with np.errstate(divide="ignore"):
            log_visits = visits.log_units + np.log(visits.seen)
        return PopulationSums(
            Ratios.of(log_reward, cost),
            Ratios.of(log_promise + log_like, cost),
            run.events + int(figures[figure.EVENTS]),
            seconds,
            plain_seconds,
            figures,
            log_visits,
            visits.tries,
            plain_reward,
            pileup,
            float(counted @ pileup),
            room,
            Regression.of(family, h) if teaching else None,
            Delays.of(run.engine.times.tally, cost) if job.question.reward == LATE else None,
            self._exposure(run, plain_time, figures),
            shifts and Profile.of(profile_bins(job), shifts.rewards, costs),
            traces,
        )

    @property
    def _lap_time(self) -> float:
        """With schedules: the length of a period, or of a cycle."""
        job = self.problem.job
        return job.event.time or 0.0 if job.question.ends_on_time else calendar_of(job).end

    def _resampling(self, start: int) -> Resampling:
        setting = self.setting
        return Resampling(
            float(setting.size),
            float(setting.explorers),
            float(setting.stretch),
            float(setting.log_ceiling),
            float(setting.generations),
            tuning.ANCHORING,
            self.step_limit,
            tuning.UNTILTED if setting.tilted or self.basis.of_rarity >= 0 else 1.0,
            tuning.LEAST_DOUBT if self.problem.job.question.ends_at_level and setting.size else 1.0,
            start,
        )

    def _seconds(self, run: PlainRun, figures: Floats) -> tuple[float, float]:
        """The nominal cost of a population's plain run, and that of the whole population."""
        by_queues = run.job.queues * tuning.NODE_SECONDS
        plain = run.events * tuning.EVENT_SECONDS + run.stretches * by_queues / 4
        copies = (
            figures[figure.EVENTS] * tuning.EVENT_SECONDS
            + figures[figure.STRETCHES] * (tuning.STRETCH_SECONDS + by_queues)
            + figures[figure.CLOCKS] * tuning.CLOCK_SECONDS
        )
        copies *= tuning.TILTING if self.setting.tilted else 1
        return plain, plain + float(copies) + tuning.POPULATION_SECONDS

    def _exposure(self, run: PlainRun, plain_time: float, figures: Floats) -> Exposure:
        """Only as many of the plain run's exits are followed as there are copies, and a move in the others
        is never seen to its end. The copies draw their own choices, but inherit the ages of the clocks.
        """
        copied_time = TELLING_SHARE * float(figures[figure.EVENTS]) / time_scales(self.problem.job).event_rate
        followed = plain_time * min((self.setting.size + self.setting.explorers) / max(run.exits, 1), 1.0)
        biased = TELLING_SHARE * self.setting.bias * float(figures[figure.STRETCHES])
        return Exposure(max(min(plain_time, copied_time), followed), followed, biased, self.pilot.tolerance)

    def _feed(
        self, run: PlainRun, h: Importance, particles: Particles, generator: np.random.Generator
    ) -> tuple[int, bool]:
        """Fills `particles` with the plain run's exits. Returns their number, and whether the run was whole.

        Where a cycle is the unit of cost, the run is a whole number of them and needs no warm-up. Otherwise,
        with schedules, it and its warm-up are whole periods. If copies make the cycles' starts, the last
        particle stands for all of those.
        """
        setting, pilot = self.setting, self.pilot
        stretches, cycles = math.ceil(setting.plain_events / setting.stretch), math.inf
        if run.job.cost == CYCLES:
            cycles = math.ceil(setting.plain_events / pilot.cycle_events)
            stretches = tuning.LONGEST_PLAIN_RUN * (
                stretches + cycles + math.ceil(pilot.cycle_events / setting.stretch)
            )
            stretches = UNLIMITED if run.job.shifts else stretches
        elif run.job.shifts:
            lap = lap_events(self.problem.job)
            run.go_round(lap, math.ceil(max(pilot.warmup, setting.plain_events / 16) / lap))
            run.forget()
            stretches, cycles = UNLIMITED, max(round(setting.plain_events / lap), 1)
        else:
            # A warm-up of random length keeps runs out of step with a nearly periodic network.
            warmup = max(pilot.warmup, setting.plain_events / 16) * (1 + generator.random())
            run.go(setting.stretch, math.ceil(warmup / setting.stretch))
            run.forget()
        run.prepare_copies(setting.span, setting.tilted)
        rows, log_weights, alive = particles.rows[0], particles.log_weights[0], 0
        start = np.empty(rows.shape[1])
        copies_starts = run.job.cost == CYCLES and h.of_rarity >= 0 and run.sample_start(start)
        while run.stretches < stretches and run.engine.meters[CYCLES] < cycles:
            found = run.go(setting.stretch, stretches - run.stretches, cycles=cycles, exits=rows[alive:])
            log_weights[alive : alive + found] = 0.0
            alive += found
            if alive == len(rows):
                alive = self._thin(run, h, particles, generator)
        if copies_starts:
            rows[alive], log_weights[alive], alive = start, math.log(max(run.cost, 1.0)), alive + 1
        return alive, cycles == math.inf or run.engine.meters[CYCLES] == cycles

    def _log_masses(self, h: Importance, particles: Particles, alive: int) -> Floats:
        assess_all(h, particles.rows[0, :alive], particles.bins, particles.log_values)
        return np.asarray(
            particles.log_weights[0, :alive]
            + particles.log_values[:alive].clip(None, self.setting.log_ceiling)
        )

    def _thin(
        self, run: PlainRun, h: Importance, particles: Particles, generator: np.random.Generator
    ) -> int:
        """Makes room among the particles by Russian roulette, which spares those that h favours."""
        rows, log_weights = particles.rows[0], particles.log_weights[0]
        by_h, by_weight = (
            np.exp(logs - logs.max()) for logs in (self._log_masses(h, particles, len(rows)), log_weights)
        )
        if h.of_phase >= 0:
            # A brief moment of the period has few exits, and h may not know yet that they matter.
            bins = particles.bins[: len(rows), PHASE]
            by_weight = by_weight / np.bincount(bins, by_weight)[bins]
        chances = np.minimum(len(rows) / 2 * (0.8 * by_h / by_h.sum() + 0.2 * by_weight / by_weight.sum()), 1)
        kept = np.flatnonzero(np.diff(np.floor(np.cumsum(np.append(generator.random(), chances)))))
        for columns in run.job.used_columns(rows, run.room):
            rows[: len(kept), columns] = rows[kept, columns]
        log_weights[: len(kept)] = log_weights[kept] - np.log(chances[kept])
        return len(kept)

    def _visits(self, h: Importance, cost: float) -> WeightsSeen:
        known, shape, tries = self.setting.log_visits, (AXES, h.bins), np.zeros(h.bins)
        if known is None:
            spans = np.eye(AXES)[COUNT] + np.eye(AXES)[RARITY] * (h.of_rarity >= 0)
            spans[PHASE] = h.of_phase >= 0
            return WeightsSeen(np.full(shape, -np.inf), np.zeros(shape), np.zeros(shape), spans, tries)
        floor = self.setting.least_log_weight
        explored = [True, (h.usual < UNLIMITED).any(), h.hazards.any(), h.of_rarity >= 0, h.of_phase >= 0]
        spans = np.maximum((known > floor).sum(axis=1), 4.0) * explored
        return WeightsSeen(
            np.maximum(known, floor) + math.log(cost), np.ones(shape), np.zeros(shape), spans, tries
        )
