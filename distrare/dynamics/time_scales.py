"""How often each clock, phase and choice of a job fires, and for how long the network then feels it.

A simulation says nothing of a move that it never made, such as a restart every ten minutes in runs of one
second. The job itself says which moves exist, so they are listed here, and `methods/exposure.py` holds each
estimate against the list. The figures are rough: they decide how long a run must be, never what it answers.

A move is left off the list only where it cannot bring the event about:

- Its node has no influence on the watched nodes, or no customer comes there.
- It only takes one customer away from the nodes that have an influence, as a way out or giving up does.
- Its clock cannot expire before the horizon of a `within`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.model.distributions import MMPP, Distribution, Exponential
from distrare.model.job import Job
from distrare.model.lanes import Site, reached, remainders
from distrare.model.memo import once_per_question
from distrare.model.words import shown

_BUSIEST = 0.9
"""The load at which a backlog is taken to drain, at a node that is nearer to saturation or beyond it."""
_UNBIASED = np.zeros(1)


class Moves(NamedTuple):
    """The moves that one key of the job can make. Each array has an entry for each move."""

    key: str
    """In the user's words, with its node."""
    lane: int
    name: str
    """As in the job file."""
    rate: float
    """At which its clock fires, or its choice is made..."""
    shares: Floats
    """...and the number of each move for each such time."""
    effects: Floats
    """The time for which the network is disturbed after one, until the backlog has drained."""
    memories: Floats
    """The time after which a run that started afresh has forgotten that, as far as this move goes."""
    by_age: bool = False
    """Whether the age of a clock decides when it comes, so that all copies of a state meet it together."""
    chosen: bool = True
    """Whether they are the outcomes of a choice, and not the firing of a clock."""
    biased: Floats = _UNBIASED
    """Under `theory/rare_moves.py`: how often a copy makes it, for each rare move that is biased."""

    @property
    def rates(self) -> Floats:
        return self.rate * self.shares


class TimeScales:
    """A job's moves, and the pace of its network."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._lanes = lanes = job.network.lanes
        self._speeds = lanes.servers * lanes.availability / lanes.means.clip(1e-100)
        self._loads = lanes.loads(lanes.likely_flows)[lanes.node_of]
        self.flows = self._flows_under_stress()
        self._served = np.minimum(
            lanes.likely_flows if lanes.likely_flows.any() else self.flows, self._speeds
        )
        self._memories = np.array([node.service.memory if node.own_time else 0.0 for node in lanes.nodes])
        self._memories += lanes.stays - lanes.own_times
        self.customer_rate = float(lanes.arrival_rates.sum() + self._served[lanes.closed].sum()) or 1e-300
        """Of those who come from outside, or go round a closed network."""
        self.watched_rate = self._watched_rate()
        """Of those who come to the watched nodes in ordinary times."""
        self.event_rate = self._event_rate(job.network.is_markovian)
        """Of a plain run. A network that is walked as a Markov chain also counts each change of phase."""
        self.steps_per_event = self.event_rate / self._event_rate(False)
        """Of such a walk, for each event of the engine, which draws an Erlang time in one piece."""
        self._first_sites = np.cumsum([0, *(len(node.calls) for node in lanes.nodes)])
        self.moves = tuple(self._all_moves())

    def _flows_under_stress(self) -> Floats:
        """The rate of customers at each lane. A spare gets all that could overflow to it."""
        lanes = self._lanes
        flows = np.maximum(lanes.likely_flows, (self._job.start_lanes > 0) / lanes.means.clip(1e-100))
        return self.carried(np.where(lanes.closed, lanes.likely_flows, flows), lanes.onward, lanes.spills)

    def carried(self, flows: Floats, routing: Floats, spills: Floats) -> Floats:
        """Those rates, raised to what any one lane could send on by these shares."""
        origins, ends = np.nonzero(self._lanes.links)
        for _ in range(len(flows)):
            onward = np.minimum(flows, self._speeds)[origins] * routing[origins, ends]
            more = flows.copy()
            np.maximum.at(more, ends, np.maximum(onward, flows[origins] * spills[origins, ends]))
            if (more <= 1.01 * flows).all():
                break
            flows = more
        return np.asarray(np.minimum(flows, self._speeds))

    def _watched_rate(self) -> float:
        lanes, watched = self._lanes, self._job.watched_lanes
        return float((lanes.arrival_rates + (self._served * ~watched) @ lanes.onward)[watched].sum())

    def _event_rate(self, by_phases: bool) -> float:
        lanes, total = self._lanes, 0.0

        def events(law: Distribution) -> float:
            phases = law.markov_phases() if by_phases or isinstance(law, MMPP) else None
            return 1 + law.mean_time * float(phases.time_shares @ phases.silent.sum(axis=1)) if phases else 1

        for node, rank, served in zip(lanes.nodes, lanes.class_of, self._served, strict=True):
            if node.arrival:
                total += node.sources * events(node.arrival) / node.arrival.mean_time
            if not node.passes:
                total += served * (events(node.service) if node.own_time else 1)
            if node.uptime and node.downtime and not rank:
                total += 2 / (node.uptime.mean_time + node.downtime.mean_time)
        return max(float(total), 1e-300)

    @property
    def _cycle_lanes(self) -> Bools:
        """Those that must be empty for an `overflow` cycle to end."""
        return self._job.watched_lanes | (self._job.event.until == "empty")

    @property
    def busy_period(self) -> float:
        """The mean length of an `overflow` cycle, judged as if the network were Jackson."""
        lanes, inside = self._lanes, self._cycle_lanes
        busy, loads = (self._served * lanes.means)[inside], self._loads[inside].clip(0, 0.99)
        log_cycle = np.maximum(busy, -np.log1p(-np.minimum(loads, busy))).sum()
        entering = self.customer_rate if inside.all() else self.watched_rate or self.customer_rate
        return max(math.expm1(min(log_cycle, 300.0)) / entering, float(self._job.start_lanes @ lanes.means))

    def _firing_rate(self, law: Distribution, period: float, age: float = 0.0) -> float:
        """Of a clock that fires once in `period` in the long run. A short cycle may end before it is due."""
        question = self._job.question
        if isinstance(law, Exponential | MMPP) or not (question.ends_on_time or question.ends_when_empty):
            return 1 / period
        from distrare.dynamics.bins import bins_of

        bins = bins_of(law)
        chances, waits = np.exp(bins.log_chances), (bins.starts - age).clip(0)
        if question.ends_on_time:
            horizon = self._job.event.time or period
            return float(chances[waits <= horizon * (1 + 1e-9)].sum()) / min(horizon, period)
        # The clock is due within a cycle with this chance, were cycles exponential. It is never quite 0.
        busy = max(self.busy_period, 1e-300)
        return max(float(chances @ np.exp(-waits / busy)) / min(busy, period), 1e-300)

    def _source_rate(self, lane: int) -> float:
        node = self._lanes.nodes[lane]
        if node.arrival is None:
            return 0.0
        # Any source may begin an `overflow` cycle, and several sources start in their stationary phases.
        if node.sources > 1 or (self._job.question.ends_when_empty and self._job.event.start is None):
            return node.sources / node.arrival.mean_time
        return self._firing_rate(node.arrival, node.arrival.mean_time, node.arrival.age_at(0.0))

    def _all_moves(self) -> Iterator[Moves]:
        job, lanes = self._job, self._lanes
        sources = np.array([self._source_rate(lane) for lane in range(len(lanes))])
        self._bearing = reached(lanes.links, (sources > 0) | (job.start_lanes > 0)) & reached(
            lanes.influences.T, self._cycle_lanes if job.question.ends_when_empty else job.watched_lanes
        )
        for lane in np.flatnonzero(self._bearing).tolist():
            if sources[lane]:
                yield from self._arrivals(lane, sources[lane])
            yield from self._visits(lane)
        for first in np.unique(lanes.node_of[self._bearing]) * lanes.classes:
            yield from self._failures(first)

    def _drain(self, lane: int, backlogs: Floats) -> Floats:
        """How long a backlog of that many customers at a lane keeps it, or any node after it, from rest."""
        lanes = self._lanes
        after = reached(lanes.links, np.arange(len(lanes)) == lane) & self._bearing
        shares = (self.flows[after] / max(self.flows[lane], 1e-300)).clip(0, 1)
        held = np.minimum(np.outer(backlogs, shares), lanes.capacities[after])
        spare = self._speeds[after] * (1 - self._loads[after].clip(0, _BUSIEST))
        return np.asarray((held / spare).max(axis=1, initial=0.0))

    def _key(self, lane: int, key: str) -> tuple[str, int, str]:
        network, lanes = self._job.network, self._lanes
        node = network.nodes[lanes.node_of[lane]]
        name = network.classes[lanes.class_of[lane]] if network.classes else ""
        of_class = f" for class {shown(name)}" if getattr(node.by_class.get(name), key, None) else ""
        return f"the {key}{of_class} of node {shown(node.name)}", lane, key

    def _arrivals(self, lane: int, rate: float) -> Iterator[Moves]:
        node = self._lanes.nodes[lane]
        assert node.arrival is not None
        law, key = node.arrival, self._key(lane, "arrival")
        shares, durations = law.branches()
        size = node.arrival_rate * law.mean_time / node.sources
        # The extra customers bring events of their own, so they count as time at the network's usual pace.
        if isinstance(law, MMPP) and len(shares):
            extra = size * (np.array(law.rates) - 1 / law.mean_time).clip(0) * durations
            lasting = durations + extra / self.customer_rate + self._drain(lane, extra)
            yield Moves(*key, rate, shares, lasting, lasting)
        yield from self._clock(key, law, rate, float(self._drain(lane, np.array([size]))[0]))
        if node.batch:
            sizes, chances = np.array(list(node.batch.chances.items())).T
            lasting = (sizes - 1) / self.customer_rate + self._drain(lane, sizes)
            yield Moves(*self._key(lane, "batch"), rate, chances, lasting, lasting)

    def _clock(
        self, key: tuple[str, int, str], law: Distribution, rate: float, effect: float
    ) -> Iterator[Moves]:
        """A clock that runs whatever the customers do, and has that effect each time that it fires."""
        if isinstance(law, Exponential | MMPP):
            yield Moves(*key, rate, np.ones(1), np.array([effect]), np.array([effect]), chosen=False)
            return
        shares, durations = law.branches()
        shares, durations = np.append(1.0, shares), np.append(law.memory, durations)
        effects, memories = effect + (durations - law.mean_time).clip(0), effect + durations
        yield Moves(*key, rate, shares[:1], effects[:1], memories[:1], by_age=True, chosen=False)
        yield Moves(*key, rate, shares[1:], effects[1:], memories[1:])

    def _visits(self, lane: int) -> Iterator[Moves]:
        """The moves that a customer makes at a lane."""
        lanes, node, flow = self._lanes, self._lanes.nodes[lane], self.flows[lane]
        if node.own_time:
            shares, durations = node.service.branches()
            shares, durations = np.append(1.0, shares), np.append(self._memories[lane], durations)
            lasting = durations + self._drain(lane, flow * durations / node.servers)
            yield Moves(*self._key(lane, "service"), flow, shares, lasting, lasting)
        if node.patience:
            shares, durations = node.patience.branches()
            yield Moves(*self._key(lane, "patience"), flow, shares, durations, np.zeros(len(shares)))
        for key, chances in (("routing", lanes.routing[lane]), ("when_full", lanes.spills[lane])):
            taken = (chances > 0) & self._bearing
            shares = chances[taken]
            if key == "when_full" and node.spills and (lanes.sites or self._job.question.counts_failures):
                # Only the meter of losses gets the chance of a loss, and not the loss itself.
                shares = np.append(shares, [lost] if (lost := float(remainders(chances))) else [])
            if (shares < 1).any():
                stay = self._memories[reached(lanes.links, taken) & self._bearing].sum() / (1 - _BUSIEST)
                yield Moves(*self._key(lane, key), flow, shares, np.full(len(shares), stay), 0 * shares)
        if node.admit:
            yield from self._admissions(lane, flow)
        for site in lanes.sites[self._first_sites[lane] :][: len(node.calls)]:
            yield from self._calls(site, flow)

    def _admissions(self, lane: int, flow: float) -> Iterator[Moves]:
        """The least chance of getting in, or of a refusal unless the meter of losses gets that itself."""
        node, question = self._lanes.nodes[lane], self._job.question
        chances = np.array([chance for _, chance in node.admit])
        if node.when_full != "lose" or self._lanes.sites or question.counts_failures:
            chances = np.append(chances, 1 - chances)
        shares, stay = chances[chances > 0].min(keepdims=True), np.array([self._memories.sum()])
        yield Moves(*self._key(lane, "admit"), flow, shares, stay / (1 - _BUSIEST), 0 * shares)

    def _calls(self, site: Site, flow: float) -> Iterator[Moves]:
        call, name = site.call, f"calls.{site.place + 1}"
        words = f"of call {site.place + 1} of node {shown(self._lanes.nodes[site.lane].name)}"
        if 0 < call.prob < 1:
            stay = self._memories[self._lanes.under(site)].sum() / (1 - _BUSIEST)
            yield Moves(
                f"the prob {words}",
                site.lane,
                name,
                flow,
                np.array([call.prob]),
                np.array([stay]),
                np.zeros(1),
            )
        if call.backoff and len((branches := call.backoff.branches()).shares):
            key = f"the backoff {words}", site.lane, f"{name}.backoff"
            yield Moves(*key, flow * call.prob, *branches, 0 * branches.shares)
        if call.throttle and (answers := flow * call.prob * site.legs):
            refill = np.array([call.throttle.max_tokens / call.throttle.token_ratio / answers])
            yield Moves(
                f"the throttle {words}", site.lane, f"{name}.throttle", answers, np.ones(1), refill, refill
            )

    def _failures(self, first: int) -> Iterator[Moves]:
        """Of the node whose first lane is that one."""
        node, own = self._lanes.nodes[first], range(first, first + self._lanes.classes)
        up, down = node.uptime, node.downtime
        if not (up and down and (rate := self._firing_rate(up, up.mean_time + down.mean_time))):
            return
        shares, durations = down.branches()
        durations = np.append(down.memory, durations)
        lasting = durations + sum(self._drain(lane, self.flows[lane] * durations) for lane in own)
        yield from self._clock(self._key(first, "uptime"), up, rate, float(lasting[0]))
        yield Moves(*self._key(first, "downtime"), rate, shares, lasting[1:], lasting[1:])


@once_per_question
def time_scales(job: Job) -> TimeScales:
    return TimeScales(job)
