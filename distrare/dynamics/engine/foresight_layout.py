"""From a job with calls, or one that asks for failures, to the arrays of `foresight`."""

import numpy as np

from distrare.arrays import Array, Bools, Floats, Ints, unshared
from distrare.dynamics.engine.call_layout import plain_causes, timeouts_of
from distrare.dynamics.engine.foresight_arrays import CHANNELS, FOUND, PLAN, STOP, Foresight
from distrare.dynamics.engine.links import LATE, UNWANTED
from distrare.dynamics.failures import failure_groups, longest_line, refusals_of
from distrare.model.job import Job
from distrare.model.lanes import Lanes, fullest, reached, successors_first
from distrare.model.limits import MOST_LEGS
from distrare.model.memo import once_per_question

_NONE = 1e100
"""In place of a time that a call lacks."""
_IDLE_SERVICES, _IDLE_SHARE = 0.25, 0.3
"""A pool with every server but one busy is foreseen to add this part of a service, or of the time allowed."""


def _plans(job: Job) -> Array:
    lanes = job.network.lanes
    plans = np.zeros(len(lanes.sites), PLAN)
    for plan, site in zip(plans, lanes.sites, strict=True):
        call = site.call
        plan["chance"], plan["timeout"], plan["hedge"] = call.prob, call.timeout or _NONE, call.hedge or _NONE
        plan["pause"], plan["longest"] = call.pause_after(1), call.longest or _NONE
        plan["exposes"] = not job.watched_lanes[site.lane] and (lanes.under(site) & job.watched_lanes).any()
    return plans


def _shortest_timeouts(lanes: Lanes, chosen: Bools) -> Floats:
    """By lane: the shortest of the chosen sites' timeouts that can run while a customer is there."""
    shortest = np.full(len(lanes), np.inf)
    for site, wanted in zip(lanes.sites, chosen, strict=True):
        if wanted and site.call.timeout:
            shortest = np.minimum(shortest, np.where(lanes.under(site), site.call.timeout, np.inf))
    return shortest


def _stops(job: Job, slowness: Floats) -> Array:
    lanes = job.network.lanes
    stops, variations = (
        np.zeros(len(lanes), STOP),
        [min(n.service.squared_variation, 1.0) for n in lanes.nodes],
    )
    stops["own"], stops["least"], stops["slowness"] = lanes.own_times, lanes.own_times * variations, slowness
    stops["servers"] = lanes.servers
    stops["repair"] = [node.downtime.mean_time if node.downtime else 0.0 for node in lanes.nodes]
    allowed = _shortest_timeouts(lanes, np.ones(len(lanes.sites), dtype=np.bool_))
    allowed = np.minimum(allowed, np.inf if job.event.time is None else job.event.time)
    stops["idle_pace"] = np.minimum(_IDLE_SERVICES * lanes.means, _IDLE_SHARE * allowed) / lanes.servers
    stops["per_place"] = lanes.losing / (fullest(lanes) + 1)
    for lane in np.flatnonzero(lanes.where(lambda node: node.patience)):
        stops["per_waiting"][lane] = 1 / (longest_line(lanes, lane - lanes.class_of[lane]) + 1)
    outside = lanes.visited & ~job.watched_lanes
    stops["entry"] = job.watched_lanes & ((lanes.arrival_rates > 0) | lanes.links[outside].any(axis=0))
    stops["entry"] &= ~_only_inner(job)
    stops["holds"], stops["deals"] = (
        lanes.where(lambda n: n.holds_server),
        lanes.where(lambda n: n.seeks_shortest),
    )
    stops["sites"] = [len(node.calls) for node in lanes.nodes]
    stops["site"], stops["group"] = np.cumsum(stops["sites"]) - stops["sites"], np.arange(len(lanes))
    for replicas in {each for site in lanes.sites for each in site.targets}:
        stops["group"][replicas] = replicas[0]
    return stops


def _only_inner(job: Job) -> Bools:
    """The lanes whose customers all come on behalf of a watched one."""
    lanes = job.network.lanes
    links = np.where(job.watched_lanes[:, None], lanes.moves, lanes.links)
    return ~reached(links, (lanes.arrival_rates > 0) | lanes.closed)


def _edges(lanes: Lanes, stops: Array) -> tuple[Ints, Ints, Floats]:
    """The order of the lanes, and the edges that do not close a loop with their chances."""
    order = successors_first(lanes.links, np.argsort(-lanes.arrival_rates, kind="stable"))
    ranks = np.argsort(order)
    origins, ends = np.nonzero(lanes.moves & (ranks < ranks[:, None]))
    stops["edges"] = np.bincount(origins, minlength=len(lanes))
    stops["first_edge"] = np.cumsum(stops["edges"]) - stops["edges"]
    return order, np.ascontiguousarray(ends), lanes.routing[origins, ends]


@once_per_question
def cause_masks(job: Job) -> list[Bools]:
    """For each of the job's `failure_groups`. The first has every cause that is in no other.

    A mask has a column for each plain cause, and a row for each `FailureGroup.refusal`.
    """
    lanes, masks = job.network.lanes, []
    for group in failure_groups(job):
        masks.append(np.zeros((1 + refusals_of(job).max(initial=0), plain_causes(lanes)), dtype=np.bool_))
        row = masks[-1][group.refusal]
        row[LATE], row[UNWANTED] = group.late, group.unwanted
        row[2 : 2 + 2 * len(lanes)] = np.column_stack([group.lost, group.gave_up]).ravel()
        row[timeouts_of(lanes, 0) :] = group.timed_out
    masks[0] |= ~np.logical_or.reduce(masks) & (np.arange(plain_causes(lanes)) != LATE)
    return masks


def seeking(sight: Foresight, job: Job, group: int) -> Foresight:
    """A failure in one of the job's `failure_groups`."""
    lanes, refusal = job.network.lanes, failure_groups(job)[group].refusal
    stops, plans, sought = sight.stops.copy(), sight.plans.copy(), cause_masks(job)[group][refusal]
    stops["per_time"] = 1 / _shortest_timeouts(lanes, sought[timeouts_of(lanes, 0) :])
    plans["refuses"] = (refusals_of(job) == refusal) & (refusal > 0)
    return sight._replace(stops=stops, plans=plans, sought=sought.astype(np.float64))


def foresight_of(job: Job, scales: Array, slowness: Floats) -> Foresight:
    """Without its scratch. It seeks a late customer, or for `failure` the first group of causes."""
    lanes, stops, none = job.network.lanes, _stops(job, slowness), np.zeros(0)
    edges, late = _edges(lanes, stops), 1.0 * (np.arange(plain_causes(lanes)) == LATE)
    sight = Foresight(scales, stops, _plans(job), *edges, late, none, none, none, none, none, none, none)
    return seeking(sight, job, 0) if job.question.counts_failures else sight


def with_scratch(sight: Foresight, room: int) -> Foresight:
    by_lane = {
        name: unshared((CHANNELS, len(sight.stops))) for name in ("fresh", "counted", "worst", "total")
    }
    return sight._replace(
        values=unshared((CHANNELS, room)),
        sorting=unshared(max(room, MOST_LEGS)),
        found=unshared(FOUND),
        **by_lane,
    )
