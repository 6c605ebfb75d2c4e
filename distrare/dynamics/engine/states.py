"""States that can be stored and copied, and the fresh ones in which a cycle starts.

A stored state is one row of floats. It begins with its number of entries and `Engine.queues`. Then come the
entries, each a slot and a value: the age of one timed clock, the lane for which one customer is blocked, the
phase of one request, or else a number of members. A question about time keeps what it needs at the row's far
end (see `timekeeping`), and schedules, calls and the journal keep theirs in between (see `shifts`, `links`
and `pages`).

A row says nothing of the future. Loading it draws every clock's length given its age, so that the copies of
a state go their own ways.
"""

from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import ANY_LENGTH, Cycle, Engine, Net
from distrare.dynamics.engine.draws import draw, draw_under_way, first_phase
from distrare.dynamics.engine.event_list import age_of
from distrare.dynamics.engine.links import load_links, note_stored, store_links
from distrare.dynamics.engine.observers import ENTERS, observe
from distrare.dynamics.engine.pages import forget_scores, load_page, store_page
from distrare.dynamics.engine.requests import clear, count_in, line_up, put
from distrare.dynamics.engine.rules import start_services
from distrare.dynamics.engine.shifts import begin_calendar, load_calendar, store_calendar
from distrare.dynamics.engine.timekeeping import (
    load_cycle,
    load_stays,
    restart_cycle,
    store_cycle,
    store_stay,
)
from distrare.dynamics.engine.timelines import store_mark
from distrare.dynamics.moves import pick

JUST_BEGUN, UNDER_WAY, FIRING = range(3)
"""How a member of a fresh state begins."""


@helper
def _begin(chooser: Any, net: Net, engine: Engine, number: int, how: int, age: float) -> None:
    stream = net.streams[number]
    request = put(net, engine, -1, number, first_phase(chooser, net, engine, number, how), age, False)
    if request >= 0:
        entry = engine.requests[request]
        entry.length = ANY_LENGTH
        if stream.timed and how == UNDER_WAY:
            entry.age, entry.length = draw_under_way(net, engine, stream)
        if stream.followed:
            observe(engine.times, engine, request, stream.node, ENTERS)
    if how == FIRING:
        engine.status[0].firing, engine.status[0].firing_request = number, request


@helper
def begin_fresh(chooser: Any, net: Net, engine: Engine, start: Floats) -> None:
    """From one of `Cycle.starts`, whose customers are all still to be given a server."""
    clear(net, engine)
    begin_calendar(engine.shifts, net, engine)
    for group in range(len(start)):
        number, how, age, size = (
            int(start[group, 0]),
            int(start[group, 1]),
            start[group, 2],
            int(start[group, 3]),
        )
        stream = net.streams[number]
        together = (size - 1) * (size > 0 and not stream.listed and stream.phases == 1)
        count_in(net, engine, stream, 0, together)
        for _ in range(size - together):
            _begin(chooser, net, engine, number, how, age)
    for node in range(len(net.stations)):
        start_services(chooser, net, engine, node)


@helper
def load_fresh(chooser: Any, net: Net, engine: Engine, cycle: Cycle) -> None:
    restart_cycle(engine.times)
    forget_scores(engine.journal)
    begin_fresh(chooser, net, engine, cycle.starts[pick(cycle.chances, draw(engine))])


@helper
def load(net: Net, engine: Engine, row: Floats) -> None:
    clear(net, engine)
    column, stays = np.uint64(1 + len(engine.queues)), 0
    for _ in range(int(row[0])):
        slot, value = net.slots[np.uint64(row[column])], row[column + np.uint64(1)]
        stream, column = net.streams[np.uint64(slot.stream)], column + np.uint64(2)
        size, first = 1, -1
        if slot.singly:
            first = put(net, engine, -1, slot.stream, 0 if stream.timed else int(value), value, False)
        else:
            size = int(value)
            count_in(net, engine, stream, slot.phase, size)
            first = line_up(net, engine, slot.stream, size) if slot.listed else -1
        if stream.followed:
            load_stays(engine.times, row, stays, first, size)
            stays += size
    load_cycle(engine.times, row)
    load_calendar(engine.shifts, net, engine, row)
    load_links(engine.calls, row, engine.status[0].used)
    load_page(engine.journal, engine, row)


@helper
def store(net: Net, engine: Engine, row: Floats) -> None:
    """It must follow a `write_page`, and for a question about time a `stretches.look`."""
    width, now, entries, stays, stored = len(engine.queues), engine.status[0].now, 0, 0, 0
    for column in range(width):
        row[1 + column] = engine.queues[column]
    for slot in range(len(net.slots)):
        request = -1
        if net.slots[slot].listed:
            request = -1 if net.slots[slot].phase else engine.ends[np.uint64(net.slots[slot].stream), 0]
        else:
            place = np.uint64(1 + width + 2 * entries)
            row[place], row[place + np.uint64(1)] = slot, engine.members[slot]
            entries += engine.members[slot] > 0
        while request >= 0:
            entry, place = engine.requests[np.uint64(request)], np.uint64(1 + width + 2 * entries)
            number, size = entry.stream, 0
            stream = net.streams[np.uint64(number)]
            singly = net.slots[np.uint64(stream.slot)].singly
            followed = stream.followed
            while request >= 0 and engine.requests[np.uint64(request)].stream == number:
                after = engine.requests[np.uint64(request)].after
                note_stored(engine.calls, request)
                store_mark(engine.journal, row, stored, request)
                stored += 1
                if followed:
                    store_stay(engine.times, row, stays + size, request, now)
                request, size = after, size + 1
                if singly:
                    break
            row[place] = stream.slot
            row[place + np.uint64(1)] = (
                age_of(net, engine, entry) if stream.timed else entry.phase if singly else size
            )
            entries, stays = entries + 1, stays + size * stream.followed
    row[0] = entries
    store_cycle(engine.times, row)
    store_calendar(engine.shifts, engine, row)
    store_links(engine.calls, row)
    store_page(engine.journal, row)
