"""From a job to the arrays of the engine."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.dynamics.bins import bins_of
from distrare.dynamics.engine import arrays
from distrare.dynamics.engine.arrays import (
    CALLING,
    DOWN,
    FIRES,
    HELD,
    LOST,
    OUT,
    PAUSED,
    PAUSING,
    ROLES,
    SERVING,
    SOURCE,
    TIMING,
    TO_DORMANT,
    TOKENS,
    TURN,
    UP,
    WAITING,
    Net,
)
from distrare.dynamics.engine.call_layout import attempt_lanes, call_streams
from distrare.dynamics.laws import Laws
from distrare.dynamics.streams import Stream, tables_of
from distrare.model.calendar import is_scheduled
from distrare.model.distributions import MMPP, Distribution, Exponential, Phases
from distrare.model.job import Job
from distrare.model.lanes import Lanes, remainders
from distrare.model.node import TABLES, UNLIMITED
from distrare.model.problem import Problem

LAW_KEYS = {
    PAUSED: "service",
    SERVING: "service",
    WAITING: "patience",
    SOURCE: "arrival",
    UP: "uptime",
    DOWN: "downtime",
}
"""By role: the node's key that holds the law of its clock."""
LAW_ROLES = {key: role for role, key in LAW_KEYS.items() if role != PAUSED}
_ACTIVITY = 3
"""Steps of a gauge from a source's slowest phase to its fastest, if it has more than two."""
_TIES_PER_EPOCH, _MEANS_PER_EPOCH = 6e12, 1e6
"""Time is set back before its rounding error nears a tie, or 1e-10 of the shortest mean."""


class Recast(NamedTuple):
    """Timed streams that are to race instead, so that a tilt can bias their rare moves."""

    by_phases: tuple[int, ...] = ()
    dormant: tuple[int, ...] = ()
    """Sources and uptimes. Each has a second stream, whose time is exponential with the same mean."""


def stream_laws(lanes: Lanes) -> list[Distribution | None]:
    """By stream. A node's switch belongs to its first lane."""
    return [
        node.own_laws.get(LAW_KEYS.get(role, "")) if role < UP or not rank else None
        for role in range(ROLES)
        for node, rank in zip(lanes.nodes, lanes.class_of, strict=True)
    ] + [stream.law for stream in call_streams(lanes)]


class Gauge(NamedTuple):
    stream: int
    role: int
    lane: int
    top: int


def gauges_of(lanes: Lanes) -> list[Gauge]:
    """Those of repairs, of several sources with phases, and of throttles."""
    found, first = [], ROLES * len(lanes)
    for number, law in enumerate(stream_laws(lanes)[:first]):
        role, lane = divmod(number, len(lanes))
        if (law and role == DOWN) or (isinstance(law, MMPP) and lanes.nodes[lane].sources > 1):
            top = int(gauge_weights(law).max()) * max(copies(lanes, lane), 1)
            found.append(Gauge(number, role, lane, top))
    of_calls = enumerate(call_streams(lanes), first)
    return found + [
        Gauge(number, each.role, each.lane, each.steps) for number, each in of_calls if each.steps
    ]


def gauge_weights(law: Distribution | None) -> Ints:
    """By phase."""
    if not isinstance(law, MMPP):
        return np.ones(1, dtype=np.int64)
    rates = np.array(law.rates) - min(law.rates)
    return np.asarray(
        np.round(rates / (rates.max() or 1) * (_ACTIVITY if len(rates) > 2 else 1)).astype(np.int64)
    )


def copies(lanes: Lanes, lane: int) -> int:
    """The members of a lane's source. Poisson sources merge into one."""
    node = lanes.nodes[lane]
    return 0 if not node.arrival else 1 if isinstance(node.arrival, Exponential) else node.sources


class _OptionList:
    def __init__(self) -> None:
        self.values: list[int] = []
        self.chances: list[float] = []

    def add(self, pairs: Iterable[tuple[int, float]]) -> tuple[int, int]:
        """Returns the first, and how many."""
        kept, first = [pair for pair in pairs if pair[1] > 0], len(self.values)
        total = math.fsum(chance for _, chance in kept)
        self.values += [value for value, _ in kept]
        self.chances += [chance / total for _, chance in kept]
        return first, len(kept)

    def note(self, *values: int) -> int:
        """Numbers that are no choice."""
        return self.add((value, 1.0) for value in values)[0]


def _turns(lanes: Lanes) -> Ints:
    """By lane: the stream of its round robin, or -1. Classes with the same list take their turns together."""
    turns, firsts = np.full(len(lanes), -1), dict[object, int]()
    for lane, node in enumerate(lanes.nodes):
        if node.dispatch == "round-robin" and node.routing:
            turns[lane] = TURN * len(lanes) + firsts.setdefault((node.name, *node.routing), lane)
    return turns


def _lanes(job: Job, turns: Ints, options: _OptionList) -> Array:
    lanes = job.network.lanes
    rows = np.zeros(len(lanes), arrays.LANE)
    rows["node"], rows["rank"], rows["passes"] = lanes.node_of, lanes.class_of, lanes.means == 0
    rows["watched"] = rows["counted"] = rows["losing"] = job.watched_lanes
    rows["lost"], rows["ranks"], exits = remainders(lanes.spills), -1, remainders(lanes.routing)
    rows["turn"] = turns
    for lane, (row, node) in enumerate(zip(rows, lanes.nodes, strict=True)):
        routes, spills = (
            [(to, shares[to]) for to in np.flatnonzero(shares).tolist()]
            for shares in (lanes.routing[lane], lanes.spills[lane])
        )
        if row["turn"] >= 0:
            by_name = {lanes.nodes[to].name: (to, share) for to, share in routes}
            routes = [by_name[name] for name in node.routing]
        row["route"], row["routes"] = options.add([*routes, (OUT, exits[lane])])
        row["spill"], row["spills"] = options.add([*spills, (LOST, row["lost"])])
        row["batch"], row["batches"] = options.add((node.batch.chances if node.batch else {1: 1.0}).items())
        if node.seeks_shortest and routes:
            # The fewest of d drawn from n is of rank r if the other d - 1 are all of a later rank.
            n, d = len(routes), node.choices or len(routes)
            row["ranks"] = options.note(
                *options.add((r, math.comb(n - 1 - r, d - 1) / math.comb(n, d)) for r in range(n))
            )
    return rows


def _whether_made(chance: float, options: _OptionList) -> int:
    """The first option of whether a call is made, which follows their number; or -1 if it always is."""
    if chance == 1:
        return -1
    options.note(2 if chance else 1)
    return options.add([(1, chance), (0, 1 - chance)])[0]


def _stations(job: Job) -> tuple[Array, Floats]:
    """And the points of their tables."""
    rows, points = np.zeros(len(job.network.nodes), arrays.STATION), list[tuple[int, float]]()
    for row, node in zip(rows, job.network.nodes, strict=True):
        row[node.discipline], row["ordered"] = 1, not node.ranks_classes
        row["servers"], row["seats"] = node.servers, UNLIMITED if row["sharing"] else node.servers
        row["capacity"], row["blocks"] = node.capacity or UNLIMITED, node.when_full == "block"
        row["pushes_out"] = node.pushes_out
        for key in TABLES:
            row[key], row[f"{key}s"] = len(points), len(getattr(node, key))
            points += getattr(node, key)
    return rows, np.array(points, dtype=np.float64).reshape(-1, 2)


def _spans(law: Distribution) -> Floats:
    bins = bins_of(law)
    longest = bins.starts + (bins.entries["c1"] + bins.entries["c2"] + bins.entries["c3"]).clip(0)
    if len(bins.atoms):
        longest = bins.atoms[bins.entries["first_atom"] + bins.entries["atoms"] - 1]
    return np.asarray(np.cumsum(np.exp(bins.log_chances) * longest))


def _streams(job: Job, stations: Array) -> Array:
    """With all that does not depend on their laws."""
    lanes = job.network.lanes
    of_calls, first = call_streams(lanes), ROLES * len(lanes)
    numbers = np.arange(first + len(of_calls))
    streams = np.zeros(len(numbers), arrays.STREAM)
    streams["role"], streams["lane"], streams["site"] = *np.divmod(numbers, len(lanes)), -1
    for key in ("role", "lane", "site"):
        streams[key][first:] = [getattr(stream, key) for stream in of_calls]
    for index, site in reversed(list(enumerate(lanes.sites))):
        streams["site"][site.lane] = index
    role, lane = streams["role"], streams["lane"]
    streams["present"] = (role <= HELD) | (role == CALLING)
    holding = (role == CALLING) & lanes.where(lambda node: node.holds_server)[lane]
    streams["busy"] = np.isin(role, (SERVING, HELD)) | holding
    streams["node"], streams["phases"] = lanes.node_of[lane], 1
    in_line = (role == WAITING) & (stations["ordered"][streams["node"]] == 1)
    streams["home"] = numbers - in_line * lanes.class_of[lane]
    streams["then"] = numbers + len(lanes) * ((role == UP).astype(np.int64) - (role == DOWN))
    # Services come before arrivals, and the later nodes first.
    tiers = np.select([role == each for each in (DOWN, SERVING, WAITING, UP)], [0, 1, 2, 3], 4)
    streams["rank"] = 4 * len(lanes) * tiers + np.where(tiers == 4, lane, -streams["node"])
    # The timers of calls come just before arrivals, and timeouts first.
    streams["rank"][first:] -= len(lanes) * np.where(role[first:] == TIMING, 3, 2)
    streams["followed"] = job.question.follows_customers & job.watched_lanes[lane] & streams["present"]
    linked = (attempt_lanes(lanes)[lane] & (role <= HELD)) | ((streams["site"] >= 0) & (role < TOKENS))
    streams["alike"] = (streams["followed"] == 0) & ~(in_line & (lanes.classes > 1)) & ~linked
    return streams


def _give_phases(
    stream: Array, law: Distribution, phases: Phases, station: Array, options: _OptionList
) -> None:
    stream["phases"], stream["keeps"] = len(phases.fresh), isinstance(law, Exponential | MMPP)
    shares = phases.fresh if stream["keeps"] else phases.time_shares
    firsts = [options.add(enumerate(each))[0] for each in (phases.fresh, shares, shares @ phases.firing)]
    stream["fresh"] = options.note(*firsts, len(options.values))
    interrupts = station["preemptive"] or station["pushes_out"]
    stream["alike"] &= stream["phases"] == 1 or not (interrupts or stream["role"] == WAITING)


def _give_tables(streams: Array, laws: list[Distribution | None]) -> tuple[Laws, Floats, float]:
    """Points the timed streams to their laws' tables. Returns those, `Net.spans`, and the width of a tie."""
    distinct = [law for law in dict.fromkeys(laws) if law]
    rows, tables, tie = tables_of(tuple(Stream(0, False, law) for law in distinct))
    by_law, spans = dict(zip(distinct, rows, strict=True)), np.zeros(len(tables.bins))
    for stream, law in zip(streams, laws, strict=True):
        if law and stream["timed"]:
            for key in ("law", "first", "size", "least_key"):
                stream[key] = by_law[law][key]
            stream["fixed"] = law.support[0] if law.support[0] == law.support[1] else -1
            spans[stream["first"] : stream["first"] + stream["size"]] = _spans(law)
    return tables, spans, tie


def _give_dormant(streams: Array, laws: list[Distribution | None], number: int, lanes: int) -> None:
    """The clock then always runs in its second stream, which acts in the role of the first."""
    law = laws[number]
    assert law is not None
    second = number + TO_DORMANT * lanes
    laws[second], streams["role"][second] = Exponential(rate=1 / law.mean_time), streams["role"][number]
    streams["then"][second] = streams["then"][number]
    streams["then"][streams["then"] == number] = second


def waking(net: Net, recast: Recast) -> Net:
    """The same network, in which a dormant clock takes up its own law once it has fired."""
    streams = net.streams.copy()
    for number in recast.dormant:
        second = number + TO_DORMANT * len(net.lanes)
        streams["then"][streams["then"] == second], streams["keeps"][second] = number, 0
    return net._replace(streams=streams)


def _give_slots(
    lanes: Lanes, stations: Array, streams: Array, laws: list[Distribution | None], turns: Ints
) -> Array:
    """The streams that can have no member get none of their own."""
    role, has_law = streams["role"], np.array([law is not None for law in laws])
    paused, held = (role == PAUSED) & (stations["preemptive"][streams["node"]] == 1), role == HELD
    used = np.isin(role, (SERVING, WAITING)) | paused | (held & stations["blocks"].any())
    used |= (has_law & (role >= SOURCE)) | np.isin(np.arange(len(streams)), turns)
    used |= role >= ROLES
    gauges = {gauge.stream: len(lanes) + index for index, gauge in enumerate(gauges_of(lanes))}
    slots = list[tuple[int, ...]]()
    for number in np.flatnonzero(used).tolist():
        stream = streams[number]
        stream["slot"] = len(slots)
        weights = np.broadcast_to(gauge_weights(laws[number]), stream["phases"]).tolist()
        kept = stream["listed"], stream["timed"] or stream["role"] == HELD, gauges.get(number, -1)
        slots += [(number, phase, *kept, weight) for phase, weight in enumerate(weights)]
    return np.array(slots, dtype=arrays.SLOT)


def _jumps(lanes: Lanes, stream: Array, number: int, law: Distribution, phases: Phases) -> Iterator[Any]:
    merged = stream["role"] == SOURCE and isinstance(law, Exponential)
    speed = lanes.nodes[stream["lane"]].sources if merged else 1
    rates = speed * np.column_stack([phases.firing.sum(axis=1), phases.silent]) * (stream["role"] != PAUSED)
    for phase, column in np.argwhere(rates > 0):
        paced = stream["role"] == SERVING
        yield rates[phase, column], number, stream["slot"] + phase, phase, column + FIRES, paced


def net_of(problem: Problem, all_phases: bool = False, recast: Recast | None = None) -> Net:
    """With `all_phases` every law that has phases runs by them, and a member with several is a request."""
    job, options, recast = problem.job, _OptionList(), recast or Recast()
    assert "replicas" not in job.network.features, "the engine takes a job whose replicas are unfolded"
    lanes, (stations, points), laws = job.network.lanes, _stations(job), stream_laws(job.network.lanes)
    turns, streams = _turns(lanes), _streams(job, stations)
    lane_rows = _lanes(job, turns, options)
    for number in recast.dormant:
        _give_dormant(streams, laws, number, len(lanes))
    by_phases = all_phases | np.isin(np.arange(len(laws)), recast.by_phases)
    racing: dict[int, tuple[Distribution, Phases]] = {}
    for number, (stream, law) in enumerate(zip(streams, laws, strict=True)):
        phases = (
            law.markov_phases()
            if law and (by_phases[number] or isinstance(law, Exponential | MMPP))
            else None
        )
        instant = stream["role"] == PAUSING or (stream["role"] == SERVING and stream["site"] >= 0)
        stream["timed"] = not phases and bool(law or instant)
        if law and phases:
            racing[number] = law, phases
            _give_phases(stream, law, phases, stations[stream["node"]], options)
    phased = by_phases & (streams["phases"] > 1)
    streams["listed"] = phased | streams["timed"] | (1 - streams["alike"]) | (streams["role"] == HELD)
    uneven = np.array([bool(n.discipline == "sharing" or n.uptime or n.speed) for n in job.network.nodes])
    streams["paced"] = streams["timed"] & (streams["role"] == SERVING) & uneven[streams["node"]]
    streams["varies"] = uneven[streams["node"]] | np.isin(np.arange(len(laws)), list(racing))
    stations["paced"][streams["node"][streams["paced"] == 1]] = 1
    # The exact solver tells a tagged customer by its row, so there only counted ones may change places.
    anonymous = streams["listed"][streams["role"] == WAITING] + phased[: len(lanes)] == 0
    one_line = (
        lanes.classes == 1 and not stations["blocks"].any() and ~lanes.where(lambda n: n.server_schedule)
    )
    unlinked = ~attempt_lanes(lanes) & (streams["site"][: len(lanes)] < 0)
    streams["hands_over"][: len(lanes)] = one_line & unlinked & (anonymous | ~by_phases[: len(lanes)])
    for stream in streams[ROLES * len(lanes) :]:
        if stream["role"] == CALLING:
            stream["fresh"] = _whether_made(lanes.sites[stream["site"]].call.prob, options)
    slots = _give_slots(lanes, stations, streams, laws, turns)
    slots["singly"] |= np.isin(slots["stream"], recast.by_phases)
    by_node = sorted(racing, key=lambda number: streams["node"][number])
    jumps = np.array(
        [j for n in by_node for j in _jumps(lanes, streams[n], n, *racing[n])], dtype=arrays.JUMP
    )
    ends = np.searchsorted(streams["node"][jumps["stream"]], np.arange(len(stations) + 1))
    stations["first_jump"], stations["end_jump"] = ends[:-1], ends[1:]
    tables, spans, tie = _give_tables(streams, laws)
    epoch = _MEANS_PER_EPOCH * min(law.mean_time for law in laws if law)
    return Net(
        problem.level,
        problem.quiet_total,
        problem.quiet_count,
        streams,
        slots,
        jumps,
        lane_rows,
        stations,
        np.array(options.values, dtype=np.int64),
        np.array(options.chances),
        points,
        tables,
        spans,
        tie,
        min(epoch, _TIES_PER_EPOCH * tie or epoch),
        lanes.classes,
        len(lanes) + len(gauges_of(lanes)) + is_scheduled(job),
    )
