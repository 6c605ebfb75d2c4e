"""From spans to visits. A visit is one request's stay at one service, whatever spans it has there."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Ints
from distrare.errors import InputError
from distrare.input.traces.spans import CLIENT, CONSUMER, PRODUCER, SERVER, Spans

_ROOT, _LOST = -1, -2
_JUMPS = 24
"""Each doubles the ancestors passed, so only a ring of parents outlasts them."""
_SLACK = 0.02
"""Of a caller's time: a call may end this much after it, as spans that are closed out of order do."""
_FITTING = 0.9
"""Of the calls between two services: the share that one offset of clocks must bring into their callers."""


class Visits(NamedTuple):
    """One entry for each. Times are nanoseconds."""

    service: Ints
    start: Ints
    length: Ints
    caller: Ints
    """The visit that waits for it, or -1."""
    asked: Ints
    """When the caller asked for it, by the caller's clock."""
    waited: Ints
    """How long the caller then waited."""
    failed: Bools
    arrives: Bools
    """Whether it comes from outside, or is work that its sender does not wait for."""
    entry: Bools
    """Whether it begins its trace."""
    timed: Bools
    """Whether its own time and its calls are known."""


def _distinct(spans: Spans) -> Spans:
    """In order of their keys. A client's span and its server's may share one; the server's is last."""
    serves = spans.kind == SERVER
    order = np.lexsort((-spans.end, serves, spans.key))
    order = order[np.append(True, (np.diff(spans.key[order]) != 0) | np.diff(serves[order]))]
    return Spans(*(column[order] for column in spans))


def _parents(spans: Spans) -> Ints:
    first = np.searchsorted(spans.key, spans.parent).clip(max=len(spans.key) - 1)
    last = np.searchsorted(spans.key, spans.parent, side="right") - 1
    found = np.where(
        (spans.service[first] == spans.service) & (spans.service[last] != spans.service), first, last
    )
    parents = np.where(spans.parent == 0, _ROOT, np.where(spans.key[first] == spans.parent, found, _LOST))
    shared = np.flatnonzero(np.diff(spans.key) == 0) + 1
    parents[shared] = shared - 1
    return parents


def _nearest(parents: Ints, marked: Bools) -> Ints:
    """Each span if it is marked, or else its nearest marked ancestor. Spans without a parent must be."""
    found = np.where(marked, np.arange(len(parents)), parents)
    for _ in range(_JUMPS):
        if marked[found].all():
            break
        found = found[found]
    return found


def _peers(spans: Spans, parents: Ints, enters: Bools) -> Ints:
    """What each client span calls: a service that such spans are seen to reach, or else what it names."""
    answered = np.flatnonzero(enters & (parents >= 0) & (spans.kind[parents] == CLIENT))
    width = int(max(spans.peer.max(), spans.service.max())) + 2
    names = spans.service * width + spans.peer
    pairs, counts = np.unique(names[parents[answered]] * width + spans.service[answered], return_counts=True)
    reached = {pair // width: pair % width for pair in pairs[np.argsort(counts, kind="stable")].tolist()}
    distinct, places = np.unique(names, return_inverse=True)
    return np.array([reached.get(name, name % width) for name in distinct.tolist()])[places]


def _offsets(pairs: Ints, least: Ints, most: Ints) -> Ints:
    """What to add to each callee's clock. Each call allows any offset from its `least` to its `most`."""
    offsets, order = np.zeros(len(pairs), dtype=np.int64), np.argsort(pairs, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1) if len(pairs) else ():
        low, high = np.quantile(least[group], _FITTING), np.quantile(most[group], 1 - _FITTING)
        if low <= high and not low <= 0 <= high:
            offsets[group] = (low + high) // 2
    return offsets


def visits_in(given: Spans) -> tuple[Visits, Counter[str]]:
    """And how many things were left out or mended, by the words that follow their count."""
    notes, spans = Counter[str](), _distinct(given)
    notes["spans repeat others, and were left out"] = len(given.key) - len(spans.key)
    parents = _parents(spans)
    rooted = parents[_nearest(parents, parents < 0)] < 0
    if not rooted.any():
        raise InputError("No span leads back to a root, since their parents form rings; export them again.")
    notes["spans have parents that form a ring, and were left out"] = int((~rooted).sum())
    spans = Spans(*(column[rooted] for column in spans))
    parents = np.where(parents < 0, parents, (np.cumsum(rooted) - 1)[parents])[rooted]
    above, numbers, lengths = parents.clip(0), np.arange(len(parents)), spans.end - spans.start

    moves = (spans.service != spans.service[above]) | (spans.kind == CONSUMER)
    enters = (parents < 0) | moves | ((spans.kind == SERVER) & (spans.kind[above] == CLIENT))
    owners = _nearest(parents, enters)
    # A client span with nothing under it stands for the visit of a service that has no tracer.
    inner = (parents >= 0) & (enters | (spans.kind == CLIENT))
    over = _nearest(parents, enters | (spans.kind == CLIENT))[above]
    below = np.bincount(over[inner], minlength=len(parents))
    untraced = (spans.kind == CLIENT) & ~enters & (below == 0)
    services = np.where(untraced, _peers(spans, parents, enters), spans.service)

    callers = np.where(parents < 0, -1, owners[above])
    by_client = enters & (parents >= 0) & (spans.kind[over] == CLIENT) & ~enters[over] & (below[over] == 1)
    seen_as = np.where(by_client, over, numbers)
    asked, waited = spans.start[seen_as], lengths[seen_as]
    sent = (parents >= 0) & ((spans.kind == CONSUMER) | (spans.kind[above] == PRODUCER))
    foreign = np.flatnonzero(enters & (parents >= 0) & ~by_client & ~sent)
    shifts = _offsets(
        services[callers[foreign]] * (services.max() + 1) + services[foreign],
        spans.start[callers[foreign]] - spans.start[foreign],
        spans.end[callers[foreign]] - spans.end[foreign],
    )
    asked[foreign] += shifts
    skewed = by_client & (lengths <= waited) & ((spans.start < asked) | (spans.start - asked > waited))
    notes["spans come from a skewed clock, so only their lengths and order were used"] = int(
        np.count_nonzero(shifts) + skewed.sum()
    )
    kept, failed = enters | untraced, (spans.failed | spans.failed[seen_as]) > 0
    late = asked + waited - spans.end[callers] > _SLACK * lengths[callers]
    # A caller that has failed may have given up on its call.
    unawaited = kept & (callers >= 0) & (sent | (late & ~failed[callers]))
    notes["calls are not waited for, or outlive their caller, and count as arrivals of their own"] = int(
        unawaited.sum()
    )

    entries, broken = _entries(spans, parents, services, kept & (callers >= 0))
    whole = ~np.isin(spans.trace, spans.trace[broken])
    if 2 * whole[entries].sum() >= entries.sum():
        notes["traces lack a parent span, and count only toward the rate"] = len(
            np.unique(spans.trace[broken])
        )
    else:
        whole[:] = True
        notes["spans lack their parent, so their callers' own times are too long"] = int(broken.sum())
    traced = np.isin(services, spans.service[enters])
    notes["calls lack the span of the service that they reach, and give it no own time"] = int(
        (untraced & traced).sum()
    )
    places = np.cumsum(kept) - 1
    columns = (
        *(services, spans.start, lengths, np.where((callers < 0) | unawaited, -1, places[callers])),
        *(asked, waited, failed, entries | unawaited, entries, whole & ~(untraced & traced)),
    )
    return Visits(*(column[kept] for column in columns)), +notes


def _entries(spans: Spans, parents: Ints, services: Ints, called: Bools) -> tuple[Bools, Bools]:
    """The spans that begin a trace, and the others whose parent is missing.

    The first span of a trace without a root begins it, if nothing is seen to call its service. Its parent is
    then a proxy whose spans were not exported.
    """
    entries, lost = parents == _ROOT, np.flatnonzero(parents == _LOST)
    able = lost[
        ~np.isin(spans.trace[lost], spans.trace[entries]) & ~np.isin(services[lost], services[called])
    ]
    if not (entries.any() or len(able)):
        able = lost
    able = able[np.argsort(spans.start[able], kind="stable")]
    entries[able[np.unique(spans.trace[able], return_index=True)[1]]] = True
    return entries, (parents == _LOST) & ~entries
