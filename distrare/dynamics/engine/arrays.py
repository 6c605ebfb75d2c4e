"""A network as plain arrays, and the working memory of one run.

Every customer, every source and every failure switch is a member of one *stream*, which is a role at a lane.
A member that must be told apart from the others is a *request*: a row that stands in a list. It must be if
its clock has an age, if its delay is followed, or if its place in a line matters. All other members are
only counted, so a queue of a million costs no more than a queue of one.

A clock whose law has no phases is *timed*, and waits in the event list. The other clocks race as those of a
Markov chain do, and one of them firing or changing its phase is a *jump*.
"""

from typing import Any, NamedTuple, get_args

import numpy as np

from distrare.arrays import Array, Floats, Ints, unshared
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.laws import Laws
from distrare.model.features import Discipline
from distrare.model.meters import METERS

SERVING, PAUSED, WAITING, HELD, SOURCE, UP, DOWN, TURN = range(8)
"""The roles. A customer is PAUSED by pre-emption, and HELD by blocking. A stream is role * lanes + lane.
The number of members of a TURN is the place, from 1, of the next node of a round robin; or 0 at the start."""
TO_DORMANT = 4
"""Added to SOURCE or UP: the role in which that clock runs while it is dormant (see `layout.Recast`)."""
ROLES = 10
CALLING, TIMING, TRYING, HEDGING, PAUSING, TOKENS, SPENT, ROTATION = range(ROLES, ROLES + 8)
"""The roles of a call's streams, which come after those of the lanes (see `call_layout`). A caller is
CALLING, and an attempt's deadline is TIMING. A leg is TRYING unless its timer runs. The rest only hold a
number."""

OUT, LOST = -1, -2
"""In place of a lane."""
FIRES = -1
"""In place of the phase after a jump."""
NEW = -1.0
"""The age of a clock that is not known to outlast any time."""
STOPPED, UNDRAWN, BEHIND = -1, -2, -3
"""In place of a clock's place in the event list. One that is BEHIND runs, but is not its node's next."""
GIVEN_AGE, ANY_LENGTH = -1.0, -2.0
"""In place of a length that is still to be drawn: given that the clock has reached its age, or regardless."""

STREAM = fields_of(
    "fixed",
    "role lane node slot phases varies listed home followed timed paced "
    "law first size least_key fresh keeps alike rank hands_over then present busy site",
)
"""From `slot` on it has one slot for each phase. It `varies` if its members bear on its node's rates. The
requests of a `listed` stream stand in the list `home`. A `paced` clock runs in its node's virtual time.
`law` to `least_key` are as in `clocks.STREAM`. At `fresh`, the options say where its laws of a first phase
begin: that of a new clock, at a random time, and just after firing. It `keeps` its phase on firing, and its
requests are `alike` if any may stand for all. Among clocks that are due together, the least `rank` wins.
A service `hands_over` if the next in line can simply take its place when it ends. A source or a switch
`then` joins that stream, after it has fired. Its members are `present` if they are customers, and `busy` if
they hold a server. `site` is the call that it belongs to, or the first that follows its service, or -1. The
`fresh` of a CALLING stream is its site's `choice`. A timed clock that always takes the same time has that as
`fixed`, and any other has -1."""
SLOT = fields_of("", "stream phase listed singly gauge weight")
"""One phase of a stream. A stored state has its members `singly`, or else only says how many there are. Each
member adds `weight` to the entry `gauge` of `Engine.queues`, if any."""
JUMP = fields_of("rate", "stream slot phase to paced")
LANE = fields_of(
    "lost", "node rank passes watched counted losing route routes spill spills ranks turn batch batches"
)
"""`route`, `spill` and `batch` are its first options, and `ranks` that of a dispatch to the shortest, or
-1. `turn` is the stream of its round robin, or -1. `lost` is the chance that one who finds the node full is
lost. `losing` says whether the meters count those who are lost or give up there."""
STATION = fields_of(
    "",
    "servers seats closed capacity blocks pushes_out ordered paced first_jump end_jump speed "
    "speeds admit admits " + " ".join(get_args(Discipline)),
)
"""`seats` is how many may be served at once, and it is `closed` while a schedule leaves it no server. It is
`ordered` if the classes wait in one line, and `paced` if it has paced clocks. `speed` and `admit` are the
first points of those tables, and each is followed by their number. Each discipline has a flag of its own
name."""

REQUEST = np.dtype(
    [(name, np.float64) for name in ("age", "born", "length", "log_ratio")]
    + [(name, np.int32) for name in ("stream", "phase", "home", "place", "pending", "before", "after")],
    align=True,
)
"""A row fills one cache line. A running clock is due at `born` + `length`, and any other has an `age`.
`log_ratio` is the part of the run's log likelihood ratio that holds only if the clock expires. It is
`pending` while it is listed in `Engine.undrawn`. The phase of one who is HELD is the lane that it waits
for."""
NODE = fields_of("pace work since", "present busy away down turned changed first")
"""Its virtual time was `work` at the time `since`, and advances at `pace`. Those who are `away` are callers
without a server. `turned` is the last trip on which it was found full, and is negative if that was for the
second time. `first` is the request whose paced clock is in the event list, or -1."""
STATUS = np.dtype(
    [
        ("key", np.uint64),
        *fields_of(
            "now log_ratio hazard",
            "total count out_of_room requests used free trips clocks vacant undrawn changed loaded "
            "firing firing_request rarity",
        ).descr,
    ],
    align=True,
)
"""`hazard` is what the race has still to run through before its next jump. A run that is `out_of_room` is
void. `free` starts the list of vacant rows under `used`. The top of the event list is `vacant` once it has
fired. `undrawn` and `changed` are the lengths of those lists, and a state that was just `loaded` has changed
everywhere. `firing` is the stream of a source whose arrival is due at once, or -1. `rarity` adds up that
of the moves made under a tilt."""


class Net(NamedTuple):
    level: int
    quiet_total: int
    quiet_count: int
    """These three are as in `Problem`."""
    streams: Array
    slots: Array
    jumps: Array
    lanes: Array
    stations: Array
    options: Ints
    """Every discrete choice of the network, laid end to end..."""
    chances: Floats
    """...and the probability of each."""
    points: Floats
    """The count and the value at each point of the nodes' tables."""
    laws: Laws
    spans: Floats
    """By bin: the running sum of its chance times its longest time."""
    tie: float
    """Events this close together are simultaneous."""
    epoch: float
    """Time is set back to 0 once it has passed this, so that short times keep their digits."""
    classes: int
    queues: int
    """The length of `Engine.queues`."""


class Cycle(NamedTuple):
    """What ends a cycle, how the next one starts, and which meter is the reward."""

    ends_at_level: bool
    ends_when_quiet: bool
    starts: Floats
    """(starts, groups, 4) for each group of like members: its stream, how it begins, its age and its size."""
    chances: Floats
    reward: int


class Engine(NamedTuple):
    status: Array
    """A single STATUS."""
    meters: Floats
    queues: Ints
    """By lane. Then come the gauges: whether a node is down, how active its sources are, and the tokens that
    a throttle lacks. With schedules the last is the step."""
    nodes: Array
    members: Ints
    """By slot."""
    requests: Array
    ends: Ints
    """(streams, 2) the first and the last request of each list."""
    due: Floats
    owners: Ints
    """These two are the event list: a heap of times, with infinity after its end, and their requests."""
    undrawn: Ints
    """The requests whose clocks have started since the last event was scheduled."""
    changed: Ints
    """The nodes whose rates may have changed since then."""
    jump_rates: Floats
    rates: Floats
    """A binary tree of sums over the nodes, with its root at 1: the rate of jumps, and the tilt's excess."""
    times: Any = None
    nearness: Any = None
    """A `Timekeeping` and a `Nearness`, if the question is about time. With calls the second is a
    `Foresight`."""
    calls: Any = None
    """A `links.Calls`, if the network has calls or the question is `failure`."""
    shifts: Any = None
    """A `shifts.Shifts`, if the job has schedules."""
    journal: Any = None
    """A `journal.Journal`, in plain runs and populations."""


def new_engine(net: Net, room: int, key: np.uint64) -> Engine:
    """With room for that many requests."""
    nodes, status = len(net.stations), unshared(1, STATUS)
    ends = unshared((len(net.streams), 2), np.int64)
    status["key"], ends[:] = key, -1
    return Engine(
        status,
        unshared(METERS),
        unshared(net.queues, np.int64),
        unshared(nodes, NODE),
        unshared(len(net.slots), np.int64),
        unshared(room, REQUEST),
        ends,
        unshared(room + 2),
        unshared(room + 2, np.int64),
        unshared(room, np.int64),
        unshared(nodes, np.int64),
        unshared(len(net.jumps)),
        unshared((2 << (nodes - 1).bit_length(), 2)),
    )
