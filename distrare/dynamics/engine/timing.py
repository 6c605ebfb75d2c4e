"""From a job that is about time to the arrays of `timekeeping` and `nearness`."""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints, unshared
from distrare.dynamics.engine.foresight_arrays import Foresight
from distrare.dynamics.engine.foresight_layout import foresight_of, seeking, with_scratch
from distrare.dynamics.engine.nearness import LATEST, LEAVING, PER_LANE, SCALES, STAGE, Nearness, missing
from distrare.dynamics.engine.timekeeping import FIELDS, LIMITS, Timekeeping
from distrare.dynamics.failures import failure_groups
from distrare.model.job import Job
from distrare.model.lanes import Lanes, fullest, reached, successors_first
from distrare.model.meters import FIRST_PLACE

STEPS = 128
"""Of nearness. Even at 1e-75 one of them changes h by a factor of only 4."""
_LEAST_PRICE = 0.3
"""Near a load of 1 a customer is worth nearly nothing, and haste alone would set the nearness."""


class Timing(NamedTuple):
    limits: Array
    nearness: Nearness
    hurried: bool
    """Whether time is so short that the way to the event begins at once, and no state on it is ordinary."""
    longest: Floats
    """By entry of `Engine.queues`: about the largest value on the way to the event."""
    sight: Foresight | None = None
    """Takes the place of `nearness`, for customers who make calls or may fail."""

    @property
    def top(self) -> int:
        return int(self.nearness.scales["top"][0])

    @property
    def readings(self) -> int:
        return LEAVING + PER_LANE * len(self.nearness.stages)

    def columns(self, room: int) -> int:
        """What a stored state needs besides its queues and entries."""
        return FIELDS * room * int(self.limits["follows"][0]) + 1 + self.readings

    def failing_by(self, job: Job, group: int) -> "Timing":
        assert self.sight is not None
        limits = self.limits.copy()
        limits["late_fails"] = limits["late_counts"] = failure_groups(job)[group].late
        return self._replace(limits=limits, sight=seeking(self.sight, job, group))

    def working_memory(
        self, room: int, nodes: int, key: np.uint64
    ) -> tuple[Timekeeping, Nearness | Foresight]:
        lanes = len(self.nearness.stages)
        limits, stages = unshared(1, LIMITS), unshared(lanes, STAGE)
        limits[:], stages[:] = self.limits, self.nearness.stages
        limits["key"] = np.random.default_rng(int(key)).integers(2**64, dtype=np.uint64)
        pending, tally = unshared(FIRST_PLACE + 2 * nodes), unshared(FIRST_PLACE + 2 * nodes)
        times = Timekeeping(limits, unshared((room, FIELDS)), pending, tally, unshared(self.readings))
        if self.sight:
            return times, with_scratch(self.sight, room)
        return times, self.nearness._replace(
            stages=stages,
            beyond=unshared((2, lanes)),
            via=unshared((2, lanes), np.int64),
            waits=unshared((2, lanes)),
            latest=unshared(2, LATEST),
        )


def limits_of(job: Job, tie: float) -> Array:
    """Times that differ by under `tie` are equal."""
    question, time, limits = job.question, job.event.time or 0.0, np.zeros(1, LIMITS)
    limits["time"], limits["horizon"] = time, time if question.ends_on_time else math.inf
    limits["tie"], limits["follows"] = max(tie, 1e-12 * time), question.follows_customers
    if question.counts_failures:
        limits["time"], limits["late_fails"] = math.inf if job.event.time is None else time, 1.0
    limits["late_counts"] = 1
    limits["serving_counts"], limits["span"] = job.event.part == "total", math.inf
    return limits


def timing_of(job: Job, tie: float, queues: int) -> Timing | None:
    """None unless the question is about time."""
    if not job.question.timed:
        return None
    lanes = len(job.network.lanes)
    stages, (order, edges) = np.zeros(lanes, STAGE), _forward_edges(job)
    stages["edges"] = [len(each) for each in edges]
    stages["first_edge"] = np.cumsum(stages["edges"]) - stages["edges"]
    flat, pair = np.array([edge for each in edges for edge in each], dtype=np.int64), np.zeros((2, lanes))
    scratch = pair, pair.astype(np.int64), pair, np.zeros(2, LATEST)
    nearness = Nearness(np.zeros(1, SCALES), stages, order, flat, pair.copy(), pair.copy(), *scratch)
    if not job.question.follows_customers:
        hurried = _fill_for_level(job, nearness.scales)
        return Timing(limits_of(job, tie), nearness, hurried, np.full(queues, float(job.question.distance)))
    _fill_stages(job, stages)
    slowness = _fill_paces(job, nearness, edges)
    if job.network.lanes.sites or job.question.counts_failures:
        longest = _fill_for_foresight(job, nearness.scales, slowness)
        sight = foresight_of(job, nearness.scales, slowness)
        return Timing(limits_of(job, tie), nearness, False, np.pad(longest, (0, queues - lanes)), sight)
    longest = _fill_scales(job, nearness, float(slowness[job.watched_lanes].max()))
    return Timing(limits_of(job, tie), nearness, False, np.pad(longest, (0, queues - lanes)))


def _speeds(job: Job) -> Floats:
    """Of one server, by lane."""
    lanes = job.network.lanes
    return np.asarray(lanes.availability / lanes.means.clip(1e-100))


def _offers(job: Job) -> Floats:
    """The rate at which each watched lane is offered customers from outside that set."""
    lanes, watched = job.network.lanes, job.watched_lanes
    passed = np.minimum(lanes.likely_flows, _speeds(job) * lanes.servers) * ~watched
    return np.asarray((lanes.arrival_rates + passed @ lanes.onward) * watched)


def _inner_routing(job: Job) -> Floats:
    return np.asarray(job.network.lanes.routing * job.watched_lanes * job.watched_lanes[:, None])


def _forward_edges(job: Job) -> tuple[Ints, list[list[int]]]:
    """The watched lanes, successors first, and each lane's routes among them but those that close a loop."""
    links, roots = _inner_routing(job) > 0, np.argsort(-_offers(job), kind="stable")
    order = successors_first(links, roots[job.watched_lanes[roots]])
    ranks = {lane: rank for rank, lane in enumerate(order.tolist())}
    edges = [[t for t in np.flatnonzero(row).tolist() if ranks[t] < ranks[n]] for n, row in enumerate(links)]
    return order, edges


def _variations(job: Job) -> Floats:
    return np.array([min(node.service.squared_variation, 1.0) for node in job.network.lanes.nodes])


def _fill_stages(job: Job, stages: Array) -> None:
    lanes, inner = job.network.lanes, _inner_routing(job)
    stages["mean"], stages["least"], stages["mix"] = lanes.means, lanes.means * _variations(job), 1.0
    stages["servers"] = lanes.servers
    stages["service"] = lanes.means * job.watched_lanes * (job.event.part == "total")
    stages["later"] = np.linalg.solve(np.eye(len(lanes)) - (1 - 1e-9) * inner, inner @ stages["service"])
    stages["repair"] = [node.downtime.mean_time if node.downtime else 0.0 for node in lanes.nodes]
    stages["entry"], stages["deals"] = _offers(job) > 0, lanes.where(lambda node: node.seeks_shortest)
    stages["lumpy"] = lanes.where(
        lambda n: n.servers == 1 and n.discipline != "sharing" and not n.passes and n.service.atoms()
    )


def _fill_paces(job: Job, nearness: Nearness, edges: list[list[int]]) -> Floats:
    """Returns the factor by which each lane's services run slow."""
    lanes, inner = job.network.lanes, _inner_routing(job)
    # Arrivals that overtake stretch a wait, and under sharing nobody waits.
    own_loads = (lanes.likely_flows / _speeds(job) / lanes.servers).reshape(-1, lanes.classes)
    ranked = lanes.where(lambda node: node.ranks_classes)
    all_later = lanes.where(lambda node: node.discipline == "lifo") * own_loads.sum(axis=1)[lanes.node_of]
    overtaking = (ranked * (own_loads.cumsum(axis=1) - own_loads).ravel() + all_later).clip(0, 0.95)
    shared = lanes.where(lambda node: node.discipline == "sharing")
    paces = lanes.means / lanes.servers / (1 - overtaking) * ~(shared & (job.event.part == "wait"))
    # Before a late customer, M/M/1 serves at the logarithmic mean of its two mean times.
    loads = lanes.loads(lanes.likely_flows)[lanes.node_of].clip(0.05, 0.99)
    variations = np.maximum(_variations(job), shared | (overtaking > 0))
    slowness = 1 + (np.log(loads) / (loads - 1) - 1) * 2 * variations / (1 + variations)
    nearness.paces[:] = paces, paces * slowness
    for lane in nearness.order:
        for edge in edges[lane]:
            pace = inner[lane, edge] * np.maximum(nearness.paces, nearness.onward_paces)[:, edge]
            nearness.onward_paces[:, lane] = np.maximum(nearness.onward_paces[:, lane], pace)
    return np.asarray(slowness)


def _fill_scales(job: Job, nearness: Nearness, slowness: float) -> Floats:
    """For a delay. Returns about the longest queue at each lane on the way to it."""
    lanes, stages, paces, time = job.network.lanes, nearness.stages, nearness.paces[0], job.event.time or 0.0
    served = job.watched_lanes & (lanes.means > 0)
    busy = np.minimum(lanes.loads(lanes.likely_flows)[lanes.node_of], 1) * lanes.servers
    fewest = np.floor(busy - np.sqrt(busy)).clip(0) - lanes.servers + 1
    idle = fewest * paces * (job.event.part == "wait") + stages["service"] + stages["later"]
    mean = float(lanes.means[served].max(initial=0.0)) or 1.0
    step = paces[served & (paces > 0)].min(initial=mean)
    usual = idle[stages["entry"] == 1].max() if stages["entry"].any() else 0.0
    span = time - max(min(usual, time - step), -mean)
    scales = nearness.scales
    scales["top"], scales["low"], scales["per_unit"] = STEPS, time - span, STEPS / span
    scales["per_feature"] = 1 / (span * max(slowness - 1, 0.01))
    return _longest_queues(lanes, time, np.maximum(paces, nearness.onward_paces[0]) * (paces > 0))


def _longest_queues(lanes: Lanes, time: float, paces: Floats) -> Floats:
    """About those behind which a wait takes that time."""
    filled = lanes.servers + 1.5 * time / paces.clip(1e-100)
    most_busy = 4 * lanes.likely_flows * (time + lanes.stays) + 40
    return np.asarray(np.where((lanes.servers > most_busy) | (paces == 0), most_busy, filled))


def _fill_for_foresight(job: Job, scales: Array, slowness: Floats) -> Floats:
    """As `_fill_scales` does. A customer's way may lead through every lane under the watched ones."""
    lanes = job.network.lanes
    on_way = reached(lanes.links, job.watched_lanes)
    span = job.event.time or 1e-3 * float(lanes.means[on_way].max()) or 1.0
    scales["top"], scales["per_unit"] = STEPS, STEPS / span
    scales["per_feature"] = 1 / (span * max(float(slowness[on_way].max()) - 1, 0.01))
    time = job.longest_time or 20 * float(lanes.means.max())
    longest = _longest_queues(lanes, time, np.where(lanes.own_times > 0, lanes.means / lanes.servers, 0.0))
    return np.asarray(np.where(lanes.losing & job.question.counts_failures, fullest(lanes), longest))


def _fill_for_level(job: Job, scales: Array) -> bool:
    """Returns whether the level is so near in time that the count must hurry."""
    lanes, watched, level, time = job.network.lanes, job.watched_lanes, job.question.distance, job.event.time
    fastest = _speeds(job) * np.minimum(lanes.servers, level)
    slowest = float(fastest[watched & (lanes.means > 0)].min(initial=1e100))
    rise = max(float(_offers(job).sum()), 1e-3 * slowest)
    load = max(float(lanes.by_node(lanes.likely_flows / fastest)[job.watched].max()), 1e-3)
    scales["rise"], scales["fall"], scales["price"] = rise, rise / load, max(-math.log(load), _LEAST_PRICE)
    customers = level - int(job.start_lanes[watched].sum())
    distance = missing.py_func(scales.view(np.recarray)[0], customers, time or 0.0)  # type: ignore[attr-defined]
    hurried = bool(distance > customers + 1)
    farthest = 1.15 * distance if hurried else level
    scales["top"] = top = min(math.ceil(farthest), STEPS if hurried else 8 * STEPS)
    scales["per_unit"], scales["per_feature"] = top / math.ceil(farthest), 1 / max(time or 0.0, 1e-300)
    return hurried
