"""The states, memory and time that a solution will take, before anything is listed."""

import functools
import math

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.dynamics.schedules import memories
from distrare.methods.exact import tuning
from distrare.methods.exact.callers import likely_loads, most_branches, most_present
from distrare.methods.exact.counting import MANY, count_states, phase_count
from distrare.methods.exact.tagging import AHEAD, FORGOTTEN, columns_of, is_tagged, is_undisturbed, views_of
from distrare.methods.exact.tails import delay_slopes, paces, rarity_of, tails_of
from distrare.model.calendar import calendar_of, is_scheduled
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.theory.call_traffic import calling_by_site, usable_attempts
from distrare.theory.decomposition import phases_of
from distrare.theory.overtaking import inner_links


def move_seconds(columns: int) -> float:
    """Nominal, for one move in one tick."""
    return (1.6 + 0.7 * columns) * 1e-9


class Forecast:
    """For the queue lengths of an `Extent`."""

    def __init__(self, job: Job, longest: Ints, group: Bools, limit: int) -> None:
        self.job, self.longest, self.group, self.limit = job, longest, group, limit

    @functools.cached_property
    def states(self) -> float:
        # After a fall in servers, more may be busy than are on duty.
        shifts = (node.server_schedule for node in self.job.network.nodes)
        overtime = math.prod(min(1.0 + max(each.values) - min(each.values), 1e3) for each in shifts if each)
        return min(count_states(self.job, self.longest, self.group, self.limit) * overtime, MANY)

    def _clocks(self) -> list[tuple[int, str, int]]:
        """The lane and the key of each law, and the most clocks that run by it at once."""
        lanes, found = self.job.network.lanes, []
        for lane, (node, longest) in enumerate(zip(lanes.nodes, self.longest[lanes.node_of], strict=True)):
            most = {"arrival": node.sources, "service": min(node.servers, longest + 1), "patience": longest}
            found += [(lane, key, int(most.get(key, 1))) for key in node.laws]
        return found

    @functools.cached_property
    def moves(self) -> float:
        """About how many there are out of a state."""
        total = 0.0
        for lane, key, clocks in self._clocks():
            node = self.job.network.lanes.nodes[lane]
            ways = {
                "arrival": (len(node.batch.sizes) if node.batch else 1)
                * (1 + len(node.routing) * node.passes),
                "service": len(node.routing) + (sum(node.routing.values()) < 1),
            }.get(key, 1)
            silent, firing, fresh = phases_of(node.laws[key])
            each = (np.count_nonzero(silent) + np.count_nonzero(firing) * ways) / len(fresh)
            total += each * min(clocks, len(fresh))
        return total * min(self._draws, 4.0)

    @functools.cached_property
    def _draws(self) -> float:
        return most_branches(self.job) if self.job.network.lanes.sites else 1.0

    @functools.cached_property
    def recovery(self) -> float:
        """About how long the network takes to drain from its cuts, and to forget its phases."""
        network, lanes = self.job.network, self.job.network.lanes
        working = np.minimum(network.servers, np.maximum(self.longest, 1))
        loads = likely_loads(self.job) * network.servers / working
        spare = (
            (1 - loads).clip(0.001) * network.service_rates * working * lanes.availability[:: lanes.classes]
        )
        returns = np.linalg.inv(np.eye(len(lanes)) - (1 - 1e-9) * lanes.routing * ~lanes.closed)
        visits = np.diag(returns).reshape(-1, lanes.classes).max(axis=1)
        laws = [
            law for node in lanes.nodes for key, law in node.laws.items() if key not in ("uptime", "patience")
        ]
        slowest = [each[each > 0].min() for each in map(paces, laws)]
        each = visits / spare
        if lanes.sites:
            # Callers leave no sooner than the nodes that they call can take their attempts.
            calls = calling_by_site(lanes, usable_attempts(lanes))
            onward = np.linalg.inv(np.eye(len(lanes)) - (1 - 1e-9) * lanes.routing * ~lanes.closed - calls)
            each += (calls @ onward @ (1 / spare)[lanes.node_of]).reshape(-1, lanes.classes).max(axis=1)
        return float((self.longest * each).sum() + sum(1 / rate for rate in slowest))

    def recovery_given(self, depths: Floats) -> float:
        """The same, once it is known how seldom each cut is met. `depths` are as in `SolverResult`.

        The load of a pool leaves out the waits of its calls, so it may be far nearer to 1 than it looks.
        The slope of a queue's tail then says how slowly it drains.
        """
        flows, met = self.job.network.flows, np.isfinite(depths[:-1])
        if not self.job.network.lanes.sites:
            return self.recovery
        slopes = depths[:-1].clip(1) / self.longest.clip(1)
        return max(self.recovery, float((self.longest / slopes / flows)[met & (flows > 0)].sum()))

    @functools.cached_property
    def rarity(self) -> float:
        """A guess at minus the log of the answer."""
        return rarity_of(self.job, tails_of(self.job))

    @functools.cached_property
    def _stages(self) -> tuple[float, float]:
        """About how many states have the tagged customer waiting, and how many in service."""
        job, lanes, waiting, served = self.job, self.job.network.lanes, 0.0, 0.0
        if self.states >= MANY:
            return MANY, 0.0
        if lanes.sites:
            places = 2 if is_undisturbed(job) else 1 + most_present(job, self.longest)[job.watched].sum() / 2
            halves = min(self.states * float(places), MANY) / 2
            return halves, halves
        in_line, in_service = views_of(job)
        for number in np.flatnonzero(job.watched):
            node, longest = lanes.nodes[number * lanes.classes], int(self.longest[number])
            kept, ahead = in_line[number] != FORGOTTEN, in_line[number, number] == AHEAD
            others = count_states(job, self.longest * kept, self.group, self.limit)
            servers = longest + 1 if node.discipline == "sharing" else node.servers
            busy = min(servers / (longest + 1), 1.0)
            rivals = ((self.group & kept).sum() if self.group[number] else 1) + lanes.classes - 1
            waiting += others * (1 - busy) * (1 if ahead else 1 + max(longest - servers, 0) / (rivals + 1))
            alone = ahead and np.count_nonzero(in_service[number] != FORGOTTEN) == 1
            if not (alone or node.passes or columns_of(job) == 1):
                served += others * (phase_count(node.service) if servers > 1 else 1) * (busy if ahead else 1)
        return waiting, served

    @property
    def passage_states(self) -> float:
        """Those of the absorbing chain."""
        return sum(self._stages) if is_tagged(self.job) else self.states

    @functools.cached_property
    def _tick_rate(self) -> float:
        """At most."""
        nodes = self.job.network.lanes.nodes
        return sum(most * float(paces(nodes[lane].laws[key]).max()) for lane, key, most in self._clocks())

    def _last_leaving(self) -> float:
        """How long after the event's time it is until nearly all who are late have left."""
        job, network = self.job, self.job.network
        if not network.is_plain:
            return self.recovery
        speeds = network.service_rates * np.minimum(network.servers, self.longest + 1)
        inner = np.linalg.inv(np.eye(len(speeds)) - network.routing * inner_links(job))
        stays = np.minimum(20 / delay_slopes(job, tails_of(job)), (self.longest + 20) / speeds)
        if job.event.part != "wait":
            stays = np.maximum(stays, [20 / paces(node.service).min() for node in network.nodes])
        return float((stays * np.diag(inner))[job.watched].max())

    def _settling(self, time: float) -> float:
        """How long the law takes to settle into its last shape, after which a formula takes over."""
        network = self.job.network
        if not network.is_plain:
            return time
        speeds = network.service_rates * np.minimum(network.servers, self.longest + 1)
        flows, lengths = network.lanes.likely_flows, self.longest + 1.0
        gaps = (np.sqrt(speeds) - np.sqrt(flows)) ** 2 + np.sqrt(speeds * flows) * (2 / lengths) ** 2
        slowest = [min(gaps.min(), *(paces(node.service).min() for node in network.nodes))]
        for silent, _, _ in (phases_of(node.arrival) for node in network.nodes if node.arrival):
            slowest += silent.sum(axis=1)[silent.any(axis=1)].tolist()
        crossing = (lengths / (np.abs(speeds - flows) + (speeds + flows) / lengths)).sum()
        return float(crossing + (20 + math.log1p(self._tick_rate * time)) / min(slowest))

    @functools.cached_property
    def ticks(self) -> float:
        """About how many are taken."""
        time = self.job.event.time or 0.0
        if self.job.question.follows_customers:
            return self._tick_rate * (time + self._last_leaving()) + 50
        mean = self._tick_rate * min(time, self._settling(time))
        return mean + 8 * math.sqrt(mean) + (self.job.event.level or 0) + 20

    @property
    def memory(self) -> float:
        """Bytes at the peak."""
        question = self.job.question
        per_move = tuning.BYTES_PER_MOVE + tuning.BYTES_PER_WAY * (not self.job.network.is_plain)
        recurrent = self.states * (tuning.BYTES_PER_STATE + per_move * self.moves)
        recurrent += self.states * tuning.BYTES_PER_FOREST * bool(self.job.network.lanes.sites)
        if is_scheduled(self.job):
            calendar = calendar_of(self.job)
            listings = len(np.unique(calendar.servers, axis=0)) * (2 + len(calendar.sources))
            return recurrent + 2 * listings * self.states * (16 * self.moves + 8 * (len(self.longest) + 5))
        if self.job.event.time is None:
            return recurrent
        each = 130 + 16 * columns_of(self.job) + tuning.BYTES_PER_PASSAGE_MOVE * (self.moves + 1)
        each += tuning.BYTES_PER_FOREST * bool(self.job.network.lanes.sites)
        return recurrent * question.follows_customers + self.passage_states * each

    def _listing_seconds(self, states: float, tagging: bool) -> float:
        """A line is loaded one customer at a time if they must be told apart."""
        lanes = self.job.network.lanes
        if lanes.sites:
            # So are all callers and attempts, and each attempt's clock is fired on its own.
            awaited, requests = (
                reached(lanes.moves, lanes.called),
                float(most_present(self.job, self.longest).sum()) / 2,
            )
            clocks = sum(most / 2 for lane, key, most in self._clocks() if awaited[lane] and key != "arrival")
            branches = (self.moves / min(self._draws, 4.0) + clocks) * (1 + self._draws) / 2
            work = tuning.BRANCH_WORK * 2 + tuning.LINK_WORK * requests
            return min(states * branches * work * tuning.REQUEST_SECONDS, MANY)
        apart = (tagging | (lanes.classes > 1)) * float(self.longest.max()) / 2
        return states * self.moves * (tuning.BRANCH_WORK + apart) * tuning.REQUEST_SECONDS

    def _ticking_seconds(self) -> float:
        job, passing = self.job, self.passage_states
        if job.event.part == "wait" and job.question.follows_customers:
            # Each tick sweeps the states of service until next to nothing is left in them.
            longest = float((1 / job.network.service_rates)[job.watched].max())
            waiting, served = self._stages
            passing = waiting + served * (self.rarity / 2 + 25) * (1 + self._tick_rate * longest / 4) / 3
        return self.ticks * (passing * (self.moves + 1) + 100) * move_seconds(columns_of(job))

    def _piecewise_seconds(self) -> float:
        """A long run takes a few periods each way, or as many as the network needs to forget."""
        job, calendar = self.job, calendar_of(self.job)
        staffings = len(np.unique(calendar.servers, axis=0))
        listing = (
            2 * staffings * (2 + len(calendar.sources)) * (self._listing_seconds(self.states, False) + 1e-3)
        )
        times = np.minimum(calendar.lengths, (20 + self.rarity) * memories(job, calendar))
        peak = self._tick_rate * calendar.factors.max(initial=1.0)
        ticks, steps = 1.5 * peak * float(times.sum()), max(len(times), 48)
        lap = float((ticks + 100 * steps) * self.states * (self.moves + 3) * 1e-9)
        lap += len(times) * tuning.PIECE_SECONDS
        if job.question.ends_on_time:
            return listing + lap * max((job.event.time or 0.0) / (calendar.end or 1.0), 1.0)
        return listing + lap * (5 + 2 * self.recovery / calendar.end)

    @functools.cached_property
    def seconds(self) -> float:
        """The nominal time to solve it. The product form is a good guess for a Jackson network only."""
        if self.states >= MANY:
            return MANY
        if is_scheduled(self.job):
            return min(self._piecewise_seconds(), MANY)
        question, seconds = self.job.question, 0.02 + self._listing_seconds(self.states, tagging=False)
        if not question.ends_on_time:
            seconds += self.states * (self.moves + 2) * (3e-7 if self.job.network.is_jackson else 1e-6)
        if is_tagged(self.job):
            seconds += self._listing_seconds(self.passage_states, tagging=True)
        return seconds + self._ticking_seconds() if self.job.event.time is not None else seconds

    @property
    def fits(self) -> bool:
        """Whether some machine could hold it. The one that is to solve it checks its own memory."""
        return self.states < 2**30 and self.passage_states < 2**30 and self.memory <= tuning.MOST_BYTES
