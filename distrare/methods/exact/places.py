"""Where each node's part stands in the engine: the tables of `states.Space` that do not grow."""

import math

import numpy as np

from distrare.arrays import Array, Bools, Ints
from distrare.dynamics.engine.arrays import CALLING, HELD, PAUSED, ROLES, SERVING, SOURCE, WAITING, Net
from distrare.dynamics.engine.call_layout import attempt_lanes
from distrare.dynamics.engine.layout import copies
from distrare.methods.exact.callers import fails_once_admitted, mere_callers
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.states import PLACE, SLOT
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.meters import OFFERED
from distrare.model.node import UNLIMITED

_MOST_RANKS = 2**18
"""For one node. With more, its parts are only found by their hash."""


def _sources(extent: Extent) -> Ints:
    """By lane."""
    lanes = extent.job.network.lanes
    return np.array([copies(lanes, lane) for lane in range(len(lanes))])


def rows_of(net: Net, extent: Extent) -> Ints:
    """The most requests in each node's part, leaving aside what calls add."""
    lanes, longest = extent.job.network.lanes, extent.longest + 1
    of_lanes = net.streams["listed"][: ROLES * len(lanes)]
    listed = of_lanes.reshape(-1, len(longest), lanes.classes).sum(axis=2) > 0
    in_line = listed[WAITING] | (listed[PAUSED] & (net.stations["preemptive"] == 1))
    seated = np.minimum(longest, net.stations["seats"])
    customers = np.where(in_line, longest, seated * listed[SERVING]) + seated.sum() * net.stations["blocks"]
    return np.asarray(customers + lanes.by_node(_sources(extent)) + 1, dtype=np.int64)


def ordered_streams(net: Net) -> Bools:
    """Those in whose lists the order matters."""
    role, stations = net.streams["role"], net.stations[net.streams["node"]]
    interrupts = stations["preemptive"] + stations["pushes_out"] > 0
    return np.asarray((net.streams["listed"] == 1) & (role <= HELD) & ((role != SERVING) | interrupts))


def awaited_streams(net: Net, job: Job) -> Bools:
    """Those whose members may be attempts."""
    return np.asarray(attempt_lanes(job.network.lanes)[net.streams["lane"]] & (net.streams["role"] <= HELD))


def minding_counts(net: Net, job: Job) -> Bools:
    """The streams of callers, and of those legs that may yet have to retry."""
    lanes, role = job.network.lanes, net.streams["role"]
    retrying = np.array([fails_once_admitted(lanes, site) for site in lanes.sites])[net.streams["site"]]
    return np.asarray((role == CALLING) | ((role > CALLING) & retrying))


def minding_inner(net: Net, job: Job) -> Bools:
    """The streams from which an attempt, or one that it makes, may yet be taken for a customer."""
    counts_customers = job.question.follows_customers or job.question.cost == OFFERED
    leading = reached(job.network.lanes.links.T, job.watched_lanes & counts_customers)
    return np.asarray(leading[net.streams["lane"]])


def _most_members(net: Net, extent: Extent) -> Ints:
    """By stream, in a state within the cuts and without a tagged customer."""
    role, node = net.streams["role"], net.streams["node"]
    longest, sources = extent.longest[node], _sources(extent)[net.streams["lane"]]
    seated = np.minimum(longest, net.stations["seats"][node])
    return np.asarray(
        np.select([role == SERVING, role <= HELD, role == SOURCE], [seated, longest, sources], 1)
    )


def places_of(net: Net, extent: Extent, rows: Ints) -> tuple[Array, Array, int]:
    """`Space.places` and `Space.slots`, and the length of `Space.ranked`."""
    nodes = net.streams["node"][net.slots["stream"]]
    order = np.argsort(nodes, kind="stable")
    slots, places = np.zeros(len(order), SLOT), np.zeros(len(rows), PLACE)
    slots["number"], slots["stream"], slots["phase"] = (
        order,
        *(net.slots[k][order] for k in ("stream", "phase")),
    )
    ends = np.searchsorted(nodes[order], np.arange(len(rows) + 1))
    places["first_slot"], places["end_slot"], places["first_row"] = (
        ends[:-1],
        ends[1:],
        np.cumsum(rows) - rows,
    )
    places["longest"], places["grouped"] = extent.longest, extent.group
    if extent.job.network.lanes.sites:
        # Where too many are in a call, it is the cut of a node that they call which has to move.
        places["first_row"], places["longest"][mere_callers(extent.job)] = -1, UNLIMITED
    places["loaded"] = places["tagged"] = places["first_rank"] = -1
    most, ordered, ranks = _most_members(net, extent), ordered_streams(net), 0
    for place in places:
        own = slots[place["first_slot"] : place["end_slot"]]
        place["counted"] = not net.streams["listed"][own["stream"]].any()
        radices = (most[own["stream"]] + 1).tolist()
        calls = (net.streams["role"][own["stream"]] >= ROLES).any()
        if not (calls or ordered[own["stream"]].any()) and math.prod(radices) <= _MOST_RANKS:
            place["first_rank"], own["stride"] = ranks, np.cumprod([1, *radices[:-1]])
            ranks += math.prod(radices)
    return places, slots, ranks
