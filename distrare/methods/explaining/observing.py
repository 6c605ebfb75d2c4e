"""Plain runs that show a network's ordinary life, made longer until their figures are sharp."""

from dataclasses import replace
from typing import Any, Self

from distrare.dynamics.time_scales import time_scales
from distrare.errors import InputError
from distrare.input.checks import check_job
from distrare.loop import Plan
from distrare.methods import tuning as exposure
from distrare.methods.explaining import tuning
from distrare.methods.pilot import PilotRuns, Scout
from distrare.methods.shortening import as_simulated
from distrare.model.event import Event
from distrare.model.job import Job, Options
from distrare.model.meters import CYCLES
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.model.words import listed
from distrare.records import record

_MOST_NAMED = 3


def _following_customers(job: Job) -> Job | None:
    """The long run of the same network, if it has one. The delay is the job's own, or that end to end."""
    own = job.event if job.question.follows_customers else Event()
    time = job.longest_time if job.question.follows_customers else 0.0
    time = time or 100 * float(job.network.unfolded.lanes.stays.max())
    window = job.event.window if job.question.cost != CYCLES else None
    event = Event(kind="delay", time=time, nodes=own.nodes, classes=own.classes, window=window)
    try:
        return check_job(job.model_copy(update={"event": event, "run": Options()}))
    except InputError:
        return None


@record("observing")
class Observing:
    jobs: tuple[Job, ...]
    """The first is run. The next takes its place if its queues run away."""
    allowed: float
    """Nominal seconds for a round."""
    stretch: int | None = tuning.FIRST_STRETCH
    """None once it is over."""
    figures: dict[str, Any] | None = None

    @classmethod
    def begin(cls, job: Job) -> Self:
        jobs = (as_simulated(unfolded(each)) for each in (_following_customers(job), job) if each)
        return cls(
            tuple(jobs), min(tuning.FOR_ORDINARY_LIFE * job.run.max_seconds, tuning.LONGEST_ORDINARY_LIFE)
        )

    def plan(self) -> Plan | None:
        if self.stretch is None or not self.jobs:
            return None
        return Plan(Scout(Problem.of(self.jobs[0])), tuning.ORDINARY_RUNS, self.stretch)

    def advance(self, statistics: PilotRuns) -> "Observing":
        if statistics.drifting >= 0 or statistics.ordinary is None:
            return replace(self, jobs=self.jobs[1:], stretch=tuning.FIRST_STRETCH, figures=None)
        job, time = self.jobs[0], float(statistics.ordinary.times.sum())
        figures, doubts = statistics.ordinary.figures(job), _doubts(job, statistics, time)
        queue = max(figures["nodes"], key=lambda node: node["mean_present"]["value"])["mean_present"]
        sharp = all(
            each["standard_error"] <= tuning.ORDINARY_ERROR * each["value"]
            for each in (queue, *(figures["delay"] or {}).values())
        )
        assert self.stretch is not None
        growth = min(self.allowed / max(statistics.seconds, 1e-9), 6.0)
        stretch = None if (sharp and not doubts) or growth < 2 else int(growth * self.stretch)
        notes = doubts + _meaning(job)
        return replace(self, stretch=stretch, figures=figures | {"delay_at": job.event.nodes, "notes": notes})


def _meaning(job: Job) -> list[str]:
    if job.question.follows_customers or not job.question.ends_at_level:
        return []
    return ["The network has no long run, so these are means from the job's start to its event or its end."]


def _doubts(job: Job, pilot: PilotRuns, time: float) -> list[str]:
    if job.question.cost == CYCLES:
        return []
    unsettled = pilot.by_bin is None and pilot.memories.max() > pilot.batch / 5
    warmup = time / pilot.runs / 4
    keys = [
        moves.key
        for moves in time_scales(job).moves
        for rates in [moves.rates[moves.rates > 0] * time]
        if (rates < exposure.FEWEST_MEETINGS).any()
        or (exposure.FEWEST_MEMORIES * moves.memories > warmup).any()
    ]
    named = listed(list(dict.fromkeys(keys))[:_MOST_NAMED]) if keys else ""
    return [
        *["The queues change so slowly that the runs may not have settled."] * bool(unsettled),
        *[f"The runs were too short for the rare side of {named}, so these figures may leave that out."]
        * bool(keys),
    ]
