"""The loads through a period, and how soon the network forgets a change.

The figures are rough. They say where to look, and how much of a long stretch must be simulated.
"""

import math

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.time_scales import time_scales
from distrare.model.calendar import Calendar
from distrare.model.job import Job
from distrare.model.node import UNLIMITED

_MEMORIES, _MEMORIES_AFTER_A_GAP = 50, 150
"""After so many, a change is forgotten far out in the tail too. The second is for the start of a window,
since the risk before it may be far greater than that within."""
_CLIMBS, _DRAINS = 3, 2


def step_flows(job: Job, calendar: Calendar) -> Floats:
    """(steps, lanes) the rate offered, were each step to last and no node ever full."""
    lanes = job.network.lanes
    free = lanes.visited & ~lanes.closed
    fed = np.zeros((len(calendar.sources), len(lanes)))
    fed[np.arange(len(fed)), calendar.sources] = lanes.arrival_rates[calendar.sources]
    fed[:, free] = np.linalg.solve(np.eye(free.sum()) - lanes.onward[np.ix_(free, free)].T, fed[:, free].T).T
    return np.asarray((lanes.flows + (calendar.factors - 1) @ fed).clip(0))


def step_servers(job: Job, calendar: Calendar) -> Floats:
    """(steps, nodes)"""
    servers = np.tile(job.network.servers.astype(np.float64), (len(calendar.starts), 1))
    servers[:, calendar.pools] = calendar.servers
    return servers


def step_demands(job: Job, calendar: Calendar) -> Floats:
    """(steps, nodes) the servers that the customers offered would keep busy."""
    lanes = job.network.lanes
    times = lanes.means * [node.staffed for node in lanes.nodes] / lanes.availability
    return np.asarray(
        (step_flows(job, calendar) * times).reshape(len(calendar.starts), -1, lanes.classes).sum(2)
    )


def step_loads(job: Job, calendar: Calendar) -> Floats:
    """(steps, nodes) infinite where customers come and there is no server."""
    demands, servers = step_demands(job, calendar), step_servers(job, calendar)
    return np.asarray(
        np.divide(demands, servers, out=np.where(demands > 0, math.inf, 0.0), where=servers > 0)
    )


def step_events(job: Job, calendar: Calendar) -> Floats:
    """About how many there are in each step."""
    lanes = job.network.lanes
    arrivals = (calendar.factors - 1) @ lanes.arrival_rates[calendar.sources] + lanes.arrival_rates.sum()
    rates = arrivals + step_flows(job, calendar) @ (lanes.means > 0)
    return np.asarray(rates * calendar.lengths + 1)


def _by_node(job: Job, values: Floats) -> Floats:
    """The largest among the lanes to which anybody comes."""
    lanes = job.network.lanes
    return np.asarray(
        (values * (lanes.visited | (job.start_lanes > 0))).reshape(-1, lanes.classes).max(axis=1)
    )


def _patiences(job: Job) -> Floats:
    """By node. It is infinite unless every class gives up."""
    times = [node.patience.memory if node.patience else 1e300 for node in job.network.lanes.nodes]
    return np.where((found := _by_node(job, np.array(times))) < 1e300, found, math.inf)


def memories(job: Job, calendar: Calendar) -> Floats:
    """By step: about the time over which the network stays correlated."""
    lanes, loads, servers = job.network.lanes, step_loads(job, calendar), step_servers(job, calendar)
    own = np.array([2 * node.service.memory if node.own_time else 0.0 for node in lanes.nodes])
    residuals, room = _by_node(job, own + lanes.stays - lanes.own_times), job.network.capacities
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        spread = np.where((loads < 1) | (room < UNLIMITED), np.minimum(1 / abs(1 - loads), room), math.inf)
        queueing = np.minimum(residuals * spread**2 / servers, 2 * _patiences(job))
    slowest = max(
        (moves.memories.max(initial=0.0) for moves in time_scales(job).moves if moves.name != "service"),
        default=0.0,
    )
    each = np.where(residuals > 0, residuals + queueing, 0.0)
    return np.asarray(np.maximum(each.max(axis=1), slowest))


def _backlogs(job: Job, calendar: Calendar) -> Floats:
    """(steps, nodes) the work that waits as each step begins, were the customers a fluid."""
    excess = (step_demands(job, calendar) - step_servers(job, calendar)) * calendar.lengths[:, None]
    lanes = job.network.lanes
    work, found = lanes.by_node(job.start_lanes * lanes.means), np.zeros(excess.shape)
    most = job.network.capacities * _by_node(job, lanes.means)
    for _ in range(1 + calendar.repeats if work.any() or (excess > 0).any() else 0):
        for step, change in enumerate(excess):
            found[step], work = work, (work + change).clip(0, most)
    return found


def forgetting_times(job: Job, calendar: Calendar, slowness: float = 1.0) -> Floats:
    """By step: the time after which it is as if it had always lasted. `slowness` multiplies the memories."""
    lanes, question = job.network.lanes, job.question
    spare = abs(step_servers(job, calendar) - step_demands(job, calendar)).clip(1e-290)
    depth = min(question.distance or UNLIMITED, job.network.capacities[job.watched].max())
    works = _by_node(job, lanes.means) * (depth if depth < UNLIMITED else 0)
    waits = job.longest_time * question.follows_customers
    works = works + np.minimum(step_demands(job, calendar), 1e9) * waits
    with np.errstate(over="ignore"):
        emptying = ((_CLIMBS * works + _DRAINS * _backlogs(job, calendar)) / spare).max(axis=1)
    deadlines = waits + sum({site.call.longest or 0.0 for site in lanes.sites})
    after_a_gap = (np.roll(calendar.weights, 1) == 0) & (calendar.weights > 0) & calendar.repeats
    count = np.where(after_a_gap, _MEMORIES_AFTER_A_GAP, _MEMORIES)
    return np.asarray(slowness * (count * memories(job, calendar) + emptying) + _CLIMBS * deadlines)


def log_bearings(job: Job, calendar: Calendar) -> Floats:
    """By step: about the most weight that a state there can still earn with, over the largest of all."""
    if np.ptp(calendar.weights) == 0:
        return np.zeros(len(calendar.starts))
    fading = calendar.lengths / (
        memories(job, calendar) + job.longest_time * job.question.follows_customers
    ).clip(1e-290)
    with np.errstate(divide="ignore"):
        logs = np.log(calendar.weights / calendar.weights.max())
    ahead, behind, steps = logs.copy(), logs.copy(), len(logs)
    for step in range((1 + calendar.repeats) * steps - 2, -1, -1):
        after = (step + 1) % steps
        ahead[step % steps] = max(ahead[step % steps], logs[after], ahead[after] - fading[after])
    # A customer counts by when it arrived, and so may earn long after that.
    for step in range(1, 2 * steps if job.question.follows_customers else 0):
        before = (step - 1) % steps
        behind[step % steps] = max(behind[step % steps], logs[before], behind[before] - fading[before])
    return np.asarray(np.maximum(ahead, behind).clip(-60))
