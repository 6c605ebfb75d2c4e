"""State-dependent cross-entropy (de Boer, Nicola and Rubinstein 2000; de Boer 2004).

The change of measure is learned as a function of the state, from the paths that it produces. There
are several ways to hold that function: a sum of modes, or a table over boundary layers with one of
the smoothers. These ways draw independent paths, and are the quicker where they work. Each stands in
reserve behind the one before. They race against populations under a tilt that also follows every clock's
age, which work nearly everywhere, since resampling repairs what the tilt gets wrong.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

from distrare.estimation.answer import Answer
from distrare.loop import State
from distrare.measures.learner import Learner
from distrare.measures.protocols import ChangeOfMeasure
from distrare.measures.rescheduling.room import room_objection
from distrare.measures.schedule import Schedule, ladder
from distrare.methods.audit import Audited
from distrare.methods.catalogue import launch
from distrare.methods.cross_entropy import tuning
from distrare.methods.cross_entropy.learning import Learning
from distrare.methods.race import Entrant, Race
from distrare.methods.splitting import entry as splitting
from distrare.methods.stages import staged
from distrare.methods.variance import unbounded_variance
from distrare.model.calendar import is_scheduled
from distrare.model.distributions import Exponential
from distrare.model.job import Job
from distrare.model.methods import CE_STATE
from distrare.model.problem import Problem
from distrare.theory.rare_moves import SELDOM, rare_moves

NAME = CE_STATE.name

_POPULATIONS = 0
"""The number of that way. The ways that draw independent paths are numbered from 1."""


def objection(job: Job) -> str | None:
    if job.needs_engine:
        what = "question" if job.question.timed else "network"
        return f"smoothing, layers and update are not for this {what}" if job.run.shapes_measure else None
    return room_objection(job) if job.run.shapes_measure or job.run.replications else None


def _has_rare_moves(job: Job) -> bool:
    """Only populations make them, and then no tilt follows h."""
    return bool(rare_moves(job, SELDOM).keys)


def predicted_seconds(job: Job) -> float:
    """A rough nominal time on one core."""
    if job.network.lanes.sites or job.question.counts_failures:
        # The tilt follows each queue by itself, and not the calls between them, so `split` is the quicker.
        return math.inf
    if is_scheduled(job):
        return math.inf  # It was no quicker than `split` on the schedules that we tried.
    if _has_rare_moves(job):
        return 2 * splitting.predicted_seconds(job)
    if not job.network.is_plain:
        # Learning and the second opinion cost about as much as a rough run of `split`.
        return (
            splitting.predicted_seconds(job.with_options(rel_error=0.06))
            + splitting.predicted_seconds(job) / 3
        )
    if job.question.timed:
        return splitting.predicted_seconds(job) / 2
    nodes = len(job.network.nodes)
    depth = job.question.distance
    steps, nanoseconds = 2 * (nodes + 1) * depth, (40 + 15 * nodes) * (1 if job.network.is_markovian else 4)
    paths = 5000 * nodes + (job.run.replications or 1 / job.run.rel_error**2)
    return paths * steps * nanoseconds * 1e-9


def _schedules(problem: Problem, measure: ChangeOfMeasure | None) -> list[Callable[[], Schedule]]:
    """The ways to learn for independent paths, in the order in which they are tried."""
    from distrare.dynamics.chain import fits_chain

    options, levels = problem.job.run, ladder(problem)

    def direct(learner: Learner) -> Schedule:
        return Schedule.begin(learner, levels[-1:])

    if not fits_chain(problem.job.network) or options.update == "linear":
        from distrare.methods.cross_entropy.clock_learners import learners

        def by_clocks(first_learner: Callable[[Problem, ChangeOfMeasure | None], Learner]) -> Schedule:
            return direct(first_learner(problem, measure))

        return [functools.partial(by_clocks, each) for each in learners(problem)]

    from distrare.measures.modes.chain import ChainModes
    from distrare.measures.modes.learner import ModeLearner

    def table(teacher: ChangeOfMeasure | None) -> Schedule:
        from distrare.measures.table.learner import first_learner

        return direct(first_learner(problem, teacher))

    def modes(teacher: ChangeOfMeasure | None) -> Schedule:
        return direct(ModeLearner.begin(problem, ChainModes, teacher))

    def table_is_small() -> bool:
        from distrare.measures.table.learner import table_cells

        return options.smoothing == "auto" and table_cells(problem) <= tuning.LARGEST_SPARE_TABLE

    def afresh() -> Schedule:
        """A table if one is small, or else the modes again from a low level, where little can hide."""
        if table_is_small():
            return table(None)
        lowest = problem.with_level(levels[0]) if levels[1:] else problem
        return Schedule.begin(ModeLearner.begin(lowest, ChainModes), levels)

    if options.smoothing not in ("auto", "modes") or (options.layers and options.smoothing == "auto"):
        return [functools.partial(table, measure)]
    if _suits_a_table(problem.job) and table_is_small():
        return [functools.partial(table, measure), functools.partial(modes, None)]
    return [functools.partial(modes, measure), afresh]


def _suits_a_table(job: Job) -> bool:
    """Few nodes are visited thickly enough for a table, which copes better with buffers and servers."""
    nodes = job.network.nodes
    return len(nodes) <= 3 and (any(n.capacity or n.servers > 1 for n in nodes) or not job.watched.all())


def _seldom_empty(job: Job) -> bool:
    """Whether a cycle is so long that a path would spend most of it waiting, judged as if Jackson.

    Plain simulation then does the waiting, and tilted paths start where it leaves a wider quiet set.
    """
    network = job.network
    if job.event.until != "empty":
        return False
    busy = (network.loads.clip(0, 0.99) * network.servers).tolist()
    log_empty = sum(math.log1p(-u) if c == 1 else -u for u, c in zip(busy, network.servers, strict=True))
    return math.log1p(network.flows.sum() / network.arrival_rates.sum()) - log_empty > math.log(
        tuning.LONG_CYCLE
    )


def sampling_state(problem: Problem, measure: ChangeOfMeasure | None) -> State[Answer]:
    if problem.job.needs_engine:
        from distrare.methods.long_horizon import in_less_time

        return in_less_time(NAME, problem) or _by_populations(problem)
    if not problem.long_run and _seldom_empty(problem.job):
        return launch(NAME, replace(problem, renewing=True), measure)
    job = problem.job
    with_options = job.run.shapes_measure or job.run.replications
    if not with_options and (unbounded_variance(job) or room_objection(job)):
        return _by_populations(problem)
    ways = range(1, len(_schedules(problem, None)) + 1)
    paths = [Entrant(NAME, problem, tuning.WAY_SECONDS, way, reserve=way > 1) for way in ways]
    if with_options:
        return Race.between(paths, measure)
    by_splitting = splitting.predicted_seconds(job.with_options(rel_error=0.5))
    forecast = tuning.WAY_SECONDS + tuning.TILT_OVER_SPLITTING * by_splitting
    populations = Entrant(NAME, problem, forecast, _POPULATIONS)
    first = _ages_matter(job) or _has_rare_moves(job)
    return Race.between([populations, *paths] if first else [*paths, populations], measure)


def begin_way(problem: Problem, measure: ChangeOfMeasure | None, way: int) -> Audited:
    if way == _POPULATIONS:
        return _by_populations(problem)
    schedule = _schedules(problem, measure if hasattr(measure, "walk") else None)[way - 1]()
    return Audited(problem, Learning(NAME, schedule))


def _by_populations(problem: Problem) -> Audited:
    from distrare.methods.scouting import Scouting

    return Audited(problem, Scouting(NAME, Problem.of(problem.job)))


def _ages_matter(job: Job) -> bool:
    """Whether h depends on the clocks in ways that an exponential tilt of each cannot follow."""
    from distrare.dynamics.chain import fits_chain

    nodes = job.network.nodes
    pools = any(node.servers > 1 and not isinstance(node.service, Exponential) for node in nodes)
    long_tails = sum(node.service.heavy_tailed for node in nodes)
    return not fits_chain(job.network) and (pools or long_tails > 1 or "bursts" in job.features)


begin = staged(CE_STATE, sampling_state)
