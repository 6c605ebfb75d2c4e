"""What `foresight` knows of a job, and where it keeps its values."""

from typing import NamedTuple

from distrare.arrays import Array, Floats, Ints
from distrare.dynamics.clocks import fields_of

ANY, OWN = 2, 3
CHANNELS = 4

STOP = fields_of(
    "own least repair servers slowness idle_pace per_place per_waiting per_time",
    "entry holds deals group site sites first_edge edges",
)
"""By lane: its own mean service, the least that is expected to remain of one, the mean repair, its servers
at full strength, and the factor by which it runs slow. Each busy server adds `idle_pace` to a newcomer's
wait, so that a pool shows its filling before anybody waits. One customer is worth `per_place` toward a loss
and `per_waiting` toward giving up, and a unit of time `per_time` toward a timeout. `group` is the lane of its
first replica."""
PLAN = fields_of("chance timeout hedge pause longest", "exposes refuses")
"""By site. A time that it lacks is huge. It `exposes` watched customers if its timeout cancels them. If it
`refuses`, what is sought is a retry that its budget or its throttle does not allow."""


class Foresight(NamedTuple):
    scales: Array
    """A single `nearness.SCALES`."""
    stops: Array
    plans: Array
    order: Ints
    """The lanes, each after those that it calls and those that its edges lead to."""
    edges: Ints
    chances: Floats
    """By edge. That of an overflow is 0."""
    sought: Floats
    """By cause: 1 or 0."""
    values: Floats
    """Scratch, as are the rest: (channels, requests)."""
    fresh: Floats
    """(channels, lanes) for one who comes to the lane now..."""
    counted: Floats
    """...the part of that time which counts toward its delay..."""
    worst: Floats
    total: Floats
    """...and by `group`, the largest and the sum over the replicas."""
    sorting: Floats
    found: Floats
    """The largest value of a watched customer in each channel. Then come the value, the lane and the slope of
    the queue that does most for the nearness, and last what `value_limit` has found."""


STEEPEST, LANE, SLOPE, SPENT, FAILING, BEFORE = range(CHANNELS, CHANNELS + 6)
FOUND = CHANNELS + 6
