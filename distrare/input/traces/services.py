"""From visits to services: each one's own times, and its calls in order.

The attempts of a visit fall into legs, a retry joining the leg of the attempt that timed out. Legs that
overlap in time are one call. A service's own time is its visit's length less the longest leg of each call, so
the time on the wire goes to the caller, whose thread it holds.
"""

import itertools
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.errors import InputError
from distrare.input.traces.visits import Visits
from distrare.model import limits

_ALIKE = 0.05
"""Failed attempts that last within this share of each other have met a timeout."""
_BLOCK = 20_000


@dataclass
class Call:
    """The n-th of a visit to one set of nodes."""

    made: int = 0
    """By visits that did not fail."""
    seen: int = 0
    places: float = 0.0
    """The sum of its places among its visits' calls, each from 0 to 1."""
    legs: Counter[int] = field(default_factory=Counter)
    """In all, by node."""
    widths: set[int] = field(default_factory=set)
    attempts: int = 1
    pauses: list[int] = field(default_factory=list)
    rows: "array[int]" = field(default_factory=lambda: array("q"))
    """Each visit that made it, and the time that it took, by turns."""


class Timeout(NamedTuple):
    time: int
    cancels: bool
    met: int


class Service(NamedTuple):
    name: str
    own: Floats
    """Nanoseconds."""
    served: int
    """The visits that did not fail."""
    calls: list[Call]
    timeouts: dict[int, Timeout]
    """By the node called."""
    arrivals: Ints
    delays: Ints
    """Of the traces that begin here and do not fail."""
    busy: float
    """Nanoseconds of all its visits together."""


def _depths(visits: Visits) -> Ints:
    depths = np.zeros(len(visits.caller), dtype=np.int64)
    for _ in range(limits.MOST_DEPTH):
        depths = np.where(visits.caller < 0, 0, depths[visits.caller] + 1)
    return depths


def _nodes(visits: Visits, names: list[str], depths: Ints, notes: Counter[str]) -> tuple[Ints, list[str]]:
    """Each visit's node, and their names, the callers first. A ring of calls is split by depth."""
    from scipy import sparse
    from scipy.sparse import csgraph

    called = np.flatnonzero(visits.caller >= 0)
    tails, heads = visits.service[visits.caller[called]], visits.service[called]
    links = sparse.coo_array((np.ones(len(called)), (tails, heads)), shape=(len(names), len(names)))
    groups = csgraph.connected_components(links, connection="strong")[1]
    ringed = np.isin(visits.service, heads[groups[tails] == groups[heads]])
    notes["services call themselves, directly or not, and have a node for each depth"] = len(
        np.unique(visits.service[ringed])
    )
    keys, nodes = np.unique(visits.service * 100 + ringed * (depths + 1), return_inverse=True)
    if len(keys) > limits.MOST_NODES:
        raise InputError(
            f"The traces have {len(keys):,} services, over the limit of {limits.MOST_NODES:,}; if those are "
            "the names of client spans, give the spans a peer.service."
        )
    words = [names[key // 100] + f" at depth {key % 100}" * bool(key % 100) for key in keys.tolist()]
    levels = np.bincount(nodes, depths) / np.bincount(nodes)
    order = sorted(range(len(keys)), key=lambda node: (levels[node], words[node]))
    return np.argsort(order)[nodes], [words[node] for node in order]


def _groups(keys: Ints) -> Iterator[Ints]:
    """The indices that share each key."""
    order = np.argsort(keys, kind="stable")
    return iter(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ())


def _timeouts(visits: Visits, nodes: Ints) -> tuple[dict[int, dict[int, Timeout]], Bools]:
    """By caller and callee, and which attempts met one."""
    found: dict[int, dict[int, Timeout]] = defaultdict(dict)
    timed_out, called = np.zeros(len(nodes), dtype=np.bool_), np.flatnonzero(visits.caller >= 0)
    for group in _groups(nodes[visits.caller[called]] * limits.MOST_NODES + nodes[called]):
        rows = called[group]
        failed, waited = visits.failed[rows], visits.waited[rows]
        if not failed.any() or failed.all():
            continue
        longest = waited[
            failed & (waited >= (1 - _ALIKE) * np.quantile(waited[failed], 0.9, method="higher"))
        ]
        time = int(np.median(longest))
        met = failed & (np.abs(waited - time) <= _ALIKE * time)
        # One slow failure could be chance, unless nothing else lasts as long.
        outlasting = np.count_nonzero(waited[~failed] > (1 + _ALIKE) * time)
        if time and met.sum() >= 2 and outlasting <= 0.1 * met.sum() and met.sum() >= 0.3 * failed.sum():
            timed_out[rows[met]] = True
            cancels = np.mean(visits.length[rows[met]] <= (1 + _ALIKE) * time) > 0.8
            found[nodes[visits.caller[rows[0]]]][nodes[rows[0]]] = Timeout(
                time, bool(cancels), int(met.sum())
            )
    return found, timed_out


@dataclass(slots=True)
class _Leg:
    node: int
    start: int
    end: int
    time: int
    pauses: tuple[int, ...] = ()


def _calls_of(attempts: Iterator[tuple[int, int, int, int, int, bool]]) -> list[list[_Leg]]:
    """Of one visit, whose attempts come in order."""
    legs, open_ = list[_Leg](), dict[int, list[_Leg]]()
    for _, node, start, end, time, timed_out in attempts:
        if (waiting := open_.get(node)) and waiting[0].end <= start + _ALIKE * (
            waiting[0].end - waiting[0].start
        ):
            leg = waiting.pop(0)
            leg.pauses += (max(start - leg.end, 0),)
            leg.time, leg.end = leg.time + leg.pauses[-1] + time, end
        else:
            legs.append(leg := _Leg(node, start, end, time))
        if timed_out:
            open_.setdefault(node, []).append(leg)
    calls, until, length = list[list[_Leg]](), 0, 0
    for leg in legs:
        # Rounded clocks make calls that follow each other overlap by a hair.
        if not calls or until - leg.start <= _ALIKE * min(length, leg.end - leg.start):
            calls.append([])
        calls[-1].append(leg)
        if leg.end > until:
            until, length = leg.end, leg.end - leg.start
    return calls


def _attempts(
    visits: Visits, nodes: Ints, timed_out: Bools
) -> Iterator[tuple[int, int, int, int, int, bool]]:
    """In order: the caller, the node, the start, the end, the time that counts, and if it timed out."""
    rows = np.flatnonzero((visits.caller >= 0) & visits.timed[visits.caller])
    rows = rows[np.lexsort((nodes[rows], visits.waited[rows], visits.asked[rows], visits.caller[rows]))]
    times = np.where(timed_out, visits.waited, np.minimum(visits.waited, visits.length))
    columns = (visits.caller, nodes, visits.asked, visits.asked + visits.waited, times, timed_out)
    for first in range(0, len(rows), _BLOCK):
        yield from zip(*(column[rows[first : first + _BLOCK]].tolist() for column in columns), strict=True)


def _tallied(visits: Visits, nodes: Ints, timed_out: Bools) -> dict[int, list[Call]]:
    found: dict[int, dict[tuple[tuple[int, ...], int], Call]] = defaultdict(lambda: defaultdict(Call))
    node_of, failed = nodes.tolist(), visits.failed.tolist()
    for visit, attempts in itertools.groupby(_attempts(visits, nodes, timed_out), key=lambda each: each[0]):
        calls, turns, known = _calls_of(attempts), dict[tuple[int, ...], int](), found[node_of[visit]]
        for place, legs in enumerate(calls):
            called = (legs[0].node,) if len(legs) == 1 else tuple(sorted({leg.node for leg in legs}))
            turns[called] = turn = turns.get(called, 0) + 1
            if (called, turn) not in known and len(known) >= 100 * limits.MOST_CALLS:
                continue
            call = known[called, turn]
            call.seen, call.made = call.seen + 1, call.made + (not failed[visit])
            call.places += (place + 0.5) / len(calls)
            call.widths.add(len(legs))
            call.rows.extend((visit, max(leg.time for leg in legs)))
            for leg in legs:
                call.legs[leg.node] += 1
                if leg.pauses:
                    call.attempts = max(call.attempts, 1 + len(leg.pauses))
                    call.pauses.append(leg.pauses[0])
    return {node: [calls[key] for key in sorted(calls)] for node, calls in found.items()}


def services_in(visits: Visits, names: list[str], notes: Counter[str]) -> list[Service]:
    """The callers first. What is left out is added to `notes`."""
    depths = _depths(visits)
    deep = depths >= limits.MOST_DEPTH - 1
    notes["calls are nested too deeply, and count as their callers' own time"] = int(deep.sum())
    visits = visits._replace(caller=np.where(visits.caller < 0, -1, (np.cumsum(~deep) - 1)[visits.caller]))
    visits = Visits(*(column[~deep] for column in visits))  # type: ignore[arg-type]
    nodes, names = _nodes(visits, names, depths[~deep], notes)
    timeouts, timed_out = _timeouts(visits, nodes)
    notes[
        "calls fail before any timeout, which a job cannot say, so they and their retries are plain calls"
    ] = int((visits.failed & ~timed_out & (visits.caller >= 0) & ~timed_out[visits.caller]).sum())
    cut = timed_out & (visits.length <= (1 + _ALIKE) * visits.waited)
    notes["visits were cut short by a timeout, so the longest own times are longer than they seem"] = int(
        cut.sum()
    )
    tallied, own, services = _tallied(visits, nodes, timed_out), visits.length.astype(np.float64), []
    for node, rows in enumerate(_groups(nodes)):
        timed = rows[visits.timed[rows]]
        served = int((~visits.failed[timed]).sum())
        calls = sorted(tallied.get(node, []), key=lambda call: -sum(call.rows[1::2]))
        notes["calls are beyond the most that a node may have, and count as its own time"] += sum(
            call.seen for call in calls[limits.MOST_CALLS :]
        )
        for call in (calls := calls[: limits.MOST_CALLS]):
            own[call.rows[::2]] -= call.rows[1::2]
        entries = rows[visits.entry[rows]]
        services.append(
            Service(
                name=names[node],
                own=np.sort(own[timed] if len(timed) else own[rows]).clip(0),
                served=served,
                calls=sorted(calls, key=lambda call: call.places / call.seen),
                timeouts=timeouts[node],
                arrivals=np.sort(visits.start[rows[visits.arrives[rows]]]),
                delays=visits.length[
                    entries[~visits.failed[entries]] if not visits.failed[entries].all() else entries
                ],
                busy=float(visits.length[rows].sum(dtype=np.float64)),
            )
        )
    return services
