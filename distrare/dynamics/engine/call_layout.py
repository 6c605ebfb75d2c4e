"""From a job's calls to their streams, which follow those of the lanes, and to the arrays of `links`."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Bools, Floats, Ints, unshared
from distrare.dynamics.engine import links
from distrare.dynamics.engine.arrays import (
    CALLING,
    HEDGING,
    PAUSING,
    ROLES,
    ROTATION,
    SPENT,
    TIMING,
    TOKENS,
    TRYING,
)
from distrare.dynamics.engine.links import Calls
from distrare.model.call import TOKEN_PARTS, Call, Throttle
from distrare.model.distributions import Deterministic, Distribution
from distrare.model.lanes import Lanes, Site, reached

_MOST_STEPS = 64
"""Of a throttle's gauge."""


class Pause(Distribution):
    """A back-off: a time of another law, multiplied and then cut."""

    law: Distribution
    factor: float
    longest: float | None

    @property
    def mean_time(self) -> float:
        """No more than a bound, if times are cut."""
        return min(self.factor * self.law.mean_time, self.longest or math.inf)

    @property
    def squared_variation(self) -> float:
        return self.law.squared_variation

    @property
    def support(self) -> tuple[float, float]:
        low, high = self._changed(np.array(self.law.support)).tolist()
        return low, high

    def _changed(self, times: Floats) -> Floats:
        return np.asarray(np.minimum(self.factor * times, self.longest or math.inf))

    def time_at(self, hazard: Floats) -> Floats:
        return self._changed(self.law.time_at(hazard))

    def atoms(self) -> tuple[float, ...] | None:
        atoms = self.law.atoms()
        return None if atoms is None else tuple(self._changed(np.array(atoms)).tolist())

    def atom_weights(self) -> tuple[float, ...] | None:
        return self.law.atom_weights()

    def corners(self) -> Floats:
        return self.law.corners()


class CallStream(NamedTuple):
    role: int
    site: int
    lane: int
    law: Distribution | None = None
    """A back-off without one takes no time."""
    steps: int = 0
    """The top of its gauge, if it has one."""


def _pauses(call: Call) -> list[Distribution | None]:
    """After each attempt. The last serves for all the later ones."""
    if call.backoff is None:
        return [None]
    powers = range(1 if call.backoff_multiplier == 1 else call.attempts - 1)
    mean = call.backoff.mean_time
    factors = [min(max(call.backoff_multiplier**power, 1e-90 / mean), 1e90 / mean) for power in powers]
    return [Pause(law=call.backoff, factor=factor, longest=call.max_backoff) for factor in factors]


def _gauge_steps(throttle: Throttle) -> int:
    return min(math.ceil(throttle.max_tokens), _MOST_STEPS)


def _streams_of(index: int, site: Site, classes: int) -> Iterator[CallStream]:
    """The first class has those that all share."""
    call, stream = site.call, functools.partial(CallStream, site=index, lane=site.lane)
    if call.timeout:
        yield stream(TIMING, law=Deterministic(value=call.timeout))
    if call.attempts > 1:
        yield stream(TRYING)
        yield from (stream(PAUSING, law=law) for law in _pauses(call))
        if call.hedge:
            yield stream(HEDGING, law=Deterministic(value=call.hedge))
    yield stream(CALLING)
    if not site.lane % classes:
        if call.throttle:
            yield from (stream(TOKENS), stream(SPENT, steps=_gauge_steps(call.throttle)))
        if call.dispatch == "round-robin":
            yield from (stream(ROTATION) for _ in site.targets)


@functools.lru_cache(maxsize=8)
def call_streams(lanes: Lanes) -> tuple[CallStream, ...]:
    """A site's streams are side by side, each before those of the requests that await its members."""
    return tuple(each for n, site in enumerate(lanes.sites) for each in _streams_of(n, site, lanes.classes))


def attempt_lanes(lanes: Lanes) -> Bools:
    """Those at which a customer may be an attempt."""
    return reached(lanes.moves, lanes.called)


def plain_causes(lanes: Lanes) -> int:
    return timeouts_of(lanes, len(lanes.sites))


def timeouts_of(lanes: Lanes, site: int) -> int:
    """The number of that cause."""
    return 2 + 2 * len(lanes) + site


def _limit_retries(row: Array, call: Call, shared: int) -> None:
    if call.throttle:
        row["most_tokens"] = round(call.throttle.max_tokens * TOKEN_PARTS)
        row["ratio"], row["steps"] = (
            round(call.throttle.token_ratio * TOKEN_PARTS),
            _gauge_steps(call.throttle),
        )
    row["account"] = shared if call.budget and call.attempts > 1 else -1
    if call.budget:
        row["share"], row["least"] = call.budget.share, call.budget.min


def _tables(lanes: Lanes, choices: list[int]) -> tuple[Array, Array]:
    numbers: dict[tuple[int, int], list[int]] = {}
    for number, stream in enumerate(call_streams(lanes), ROLES * len(lanes)):
        numbers.setdefault((stream.site, stream.role), []).append(number)
    rows, targets = np.zeros(len(lanes.sites), links.SITE), list[tuple[int, ...]]()
    own = {"calling": CALLING, "timing": TIMING, "trying": TRYING, "hedging": HEDGING, "pausing": PAUSING}
    for index, (row, site) in enumerate(zip(rows, lanes.sites, strict=True)):
        call, calls = site.call, len(lanes.nodes[site.lane].calls)
        shared = index - calls * (site.lane % lanes.classes)
        for key, role in (own | {"tokens": TOKENS, "spent": SPENT}).items():
            row[key] = numbers.get((index if key in own else shared, role), [-1])[0]
        row["pauses"], row["cause"] = len(numbers.get((index, PAUSING), ())), timeouts_of(lanes, index)
        row["lane"], row["last"], row["choice"] = site.lane, index - site.place + calls - 1, choices[index]
        row["target"], row["targets"], row["legs"] = len(targets), len(site.targets), site.legs
        row["needed"], row["attempts"], row["cancel"] = site.needed, call.attempts, call.cancel
        _limit_retries(row, call, shared)
        turns = numbers.get((shared, ROTATION), [-1] * len(site.targets))
        for replicas, turn in zip(site.targets, turns, strict=True):
            size = len(replicas)
            looks = min(call.choices or size, size) if call.dispatch == "shortest" else 1
            targets.append((replicas[0], size, call.legs_to(size), call.fan_out is not None, looks, turn))
    return rows, np.array(targets, dtype=links.TARGET)


def calls_of(lanes: Lanes, choices: list[int], refusals: Ints | None = None) -> Calls:
    """Without working memory. `choices` and `refusals` are by site; see `failures.refusals_of`."""
    none, plain = np.zeros(0, dtype=np.int64), plain_causes(lanes)
    sites, targets = _tables(lanes, choices)
    sites["refusal"] = 0 if refusals is None else plain * refusals
    rewarded = np.ones(plain + sites["refusal"].max(initial=0))
    return Calls(sites, targets, rewarded, plain, none, none, none, none, none)


def with_memory(calls: Calls, room: int, column: int) -> Calls:
    """For that many requests, whose links begin at that column of a stored state."""
    books, replicas = unshared(1, links.BOOKS), int(calls.targets["replicas"].max(initial=0))
    deck = unshared(replicas, np.int64)
    books["head"], books["column"], deck[:] = -1, column, np.arange(replicas)
    budgets = int(calls.sites["account"].max(initial=-1)) + 1
    return calls._replace(
        books=books,
        links=unshared(room, links.LINK),
        accounts=unshared(2 * budgets, np.int64),
        deck=deck,
        drawn=unshared(max(room, replicas), np.int64),
    )
