"""What a run writes down about itself, so that its answer can be explained.

- **Tallies**: for each node, integrals over time, such as that of its busy servers, and counts, such as that
  of the customers offered. A node's integrals are brought up to date only when it changes.
- **Scores**: the derivative of the path's log likelihood by the logarithm of each parameter (Glynn 1990).
  `methods/explaining/scores.py` says what each clock adds.
- **Delays**: a histogram of the watched customers' times.

A stored state carries its tallies and scores along, so each copy in a population knows those of its own
past. A journal that is not `on` costs a test for each event. The exact solver has None in its place.
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine.arrays import FIRES, SERVING, Engine, Net
from distrare.dynamics.laws import GUIDE, KEY_SHIFT, count_up_to

PRESENT, QUEUED, BUSY, WORKING, WORK, SERVERS, STOPPED = range(7)
LEVELS = 7
"""The tallies that are integrals over time. Servers are BUSY while a customer holds them, and WORKING only
while they serve it, not while it is blocked or makes calls. WORK is the service that they give."""
OFFERED, REFUSED, TURNED_AWAY, LEFT, FINISHED, ARRIVED, RETRIED = range(LEVELS, LEVELS + 7)
"""The counts. One who finds the node full is REFUSED, and TURNED_AWAY if it has nowhere else to go. A service
is FINISHED before its customer makes calls, and that customer has LEFT after them. Those who come from
outside have ARRIVED."""
LONGEST, BATCH, HERE, SERVED_NOW, AGES = range(LEVELS + 7, LEVELS + 12)
"""The longest service and the largest batch so far; and at present the customers, the services that have an
age, and the sum of those ages."""
TALLIES = LEVELS + 12

CLOCK, SNAPSHOT, FIRST_SCORE = range(3)
"""A *page* is a journal's figures as one row: the time, the number of the last snapshot that splitting took
of the path, the scores, and the tallies."""
OUTLASTS, EXPIRES = range(2)

HEAD = fields_of(
    "clock weighted warmed weight snapshot window turned cost reward shortest late_since late_until",
    "on weighs column least_key cost_meter spans late",
)
"""The time is `clock`. If the journal `weighs`, tallies count with the `weight` of their step of the
calendar, and `weighted` is the time so counted, of which the warm-up took `warmed`. `column` is where a
stored state has its page. `least_key` is that of the first bin of the delays. `window` to `reward` belong
to `pages.py`, and the rest to `timelines.py`."""


class Journal(NamedTuple):
    of_stream: Ints
    of_jump: Ints
    """The parameter that each belongs to, or -1."""
    signs: Floats
    """By parameter: 1 for a mean time, and -1 for a rate."""
    slopes: Floats
    """(bins, 2) what a clock adds to the score of its mean, if it OUTLASTS or EXPIRES at the bin's start."""
    head: Array
    """A single HEAD. This and all after it are working memory."""
    tallies: Floats
    levels: Floats
    """By node: what it is adding to its integrals; then since when, by both of the head's times."""
    rates: Floats
    """Those of the jumps, without any tilt."""
    scores: Floats
    older: Floats
    """The scores of the window before the present one."""
    page: Floats
    means: Floats
    """(2, parameters) the mean scores where the reward was earned, and their sums weighted by the cost."""
    delays: Floats
    """By bin, and last their sum."""
    marks: Floats
    spans: Floats
    """These two belong to `timelines.py`."""


@helper
def pass_clock(journal: Journal | None, elapsed: float, weight: float) -> None:
    if journal is not None:
        head = journal.head[0]
        if head.on:
            head.weight = weight if head.weighs else 1.0
            head.clock += elapsed
            head.weighted += elapsed * head.weight


@helper
def count(journal: Journal | None, node: int, tally: int, amount: int) -> None:
    if journal is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
        if journal.head[0].on:
            journal.tallies[np.uint64(node), tally] += amount * journal.head[0].weight


@helper
def note_largest(journal: Journal | None, node: int, tally: int, value: float) -> None:
    if journal is not None:  # noqa: SIM102
        if journal.head[0].on:
            journal.tallies[np.uint64(node), tally] = max(journal.tallies[np.uint64(node), tally], value)


@helper
def integrate(journal: Journal, net: Net, node: int) -> None:
    """Brings a node's integrals up to the present, and the scores of its jumps."""
    head, levels, station = journal.head[0], journal.levels[np.uint64(node)], net.stations[np.uint64(node)]
    for tally in range(LEVELS):
        journal.tallies[np.uint64(node), tally] += levels[tally] * (head.weighted - levels[LEVELS])
    for jump in range(station.first_jump, station.end_jump if len(journal.scores) else 0):
        parameter = journal.of_jump[jump]
        if parameter >= 0:
            hazard = journal.rates[jump] * (head.clock - levels[LEVELS + 1])
            journal.scores[parameter] += journal.signs[parameter] * hazard
    levels[LEVELS], levels[LEVELS + 1] = head.weighted, head.clock


@helper
def note_change(journal: Journal | None, net: Net, engine: Engine, number: int) -> None:
    """The node's counts or its pace may have changed."""
    if journal is not None:  # noqa: SIM102
        if journal.head[0].on:
            integrate(journal, net, number)
            node, station = engine.nodes[np.uint64(number)], net.stations[np.uint64(number)]
            levels, serving = journal.levels[np.uint64(number)], 0
            for lane in range(number * net.classes, (number + 1) * net.classes):
                for slot in range(net.streams[lane].slot, net.streams[lane].slot + net.streams[lane].phases):
                    serving += engine.members[slot]
            seats = station.servers * (1 - station.closed)
            # After a schedule has cut the servers, those in service finish.
            servers = seats if station.sharing else max(seats, node.busy)
            busy = min(node.busy, servers)
            levels[PRESENT], levels[QUEUED] = node.present, node.present - node.away - busy
            levels[BUSY], levels[WORKING] = busy, min(serving, servers) * (node.down == 0)
            levels[WORK], levels[SERVERS], levels[STOPPED] = serving * node.pace, servers, node.down
            for index in range(station.first_jump, station.end_jump if len(journal.scores) else 0):
                jump = net.jumps[index]
                pace = node.pace if jump.paced else 1.0
                journal.rates[index] = jump.rate * engine.members[jump.slot] * pace


@helper
def slope_at(journal: Journal, net: Net, stream: Any, age: float, fate: int) -> float:
    laws = net.laws
    entered = count_up_to(laws.starts, stream.law, stream.first, stream.least_key, age)
    index = stream.first + min(max(entered - 1, 0), stream.size - 2)
    low, high = laws.starts.values[index], laws.starts.values[index + 1]
    part = min(max((age - low) / (high - low), 0.0), 1.0) if high > low else 0.0
    return float(journal.slopes[index, fate] * (1 - part) + journal.slopes[index + 1, fate] * part)


@helper
def note_age(journal: Journal | None, net: Net, number: int, age: float, fate: int, sign: float) -> None:
    """A timed clock of that stream ends at that age, or with the `sign` -1 begins there."""
    if journal is not None:  # noqa: SIM102
        if len(journal.scores):
            stream, parameter = net.streams[np.uint64(number)], journal.of_stream[np.uint64(number)]
            if parameter >= 0:
                slope = slope_at(journal, net, stream, age, fate)
                journal.scores[parameter] += sign * journal.signs[parameter] * slope
            if stream.role == SERVING:
                note_largest(journal, stream.node, LONGEST, age)


@helper
def note_jump(journal: Journal | None, net: Net, index: int) -> None:
    if journal is not None:  # noqa: SIM102
        if len(journal.scores):
            parameter, jump = journal.of_jump[np.uint64(index)], net.jumps[np.uint64(index)]
            if parameter >= 0:
                journal.scores[parameter] -= journal.signs[parameter]
            stream = net.streams[np.uint64(jump.stream)]
            count(journal, stream.node, FINISHED, (jump.to == FIRES) & (stream.role == SERVING))


@helper
def note_expiry(journal: Journal | None, net: Net, entry: Any) -> None:
    if journal is not None:  # noqa: SIM102
        if len(journal.scores):
            stream = net.streams[np.uint64(entry.stream)]
            note_age(journal, net, entry.stream, entry.length, EXPIRES, 1.0)
            count(journal, stream.node, FINISHED, stream.role == SERVING)


@helper
def note_delay(journal: Journal | None, delay: float, weight: float) -> None:
    if journal is not None:  # noqa: SIM102
        if journal.head[0].on:
            key = int(np.float64(max(delay, 0.0)).view(np.int64) >> KEY_SHIFT) - journal.head[0].least_key
            journal.delays[min(max(key, 0), GUIDE - 1)] += weight
            journal.delays[GUIDE] += weight * delay
