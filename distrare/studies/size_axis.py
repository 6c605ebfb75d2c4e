"""The values that a sizing may choose from, numbered so that a higher position is more generous."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Self

from distrare.errors import InputError
from distrare.input.parameter import Parameter, read_range, value_text
from distrare.model.job import Job
from distrare.model.node import UNLIMITED
from distrare.model.unfolding import averaged
from distrare.records import record
from distrare.studies.tuning import LADDER

_PER_DECADE = 900
"""Rates and times are sized to three significant digits."""

REACH = 10**6
"""The largest whole number tried, and the largest factor on a rate or a time."""

_CLOSE = 1.0101

_SLACK = 4
"""A call that has no timeout or hedge is first given one of this many times its own length."""

_MANY_REPLICAS = 200
"""Without a range the search ends here, or at a multiple of the job's own, since more are slow to check."""

_ROOM = 1.2
"""How much more generous than the edge of stability a search starts, since runs at the edge are slow."""

_LEAN, _IDLE = 0.5, 4.0
"""Spare servers, in square roots of the offered load: with which about half of the customers wait, and
beyond which a waiting room is all but unused (Halfin and Whitt 1981)."""

_MORE_SPARE = 3
"""The largest factor on the spare servers in one step. The logarithm falls like their square."""


@record("size-axis")
class SizingAxis:
    parameter: Parameter
    lowest: int = 0
    highest: int = 0
    start: int = 0
    falling: bool = False
    """Whether less is more generous, as it always is of arrivals."""
    zero: int | None = None
    """The position that stands for a time of 0."""
    offered: float | None = None
    """Where servers are sized, those that the node's customers would keep busy."""
    least: int | None = None
    """The lean end of the user's range, if the axis goes on below it to find a cheaper proof."""
    turning: bool = False
    """Whether the answer may get worse again as the values get more generous."""

    @classmethod
    def of(cls, job: Job, parameter: Parameter, bounds: str) -> Self:
        """The values around the job's own that make a valid job, within LOW:HIGH if that is given."""
        question, continuous = job.question, parameter.dimension is not None
        # More room lets in more customers, and more time gives the count more chances.
        falling = (parameter.key == "capacity" and not question.counts_losses) or (
            parameter.is_time and question.ends_on_time
        )
        # Patient customers give up less often, and make every other event likelier.
        falling |= parameter.key in ("population", "sources", "downtime")
        falling |= parameter.key == ("patience_rate" if question.counts_abandonments else "patience")
        falling &= not (question.counts_failures and parameter.key in ("capacity", "patience"))
        falling |= parameter.key == "hedge" or (question.counts_failures and parameter.key == "patience_rate")
        axis = cls(parameter, falling=falling, turning=_may_turn(job, parameter))
        own = parameter.value_in(job)
        if parameter.call is not None:
            own = own or _SLACK * _call_time(job, parameter)
        elif parameter.is_time:
            own = own or _longest_stay(job)
        elif parameter.node is None:
            own = own or max(10, 2 * int((job.network.servers % UNLIMITED)[job.watched].sum()))
        if own is None:
            assert parameter.node is not None
            index = job.network.names.index(parameter.node)
            servers = job.network.nodes[index].servers
            slowest = float(job.network.service_rates.min())
            own = {
                "rate": slowest / 100,
                "time": 10 / slowest,
                None: max(10, 2 * servers * (servers < UNLIMITED)),
            }[parameter.dimension]
        low, high = (own / REACH, own * REACH) if continuous else (1, max(own, REACH))
        if axis.turning:
            low, high = (own / LADDER if continuous else 1), own * LADDER
        if parameter.key == "replicas":
            high = min(high, max(own * LADDER, _MANY_REPLICAS))
        from_zero = parameter.is_time and not falling
        if bounds:
            low, high = _read_bounds(parameter, bounds)
            low, from_zero = low or high / REACH, from_zero and not low
        lowest, highest = sorted(axis.position(end) for end in (low, high))
        lowest += not low <= axis.value(lowest) <= high
        highest -= not low <= axis.value(highest) <= high
        if lowest > highest:
            raise InputError(
                f"{parameter.name} is sized to three digits, and {bounds} holds no such value; widen it."
            )
        if from_zero:
            lowest -= 1
            axis = replace(axis, zero=lowest)

        def valid(position: int) -> bool:
            try:
                parameter.applied(job, axis.value(position))
            except InputError:
                return False
            return True

        start = min(max(axis.position(own), lowest), highest)
        # Rounding a rate may have crossed the edge of stability, and the given job may lie far beyond it.
        good = start if valid(start) else min(start + 1, highest)
        if not valid(good):
            while good < highest and not valid(good):
                good = min(max(axis.scaled(good, 2), good + 1), highest)
            good = min(axis.scaled(_last(valid, good, start), _ROOM), good) if valid(good) else start
        parameter.applied(job, axis.value(good))
        axis = replace(
            axis, lowest=_last(valid, good, lowest), highest=_last(valid, good, highest), start=good
        )
        return axis._from_the_lean_side(parameter.applied(job, axis.value(good)))

    def _from_the_lean_side(self, job: Job) -> Self:
        """A pool that is far too large has an answer too small to estimate, and a search needs none."""
        if self.parameter.key not in ("servers", "capacity") or self.falling or self.turning:
            return self
        index, lanes = job.network.names.index(self.parameter.node or ""), job.network.unfolded.lanes
        busy = lanes.by_node(lanes.likely_flows * lanes.means / lanes.availability)
        offered = float(averaged(job.network.nodes, busy)[index])
        idle = offered + _IDLE * (1 + math.sqrt(offered))
        if self.parameter.key == "servers":
            lean = math.ceil(offered + _LEAN * math.sqrt(offered))
            if self.lowest > idle and _more_servers_never_hurt(job):
                return replace(self, lowest=lean, start=lean, offered=offered, least=self.lowest)
            return replace(self, start=min(max(lean, self.lowest), self.start), offered=offered)
        return replace(self, start=self.lowest) if job.network.nodes[index].servers > idle else self

    def step_up(self, position: int) -> int:
        """The most generous position to try next, where that one is the most generous so far."""
        farthest = self.scaled(position, 4)
        if self.offered is None or position <= self.offered:
            return farthest
        spare = max(position - self.offered, _LEAN * math.sqrt(self.offered))
        return min(math.ceil(self.offered + _MORE_SPARE * spare), farthest)

    @property
    def sign(self) -> int:
        """-1 where less is more generous."""
        return -1 if self.falling or self.parameter.key == "arrival_rate" else 1

    def value(self, position: int) -> float:
        if not self.parameter.dimension:
            return self.sign * position
        if self.zero is not None and position <= self.zero:
            return 0.0
        decade, digits = divmod(self.sign * position, _PER_DECADE)
        return float(f"{100 + digits}e{decade - 2}")

    def position(self, value: float) -> int:
        """Of the nearest value."""
        if not self.parameter.dimension:
            return self.sign * round(value)
        if self.zero is not None and value < self.value(self.zero + 1):
            return self.zero
        if value <= 0:
            return self.lowest if self.sign > 0 else self.highest
        mantissa, decade = f"{value:.2e}".split("e")
        return self.sign * (int(decade) * _PER_DECADE + round(100 * float(mantissa)) - 100)

    def scaled(self, position: int, factor: float) -> int:
        """The position that is that many times as generous."""
        return self.position(self.value(position) * factor**self.sign)

    def coordinate(self, position: int) -> float:
        """What the logarithm of a rare event's probability is close to linear in."""
        value = self.value(position)
        return self.sign * (math.log(value) if self._logarithmic else value)

    @property
    def _logarithmic(self) -> bool:
        return self.parameter.dimension is not None and (self.falling or not self.parameter.is_time)

    def at(self, coordinate: float) -> int:
        """The position of that coordinate, rounded up for whole numbers and kept near the axis."""
        ends = self.coordinate(self.lowest) - 1, self.coordinate(self.highest) + 1
        coordinate = min(max(coordinate, ends[0]), ends[1])
        if self._logarithmic:
            return self.position(math.exp(self.sign * coordinate))
        return self.position(coordinate) if self.parameter.is_time else math.ceil(coordinate)

    def close(self, lower: int, upper: int) -> bool:
        """Whether the two are rates or times within 1% of each other."""
        less, more = sorted((self.value(lower), self.value(upper)))
        return self.parameter.dimension is not None and more <= _CLOSE * less


def _may_turn(job: Job, parameter: Parameter) -> bool:
    """Retries help a customer and load the network. Replicas share the load, but may each add a leg.

    Room and patience let more customers be served, but later, and so perhaps too late.
    """
    calls = [call for node in job.network.nodes for call in node.calls]
    if parameter.key == "replicas":
        return any(call.fan_out == "all" and parameter.node in call.to for call in calls)
    if job.question.counts_failures and parameter.key.removesuffix("_rate") in ("capacity", "patience"):
        return job.event.time is not None or any(call.timeout for call in calls)
    return parameter.call is not None


def _call_time(job: Job, parameter: Parameter) -> float:
    lanes = job.network.lanes
    places = zip(lanes.sites, lanes.call_times.tolist(), strict=True)
    own = (
        t
        for site, t in places
        if (lanes.nodes[site.lane].name, site.place) == (parameter.node, parameter.call)
    )
    return float(max(own) or lanes.stays.max())


def _longest_stay(job: Job) -> float:
    if "calls" in job.network.features:
        return float(job.network.lanes.stays[job.watched_lanes].max())
    return float((1 / job.network.service_rates)[job.watched].max())


def _more_servers_never_hurt(job: Job) -> bool:
    """In a network they may, by passing on more of a burst. So they may where they let in more customers."""
    network, question = job.network, job.question
    if len(network.nodes) > 1 or not network.is_plain or question.ends_when_empty:
        return False
    return question.counts_losses or not network.nodes[0].capacity


def _read_bounds(parameter: Parameter, bounds: str) -> tuple[float, float]:
    ends = read_range(parameter, bounds) if bounds.count(":") == 1 else []
    if not ends or not 0 < (ends[0] or ends[1] * parameter.is_time) <= ends[1]:
        raise InputError(
            f"Sizing takes a name, or a name and a range LOW:HIGH, as in {parameter.name}=10:200; "
            f"not {' to '.join(map(value_text, ends)) or bounds}."
        )
    return ends[0], ends[1]


def _last(valid: Callable[[int], bool], good: int, end: int) -> int:
    """The last valid position on the way from a valid one to `end`."""
    if valid(end):
        return end
    while abs(end - good) > 1:
        middle = (good + end) // 2
        good, end = (middle, end) if valid(middle) else (good, middle)
    return good
