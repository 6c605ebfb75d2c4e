"""Where customers are while the count climbs, and how the measure changes the rates on the way."""

import dataclasses
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.loop import Shard
from distrare.measures.experiment import Experiment
from distrare.measures.protocols import ChangeOfMeasure
from distrare.model.job import Job
from distrare.model.problem import Problem
from distrare.model.replicas import unfolded
from distrare.model.unfolding import copies_of, summed
from distrare.results.result import Result
from distrare.theory import product_form

_STOPS = 6
_PATHS = 400
_NANOSECONDS = 1e9
"""Nominal, for the paths to one stop."""
_FEWEST_EFFECTIVE = 20
_HIGHEST_TABLE = 100_000
_LONGEST_SLICE = 300
_BOUNDARY = 30
"""Of a longer queue among several, only the start is drawn: that is where its tilt changes."""


class TypicalPath(NamedTuple):
    counts: Floats
    queues: Floats
    """(counts, nodes) mean queue lengths."""
    caption: str


class Slice(NamedTuple):
    """The tilt as one node's queue varies."""

    lengths: Ints
    arrivals: Floats
    """The factor on the total rate of arrivals from outside."""
    service: Floats
    """The factor on that node's service rate."""


def _final_queues(result: Result) -> Floats | None:
    """With one for each replica, as all here has unless it says otherwise."""
    pileup, names = result.answer.diagnostics.get("pileup"), result.job.network.unfolded.names
    return np.array([pileup[name] for name in names], dtype=np.float64) if pileup else None


def final_queues(result: Result) -> Floats | None:
    """Summed over each node's replicas."""
    final = _final_queues(result)
    return None if final is None else summed(result.job.network.nodes, final)


def typical_path(result: Result, problem: Problem) -> TypicalPath | None:
    """Summed over each node's replicas."""
    path = _path(result, problem)
    return path and path._replace(queues=summed(result.job.network.nodes, path.queues.T).T)


def last_replica(job: Job, node: int) -> int:
    """Its number among the unfolded nodes."""
    return sum(map(copies_of, job.network.nodes[: node + 1])) - 1


def _path(result: Result, problem: Problem) -> TypicalPath | None:
    job, measure, final = unfolded(result.job), result.answer.measure, _final_queues(result)
    if job.question.timed:
        return None
    if hasattr(measure, "walk") and final is not None and (problem.surveyed or not problem.long_run):
        return _simulated(problem, measure, final, result.seed)
    level, network = job.event.level, job.network
    if level and level <= _HIGHEST_TABLE and network.is_jackson and network.flows[job.watched].any():
        return _by_product_form(job, level)
    return None


def _simulated(problem: Problem, measure: ChangeOfMeasure, final: Floats, seed: int) -> TypicalPath | None:
    job = problem.job
    start = 0 if job.start_queues is None else int(job.start_queues[job.watched].sum())
    top, floor = float(final[job.watched].sum()), max(problem.quiet_count, start)
    counts, rows = [], []
    for level in np.unique(np.linspace(floor + 1, top, _STOPS + 1)[:-1].astype(int)).tolist():
        lower = dataclasses.replace(problem, job=job.at_count(level))
        if floor < level < top:
            task = Experiment(lower, measure, int(_NANOSECONDS / measure.step_cost))
            tally = task.simulate(Shard(seed, 0, level, _PATHS))
            if tally.unfinished:
                break
            if tally.pileup is not None and tally.weights.effective_samples >= _FEWEST_EFFECTIVE:
                counts.append(level)
                rows.append(tally.pileup)
    if not rows:
        return None
    caption = (
        f"Mean queue lengths when the count first reaches each value, from {_PATHS} weighted paths "
        "under the run's measure. The last point is the run's own."
    )
    return TypicalPath(np.array([*counts, top]), np.array([*rows, final]), caption)


def _by_product_form(job: Job, level: int) -> TypicalPath:
    network = job.network
    demands, servers = network.flows / network.service_rates, network.servers.tolist()
    counts = np.unique(np.linspace(0, level, 25).round().astype(int))
    queues = np.zeros((len(counts), len(demands)))
    inside = np.flatnonzero(job.watched & (demands > 0))
    for node in np.flatnonzero(demands > 0):
        if node in inside:
            others = inside[inside != node]
            rest = product_form.log_constants(demands[others], [servers[n] for n in others], level)[-1]
            own = product_form.log_weights(demands[node], servers[node], level)
            queues[:, node] = [_mean(own[: count + 1] + rest[count::-1]) for count in counts]
        else:
            far = int(min(servers[node] + 40 / (1 - network.loads[node]), _HIGHEST_TABLE))
            queues[:, node] = _mean(product_form.log_weights(demands[node], servers[node], far))
    caption = "Long-run mean queue lengths at each value of the count, exact by the product form."
    return TypicalPath(counts.astype(np.float64), queues, caption)


def _mean(log_weights: Floats) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return float(weights @ np.arange(len(weights)) / weights.sum())


def halfway(result: Result) -> Ints:
    """A typical state on the way to the event."""
    job, final = unfolded(result.job), _final_queues(result)
    if final is None:
        share = (job.event.level or np.inf) / job.watched.sum()
        final = np.where(job.watched, np.minimum(share, job.network.capacities), 0.0)
    return (np.minimum(final, 2**20) / 2).astype(np.int64)


def tilt_slice(problem: Problem, measure: ChangeOfMeasure, base: Ints, node: int) -> Slice:
    network, watched = problem.job.network, problem.job.watched
    whole = len(base) == 1 or network.capacities[node] <= _LONGEST_SLICE
    longest = _LONGEST_SLICE if whole else _BOUNDARY
    queues = np.repeat(base[None], min(longest, network.capacities[node]) + 1, axis=0)
    queues[:, node] = np.arange(len(queues))
    count, total = queues[:, watched].sum(axis=1), queues.sum(axis=1)
    queues = queues[(count < problem.level) & ((total > problem.quiet_total) | (count > problem.quiet_count))]
    if not len(queues):
        return Slice(queues[:, node], np.zeros(0), np.zeros(0))
    arrivals, services = measure.tilt(problem, queues)
    overall = arrivals @ network.arrival_rates / network.arrival_rates.sum()
    return Slice(queues[:, node], overall, np.where(queues[:, node] > 0, services[:, node], np.nan))
