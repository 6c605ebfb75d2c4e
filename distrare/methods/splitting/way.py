"""One way to the event: its importance function, how its populations are run, and what they found.

The first round has no h, and explores along the count. The weight W that it sees at each count gives the
first h, which is 1 / W. Later rounds improve h, and fit the sizes to the variance that they measure.
A population is unbiased whatever h is, so learning goes on while the estimate is gathered.
"""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.schedules import memories, step_events
from distrare.dynamics.time_scales import time_scales
from distrare.estimation.delays import Delays
from distrare.estimation.profile import Profile
from distrare.estimation.ratios import Ratios
from distrare.estimation.tally import merged
from distrare.methods.exposure import Exposure
from distrare.methods.pilot import PilotRuns
from distrare.methods.splitting import population as figure
from distrare.methods.splitting import tuning
from distrare.methods.splitting.basis import Basis
from distrare.methods.splitting.evidence import Regression
from distrare.methods.splitting.importance import COUNT, RARITY
from distrare.methods.splitting.preparation import arrays_for, rarities_of
from distrare.methods.splitting.span import longest_span
from distrare.methods.splitting.task import PopulationSetting, PopulationSums
from distrare.methods.splitting.ways import ways_of
from distrare.model.calendar import calendar_of
from distrare.model.job import Job
from distrare.model.meters import TIME_AT_LEVEL
from distrare.records import record


def _toward(old: float, wanted: float, most: float) -> float:
    """A step that is no more than that factor, since one round's measurements are noisy."""
    return min(max(wanted, old / most), old * most)


@record("split-way")
class Way:
    targets: tuple[int, ...]
    basis: Basis
    coefficients: Floats
    setting: PopulationSetting
    information: Floats | None = None
    """The normal matrix of recent rounds."""
    costs: tuple[float, ...] = ()
    """For each round of learning, the work that a given error would have taken, as far as h could see."""
    learned: bool = False
    noise: float = 0.0
    """The relative variance of a population, times its size."""
    plain_noise: float = 0.0
    """That of a plain run, times its events."""
    seconds: float = 0.0
    """The nominal cost of one population."""
    events: float = 0.0
    recent: Ratios | None = None
    """The rounds of learning, the later ones counting for more."""
    tally: Ratios | None = None
    """The rounds since."""
    promised: float = 0.0
    """The relative variance of one population, as it was known before the last round."""
    unfinished: int = 0
    pileup: Floats | None = None
    hopeless: bool = False
    """Whether even the largest populations never met the event."""
    tilts: bool = False
    """Whether h is to tilt the clocks, once it is good enough."""
    delays: Delays | None = None
    """Of the same populations as `tally`."""
    per_request: int = 2
    """The columns of a stored state, for each request."""
    usual: float | None = None
    """The median of its count. None is that of its first target."""
    by_node: bool = False
    """Whether the reward is spread over many counts."""
    exposure: Exposure | None = None
    """Of the populations behind `tally`, or before it of those of learning."""
    exposed: int = 0
    """The number of those populations."""
    untilted: "Way | None" = None
    """As it stood before the tilt began."""
    log_most: float = math.inf
    """While it has never met the event: a generous bound on its reward over its cost."""
    profile: Profile | None = None
    """Of the same populations as `tally`."""
    log_unit: float = -math.inf
    """What one event can earn, where the weights seen at the counts may not say how little reaches the event.
    A count near the top may be common at another time of the period, or common but for a rare move, and a
    nearness is only a forecast."""

    @classmethod
    def begin(cls, job: Job, pilot: PilotRuns, targets: tuple[int, ...], tilts: bool) -> Self:
        arrays, ways = arrays_for(job, pilot), ways_of(job)
        basis = Basis.of(job, arrays, pilot, targets[0], rarities_of(job, pilot))
        counted = ways.counted(targets[0])
        usual, _, memory = pilot.along(targets[0], counted)
        if arrays.shifts:
            # A pilot of a long period looks too seldom to see a short memory.
            calendar = calendar_of(job)
            memory = min(
                memory,
                float(
                    (
                        memories(job, calendar) * step_events(job, calendar) / calendar.lengths.clip(1e-300)
                    ).max()
                ),
            )
        # In the tail the count must move far less than its usual spread for h to change by much.
        stretch = memory / 30
        # A copy draws all its clocks afresh.
        stretch = max(stretch, math.sqrt(np.minimum(pilot.medians[:-1], ways.coordinates.servers).sum()), 1.0)
        plain_events = max(2 * pilot.warmup, tuning.FIRST_PLAIN_EVENTS)
        # A copy lives for a few times the network's memory.
        affordable = tuning.AMPLE_SECONDS / (100 * stretch * tuning.EVENT_SECONDS)
        per_request = arrays.columns(1) - arrays.columns(0)
        most = _most_states(pilot, per_request * pilot.room)
        explorers = min(tuning.FIRST_SIZE, max(affordable, tuning.LEAST_SIZE), most)
        setting = PopulationSetting(0, explorers, stretch, plain_events, pilot.room, span=longest_span(job))
        # h differs by so much across a rare move that a tilt by it would do nothing else.
        tilts = tilts and basis.of_rarity < 0
        way = cls(
            targets, basis, np.zeros(basis.size), setting, tilts=tilts, per_request=per_request, usual=usual
        )
        if arrays.shifts or arrays.timing or basis.of_rarity >= 0:
            unit = 1 / time_scales(job).event_rate if job.question.reward == TIME_AT_LEVEL else 1.0
            weight = arrays.shifts.weights.max() if arrays.shifts else 1.0
            way = replace(way, log_unit=math.log(unit * weight))
        return replace(way, by_node=ways.by_node)

    @property
    def steered(self) -> bool:
        return self.setting.log_visits is not None

    @property
    def done(self) -> int:
        return self.tally.count if self.tally else 0

    @property
    def sample(self) -> Ratios | None:
        """What its estimate so far rests on."""
        return self.tally or self.recent

    @property
    def _foreseen_variance(self) -> float:
        """By the family trees, which show the noise of thousands of copies in each population."""
        return self.noise / max(self.setting.size, 1) + self.plain_noise / self.setting.plain_events

    @property
    def rel_error(self) -> float:
        """A sample that lacks its share of large populations is both low and too even. So a spread that is
        under the foreseen one is only half believed.
        """
        if self.tally is None:
            return self.recent.rel_error if self.recent else math.inf
        seen = self.tally.rel_variance
        return math.sqrt(max(seen, (seen + self._foreseen_variance) / 2) / self.tally.count)

    @property
    def variance(self) -> float:
        """Of one population, relatively."""
        if self.done >= 2 * tuning.ROUND and math.isfinite(self.rel_error):
            return max(self.rel_error**2 * self.done, self.promised)
        return self._foreseen_variance

    def advance(self, job: Job, sums: PopulationSums, pilot: PilotRuns, rel_error: float) -> "Way":
        count, setting = sums.estimates.count, self.setting
        span = setting.span if self.learned else longest_span(job, sums.estimates.log_ratio)
        after = replace(
            self,
            setting=replace(setting, room=sums.room, span=span),
            seconds=sums.seconds / count,
            events=sums.transitions / count,
            pileup=sums.pileup if self.pileup is None else (self.pileup + sums.pileup) / 2,
        )
        # A population counts by its size, whatever the length of its plain run.
        weight = (setting.size + setting.explorers) / setting.plain_events
        sample = sums.estimates.weighted(weight)
        afresh = self.learned and self.tally is None
        after = replace(
            after,
            exposure=merged(None if afresh else self.exposure, sums.exposure),
            exposed=count + (0 if afresh else self.exposed),
        )
        if self.learned:
            after = replace(
                after,
                tally=merged(self.tally, sample),
                delays=merged(self.delays, sums.delays and sums.delays.weighted(weight)),
                profile=merged(self.profile, sums.profile and sums.profile.weighted(weight)),
                promised=self.tally.rel_variance
                if self.tally and self.tally.log_ratio > -math.inf
                else self.variance,
                unfinished=self.unfinished + int(sums.figures[figure.UNFINISHED]),
            )
        else:
            after = replace(after, recent=merged(self.recent and self.recent.weighted(0.25), sample))
        if sums.estimates.log_ratio == -math.inf:
            log_most = _log_bound(sums, ways_of(job).needs_top(self.targets[0]))
            return replace(after._enlarged(pilot), log_most=min(self.log_most, log_most))
        if sums.evidence is None:
            return after._first_guess(sums, pilot)
        return after._refitted(sums.evidence)._resized(sums, pilot, rel_error)._judged(sums)

    def _enlarged(self, pilot: PilotRuns) -> "Way":
        """After a round that never met the event."""
        setting = self.setting
        growth = min(
            _most_states(pilot, self.per_request * setting.room) / (setting.size + setting.explorers), 3.0
        )
        larger = replace(
            setting,
            size=setting.size * growth,
            explorers=setting.explorers * growth,
            stretch=max(setting.stretch / 2, 1.0),
            plain_events=3 * setting.plain_events,
        )
        return replace(self, setting=larger, hopeless=growth < 1.01)

    def _surveyed(self, sums: PopulationSums) -> PopulationSetting:
        """The setting with the weights that this round saw."""
        setting, visits = self.setting, sums.log_visits - math.log(sums.estimates.cost)
        if setting.log_visits is not None:
            visits = np.logaddexp(visits, setting.log_visits) - math.log(2)
        log_reward = sums.estimates.log_ratio - math.log(len(self.targets))
        generations = max(float(sums.figures[figure.GENERATIONS]), 1.0)
        if self.basis.readings:
            # A nearness can leap. A value that paths mostly leap over has little weight, yet is no barrier:
            # a state there cannot earn more than the events that are left of its path.
            counts, beyond = visits[COUNT], np.maximum.accumulate(visits[COUNT][::-1])[::-1]
            needed = log_reward - self.log_unit - math.log(generations * setting.stretch)
            np.maximum(counts, np.minimum(beyond, needed), out=counts, where=counts > -np.inf)
        if self.basis.of_phase >= 0:
            # A low count may be met only at times that hardly count, and is no nearer to the event for that.
            low = visits[COUNT][: np.argmax(visits[COUNT])]
            low[low > -np.inf] = visits[COUNT].max()
        elif self.by_node:
            # Counts far beyond those at which the reward is earned are no nearer to the event.
            place = (sums.count + 1) * min(len(visits[COUNT]) / (self.basis.top + 1), 1)
            before = visits[COUNT][: math.ceil(place) + 1]
            floor = before[before > -np.inf][-1:].min(initial=math.inf)
            beyond = visits[COUNT][len(before) :]
            beyond[beyond > -np.inf] = np.maximum(beyond[beyond > -np.inf], min(floor, 0.0))
        # All the reward passes through the count that has the least weight.
        least = visits[COUNT][visits[COUNT] > -np.inf].min(initial=math.inf)
        floor = min(
            math.inf if self.by_node and self.basis.of_phase >= 0 else least, log_reward - self.log_unit
        )
        return replace(
            setting,
            log_visits=visits,
            log_floor=float(floor),
            generations=generations,
            log_ceiling=float(log_reward - floor + tuning.LOG_HEADROOM),
        )

    def _first_guess(self, sums: PopulationSums, pilot: PilotRuns) -> "Way":
        """The weight at a count, times h there, is the reward times the stretches spent there."""
        setting, top = self._surveyed(sums), self.basis.top
        usual = pilot.medians[self.targets[0]] if self.usual is None else self.usual
        assert setting.log_visits is not None
        visits = setting.log_visits[COUNT]
        bins = np.flatnonzero(visits > -np.inf)
        counts = np.asarray(bins * max((top + 1) / len(visits), 1.0), dtype=np.float64)
        if np.count_nonzero(counts > usual) > 1:
            bins, counts = bins[counts > usual], counts[counts > usual]
        log_reward = sums.estimates.log_ratio - math.log(len(self.targets))
        stay = max(setting.generations / max(len(bins), 1), 1.0)
        coefficients = self.basis.by_count(counts, log_reward + math.log(stay) - visits[bins])
        if self.basis.of_rarity >= 0:
            seen, floor = setting.log_visits[RARITY], setting.least_log_weight
            coefficients += self.basis.by_rarity(np.where(seen > -np.inf, np.maximum(seen, floor), -np.inf))
        size = setting.explorers / (1 + tuning.EXPLORERS)
        setting = replace(setting, size=size, explorers=tuning.EXPLORERS * size)
        return replace(self, coefficients=coefficients, setting=setting)

    def _refitted(self, evidence: Regression) -> "Way":
        basis, penalty = self.basis, self.basis.penalty()
        information = evidence.matrix
        if self.information is not None:
            kept = tuning.MEMORY if self.learned else tuning.MEMORY_WHILE_LEARNING
            information = information + kept * self.information
        normal = information + penalty + 1e-3 * np.eye(basis.size)
        step = np.linalg.solve(normal, evidence.vector - penalty @ self.coefficients)
        known = (evidence.log_levels > -np.inf).all(axis=0)
        if known.any():
            promised, near, far = evidence.log_levels[:, known]
            # The Newton step has gone toward `near`, but by 2 at most.
            near = promised + (near - promised).clip(-2, 2)
            gain = tuning.LEVEL_STEP * (1 - tuning.MEMORY * self.learned)
            step[-len(basis.fine) :] += gain * np.interp(basis.fine, basis.fine[known], far - near)
        return replace(self, coefficients=self.coefficients + step, information=information)

    def _resized(self, sums: PopulationSums, pilot: PilotRuns, rel_error: float) -> "Way":
        assert sums.evidence is not None
        setting, figures = self._surveyed(sums), sums.figures
        count = sums.estimates.count
        plain = _finite(sums.promises.rel_variance)
        seen = sums.evidence.variance / sums.evidence.populations
        noise = setting.size * max(seen, (seen + _finite(sums.estimates.rel_variance) - plain) / 2)
        # While h is learned the noise falls by orders of magnitude, which a plain mean would be slow to see.
        noise, plain_noise = (
            (new + (old or new)) / 2 if self.learned or not 0 < new < old else math.sqrt(new * old)
            for new, old in ((noise, self.noise), (plain * setting.plain_events, self.plain_noise))
        )
        work = max(sums.seconds - sums.plain_seconds, 1e-9) / count

        aim = min(tuning.POPULATION_VARIANCE, 300 * rel_error**2)
        size = max(
            noise / tuning.POPULATION_VARIANCE, min(noise / aim, setting.size * tuning.AMPLE_SECONDS / work)
        )
        wanted = tuning.TILTED_AMPLE_SIZE if setting.tilted else tuning.AMPLE_SIZE
        ample = min(wanted, setting.size * tuning.AMPLE_SECONDS / work)
        size = _toward(setting.size, max(size, ample, tuning.LEAST_SIZE), 1.5)
        size = min(size, _most_states(pilot, self.per_request * setting.room) / (1 + tuning.EXPLORERS))

        # The two parts share the effort by the root of variance times cost.
        events = work * size / setting.size / tuning.EVENT_SECONDS
        plain_events = max(
            tuning.PLAIN_SHARE * events,
            2 * pilot.warmup,
            tuning.FEWEST_LOOKS * setting.stretch,
            math.sqrt(plain_noise * events * size / max(noise, 0.01 * size)),
            2 * plain_noise / tuning.POPULATION_VARIANCE,
        )

        # Work times variance is least at this stretch, unless h would then change by more than a factor e.
        stretch = setting.stretch
        if figures[figure.LOG_H_CHANGE] > 0:
            change = figures[figure.LOG_H_CHANGE] / figures[figure.CHANGE_WEIGHT] / stretch
            most = tuning.TILTED_CHANGE if setting.tilted else 1.0
            overhead = (work * count / tuning.EVENT_SECONDS - figures[figure.EVENTS]) / figures[
                figure.STRETCHES
            ]
            stretch = max(_toward(stretch, min(math.sqrt(2 * overhead / change), most / change), 3), 1.0)
            stretch = min(stretch, tuning.LONGEST_IN_MEMORIES * (float(pilot.memories.max()) + 8))
        if setting.span < math.inf:
            # A stretch that nearly always ends by its span ends with an old customer, and so is never quiet.
            stretch = min(stretch, max(2 * figures[figure.EVENTS] / max(figures[figure.STRETCHES], 1), 1.0))
        resized = replace(
            setting,
            size=size,
            explorers=tuning.EXPLORERS * size,
            stretch=float(stretch),
            generations=setting.generations * setting.stretch / float(stretch),
            plain_events=_toward(setting.plain_events, plain_events, 3),
        )
        seconds = (
            work * size / setting.size
            + sums.plain_seconds / count * resized.plain_events / setting.plain_events
        )
        return replace(self, setting=resized, noise=noise, plain_noise=plain_noise, seconds=seconds)

    def _judged(self, sums: PopulationSums) -> "Way":
        """Learning is over once h has stopped gaining and has the right level, at an ample size."""
        if self.learned:
            return self
        assert sums.evidence is not None
        seen = sums.evidence.variance / sums.evidence.populations
        costs = (*self.costs, seen * sums.seconds / sums.estimates.count)
        if self.tilts and not self.setting.tilted:
            # The tilt waits for one round, since the first h sees the count alone and would ask for a rush.
            untilted, setting = replace(self, tilts=False, costs=costs), replace(self.setting, tilted=True)
            size = min(setting.size, 1.5 * tuning.TILTED_AMPLE_SIZE) if self.variance < 1 else setting.size
            setting = replace(setting, size=size, explorers=tuning.EXPLORERS * size)
            return replace(self, setting=setting, costs=(), noise=0.0, untilted=untilted)
        steady = len(costs) >= tuning.FEWEST_LEARNING_ROUNDS and costs[-1] > 0.7 * costs[-2]
        level = abs(sums.promises.log_ratio - sums.estimates.log_ratio) < 1.2
        ample = self.variance < 2.5 * tuning.POPULATION_VARIANCE
        # A tilt steers copies away from what h underrates. That part of the answer then comes in rare
        # lumps, which a sample may lack, and h cannot see it in the variance.
        blind = self.setting.tilted and sums.evidence.underrating(self.basis) > tuning.MOST_UNDERRATING
        ready = steady and level and ample and not (blind and len(costs) < tuning.ROUNDS_WHILE_UNDERRATING)
        return replace(self, costs=costs, learned=ready or len(costs) >= tuning.MOST_LEARNING_ROUNDS)


def _log_bound(sums: PopulationSums, needs_top: bool) -> float:
    """On the reward over the cost, after a round in which no state led to the event."""
    seen = np.flatnonzero(sums.tries)
    if not len(seen) or not sums.estimates.cost or sums.figures[figure.UNFINISHED]:
        return math.inf
    nearest = seen[seen >= seen[-1] - (seen[-1] - seen[0]) // 8] if needs_top else seen
    log_weight = (sums.log_visits[COUNT][nearest] - np.log(sums.tries[nearest])).max()
    # The plain runs are a sample too, in which every state has the weight 1.
    log_weight = log_weight if sums.plain_reward else min(log_weight, 0.0) * needs_top
    return float(log_weight + math.log(tuning.UNSEEN_REWARDS / sums.estimates.cost))


def _finite(variance: float) -> float:
    return variance if math.isfinite(variance) else 0.0


def _most_states(pilot: PilotRuns, columns: int) -> float:
    """`Particles` holds two generations, with room for as many again."""
    return max(tuning.MOST_BYTES / (4 * 8 * (len(pilot.medians) + columns + 16)), 32.0)
