"""The first stage of a simulation: ever longer pilots, until one is long beside the memory or the cycles.

Its findings then start the method. Plain runs need the warm-up, populations need the usual queue lengths
too, and the walks of single paths need a quiet set.
"""

import math
from dataclasses import replace

from distrare.dynamics.chain import fits_chain
from distrare.dynamics.profile_bins import lap_events
from distrare.dynamics.time_scales import time_scales
from distrare.estimation.answer import Answer, log10
from distrare.estimation.ordinary import in_short
from distrare.estimation.ratios import Ratios
from distrare.loop import Plan, Progress, State
from distrare.measures.protocols import ChangeOfMeasure
from distrare.methods import exposure, quiet_set, tuning
from distrare.methods.catalogue import launch
from distrare.methods.pilot import LOOKS, RUNS, PilotRuns, Scout, rough_answer
from distrare.methods.plain_runs import plain_sampling
from distrare.methods.recovery import GivenUp
from distrare.methods.splitting.stages import Splitting
from distrare.methods.splitting.ways import ways_of
from distrare.methods.storms import Outage, Recoveries, busiest, collapsing, outage_time, storm_prone
from distrare.model.calendar import is_scheduled
from distrare.model.meters import CYCLES
from distrare.model.methods import METHODS, NAIVE
from distrare.model.problem import Problem
from distrare.model.units import time_words
from distrare.records import record
from distrare.theory.lane_traffic import time_to_fill


@record("scouting")
class Scouting:
    method: str
    problem: Problem
    for_walks: bool = False
    """Whether the method will walk single paths. If not, it runs populations, unless it is plain."""
    measure: ChangeOfMeasure | None = None
    """For the walks to start from."""
    stretch: int = tuning.FIRST_STRETCH
    estimates: Ratios | None = None

    @classmethod
    def before_walks(cls, method: str, problem: Problem, measure: ChangeOfMeasure | None) -> "Scouting":
        return cls(method, problem, True, measure, tuning.FIRST_STRETCH_FOR_WALKS)

    @property
    def _whole_cycles(self) -> bool:
        """Whether the method's plain runs will be whole cycles, which need no warm-up."""
        return self.problem.job.question.cost == CYCLES and not self.problem.renewing

    @property
    def _steps_per_event(self) -> float:
        """The pilot counts the engine's events, and the method may count every change of phase too."""
        job = self.problem.job
        return time_scales(job).steps_per_event if self.for_walks and fits_chain(job.network) else 1.0

    def plan(self) -> Plan:
        return Plan(Scout(self.problem, self.for_walks), RUNS, self._stretch)

    @property
    def _stretch(self) -> int:
        """With schedules a pilot lasts at least one period."""
        job = self.problem.job
        return max(self.stretch, int(lap_events(job) / LOOKS)) if is_scheduled(job) else self.stretch

    def advance(self, statistics: PilotRuns) -> State[Answer]:
        job = self.problem.job
        if statistics.drifting >= 0:
            node = ways_of(job).coordinates.node_of[statistics.drifting]
            if (
                (prone := storm_prone(busiest(job)))
                and job.network.loads.max() < 1
                and not collapsing(busiest(job))
            ):
                return GivenUp.storm(self.method, prone[0])
            return GivenUp.drifting(self.method, job.network.names[node])
        statistics = replace(
            statistics, tolerance=tuning.TOLERANCE * min(job.run.rel_error, tuning.ROUGHEST / 2)
        )
        if (pilot := self._accepted(statistics)) is not None:
            return StormTest(self, pilot) if storm_prone(busiest(job)) else self.begun(pilot)
        if self.stretch < tuning.LONGEST_STRETCH:
            return replace(self, stretch=4 * self._stretch, estimates=statistics.estimates)
        return (GivenUp.endless_cycles if self._whole_cycles else GivenUp.unsettled)(self.method)

    def _accepted(self, pilot: PilotRuns) -> PilotRuns | None:
        """The pilot with the memory that its queues do not show, or None if it was too short."""
        scheduled = is_scheduled(self.problem.job)
        restarts = pilot.cycles >= tuning.FEWEST_CYCLES and not scheduled
        if self._whole_cycles:
            return pilot if restarts or scheduled else None
        log_ratio = pilot.estimates.log_ratio if restarts else -math.inf
        tolerance = None if self.for_walks or METHODS[self.method].plain else pilot.tolerance
        of_clocks = (
            0.0 if self.problem.renewing else exposure.least_memory(self.problem.job, log_ratio, tolerance)
        )
        # Where the quiet set bounds the total, even the nodes that have no bearing on the event must settle.
        of_total = pilot.total_memory if self.for_walks and quiet_set.bounds_total(self.problem) else 0.0
        pilot = replace(pilot, least_memory=max(of_clocks / self._steps_per_event, of_total))
        memory = max(pilot.memories.max(), of_total) if restarts else pilot.memory
        return self._filled(pilot) if memory <= pilot.batch / 5 else None

    def _filled(self, pilot: PilotRuns) -> PilotRuns:
        """With a warm-up of over twice the time in which the overloaded nodes fill."""
        job, lanes = self.problem.job, self.problem.job.network.lanes
        time = 0.0 if job.question.ends_at_level else time_to_fill(lanes, pilot.medians[: len(lanes)])
        events = time * time_scales(job).event_rate / time_scales(job).steps_per_event
        # A plain run is at least two warm-ups long, and with schedules at least one period.
        events = max(events, lap_events(job) / 5) if is_scheduled(job) else events
        return replace(pilot, least_memory=max(pilot.least_memory, events / 2))

    def begun(self, pilot: PilotRuns) -> State[Answer]:
        if METHODS[self.method].plain:
            return plain_sampling(self.problem, pilot)
        if pilot.exits is None:
            return Splitting.begin(self.problem, self._summed_up(pilot), self.method)
        steps = self._steps_per_event
        warmed = replace(self.problem, warmup=math.ceil(steps * pilot.warmup))
        exits = replace(pilot.exits, events=round(steps * pilot.exits.events))
        if problem := quiet_set.with_quiet_set(warmed, exits, steps * pilot.cycle_events):
            return launch(self.method, problem, self.measure)
        # The event is all but always within reach, so it is not rare.
        return launch(NAIVE.name, self.problem, None)

    def _summed_up(self, pilot: PilotRuns) -> PilotRuns:
        """Runs that were started afresh again and again do not show the network's ordinary life."""
        job, runs = self.problem.job, pilot.ordinary
        restarted = job.question.ends_at_level and pilot.estimates.log_ratio > -math.inf
        lasting = runs and not restarted and job.question.cost != CYCLES
        return replace(pilot, ordinary=None, usual=in_short(runs.figures(job)) if runs and lasting else None)

    def progress(self) -> Progress:
        answer, level = self.answer(), self.problem.job.event.level
        return Progress(self.method, "surveying", level, log10(answer.log_estimate), answer.rel_error)

    def answer(self) -> Answer:
        return rough_answer(self.method, self.problem.job, self.estimates)

    def retarget(self, rel_error: float) -> "Scouting":
        return replace(self, problem=self.problem.aiming_at(rel_error))


@record("storm-test")
class StormTest:
    """After the pilot, for a long-run question about a network whose retries could feed themselves."""

    scouting: Scouting
    pilot: PilotRuns

    def plan(self) -> Plan:
        job, pilot = busiest(self.scouting.problem.job), self.pilot
        mean, _, mean_square = pilot.total_moments[:, 0] / pilot.runs
        usual = mean + math.sqrt(max(mean_square - mean**2, 0.0)) + 1
        if pilot.by_bin is not None:
            usual = pilot.usual_by_bin(1.0)[:, : len(job.network.lanes)].sum(axis=1).max() + 1
        runs = max(RUNS, 2 * len(storm_prone(job)))
        return Plan(Outage(job, float(usual), pilot.warmup, pilot.room), runs, 1)

    def advance(self, statistics: Recoveries) -> State[Answer]:
        job = busiest(self.scouting.problem.job)
        if not statistics.stuck:
            return self.scouting.begun(self.pilot)
        outage = time_words(outage_time(job, statistics.stuck[0]), job.time_unit, 2)
        given_up = GivenUp.collapse if statistics.stuck[0] in collapsing(job) else GivenUp.storm
        return given_up(self.scouting.method, statistics.stuck[0], outage)

    def progress(self) -> Progress:
        return self.scouting.progress()

    def answer(self) -> Answer:
        return Answer.unfinished(self.scouting.method)

    def retarget(self, rel_error: float) -> "StormTest":
        return replace(self, scouting=self.scouting.retarget(rel_error))
