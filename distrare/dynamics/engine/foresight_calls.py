"""The values of attempts, legs and calls in each channel of `foresight`."""

from math import ceil
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import HEDGING, PAUSING, Engine, Net
from distrare.dynamics.engine.event_list import age_of
from distrare.dynamics.engine.foresight_arrays import (
    ANY,
    BEFORE,
    FAILING,
    OWN,
    SPENT,
    Foresight,
)
from distrare.dynamics.engine.nearness import USUAL
from distrare.dynamics.engine.retries import budget_of, tokens_lacking
from distrare.model.call import TOKEN_PARTS

_NEVER = 1e150
_MOST_RANKED = 8
"""Of the attempts that must fail to use up a limit. Any further ones are taken to be new."""
_AT_ONCE = 0.75
"""A budget is used up by attempts that fail at the same time, so the least advanced has this weight."""


@helper
def _largest(values: Floats, size: int, rank: int) -> tuple[float, float]:
    """Among the first `size` values: the sum of the `rank` largest, and the least of those."""
    total, best = 0.0, 0.0
    for place in range(min(rank, size)):
        best = values[place]
        for index in range(place + 1, size):
            if values[index] > best:
                best, values[index] = values[index], best
        total += best
    return total, best


@helper
def of_call(sight: Foresight, channel: int, site: Any, legs: int, spare: int) -> float:
    """From those of its open legs, in `sorting`. It ends, or fails, with one more of them than the
    `spare`."""
    total, least = _largest(sight.sorting, legs, spare + 1)
    allowed = site.legs - site.needed
    return least if channel < ANY else float((allowed - spare + total) / (allowed + 1))


@helper
def _of_new_attempt(sight: Foresight, channel: int, site: Any, plan: Any, time: float, value: float) -> float:
    """`time` and `value` are those of its lane."""
    if channel < ANY:
        return value
    return max(value, min(time / plan.timeout, 1.0) * (sight.sought[site.cause] if channel == OWN else 1.0))


@helper
def _at_target(sight: Foresight, channel: int, site: Any, target: Any) -> float:
    """A leg may meet the worst replica, unless dispatch or a quorum lets it go round that one."""
    if target.choices > 1 or (target.pinned and site.needed < site.legs):
        return float(sight.total[channel, target.lane] / target.replicas)
    return float(sight.worst[channel, target.lane])


@helper
def _attempts_to(
    sight: Foresight, engine: Engine, channel: int, index: int, first: int
) -> tuple[float, float]:
    """A new attempt's value in that channel and in ANY. `first` is its destination, as in a link."""
    site, plan = engine.calls.sites[np.uint64(index)], sight.plans[np.uint64(index)]
    if first >= 0:
        time, value, risk = sight.fresh[USUAL, first], sight.fresh[channel, first], sight.fresh[ANY, first]
    else:
        target = engine.calls.targets[np.uint64(-1 - first)]
        time, value = _at_target(sight, USUAL, site, target), _at_target(sight, channel, site, target)
        risk = _at_target(sight, ANY, site, target)
    return (
        _of_new_attempt(sight, channel, site, plan, time, value),
        _of_new_attempt(sight, ANY, site, plan, time, risk),
    )


@helper
def _attempts_allowed(net: Net, engine: Engine, channel: int, site: Any) -> int:
    if channel == OWN and site.refusal:
        return int(site.attempts)  # A failure with fewer has another cause.
    throttled = site.tokens >= 0 and 2 * (tokens_lacking(net, engine, site) + TOKEN_PARTS) >= site.most_tokens
    return 1 if throttled else int(site.attempts)


@helper
def value_limit(net: Net, engine: Engine, sight: Foresight, index: int) -> None:
    """Finds how much of a site's limit on retries is SPENT, how near the attempts are to FAILING that would
    spend the rest, and the part of those that may fail BEFORE the leg which is refused sets out.

    Of a budget and a throttle, the one that lacks fewer failures counts.
    """
    site, links = engine.calls.sites[np.uint64(index)], engine.calls.links
    lacking, whole, at_once = _NEVER, _NEVER, 0.0
    if site.tokens >= 0:
        # One more than it takes at the least, since a success may come in between.
        whole = site.most_tokens / (2 * TOKEN_PARTS) + 1
        lacking = whole - tokens_lacking(net, engine, site) / TOKEN_PARTS
    if site.account >= 0:
        allowed, retries = budget_of(engine.calls, site)
        if allowed + 1 - retries < lacking:
            lacking, whole, at_once = allowed + 1.0 - retries, allowed + 1.0, _AT_ONCE
    new, size, needed = _attempts_to(sight, engine, ANY, index, -1 - site.target)[1], 0, max(ceil(lacking), 1)
    for number in range(site.trying, site.calling):
        leg = engine.ends[np.uint64(number), 0]
        while leg >= 0:
            link = links[np.uint64(leg)]
            # A retry holds its part of a budget already.
            if link.child >= 0 and (link.second == 1 or not at_once):
                sight.sorting[size], size = max(sight.values[ANY, np.uint64(link.child)], new), size + 1
            leg = engine.requests[np.uint64(leg)].after
    ranked = min(needed, size, _MOST_RANKED)
    total, least = _largest(sight.sorting, size, ranked)
    mean, least = (total + (needed - ranked) * new) / needed, least if ranked == needed else new
    sight.found[SPENT] = (1 - at_once) * (1 - max(lacking, 1.0) / whole)
    sight.found[FAILING] = mean + at_once * (least - mean)
    sight.found[BEFORE] = 0.0 if at_once else 1 - 1 / needed


@helper
def _of_refusal(sight: Foresight, own: float) -> float:
    """For a leg whose attempt has that value, after `value_limit`."""
    spent, before = sight.found[SPENT], sight.found[BEFORE]
    return float((spent + (1 - spent) * min(before + (1 - before) * own, sight.found[FAILING])) * (own > 0))


@helper
def of_new_call(net: Net, engine: Engine, sight: Foresight, channel: int, index: int) -> float:
    site, plan = engine.calls.sites[np.uint64(index)], sight.plans[np.uint64(index)]
    attempts = _attempts_allowed(net, engine, channel, site)
    for number in range(site.targets):
        value, risk = _attempts_to(sight, engine, channel, index, -1 - site.target - number)
        sight.sorting[number] = (
            min(value, plan.longest)
            if channel < ANY
            else _of_refusal(sight, value)
            if channel == OWN and plan.refuses
            else (value + (attempts - 1) * risk) / attempts * (value > 0)
        )
    spare = (site.legs - site.needed) * site.targets // site.legs
    total, least = _largest(sight.sorting, site.targets, spare + 1)
    return least if channel < ANY else float(total / (spare + 1))


@helper
def value_deadlines(net: Net, engine: Engine, sight: Foresight, channel: int, index: int) -> None:
    site, plan, links = (
        engine.calls.sites[np.uint64(index)],
        sight.plans[np.uint64(index)],
        engine.calls.links,
    )
    request = engine.ends[np.uint64(site.timing), 0] if site.timing >= 0 else -1
    while request >= 0:
        entry, link = engine.requests[np.uint64(request)], links[np.uint64(request)]
        age, value = age_of(net, engine, entry), sight.values[channel, np.uint64(link.child)]
        if channel >= ANY:
            time = age + sight.values[USUAL, np.uint64(link.child)]
            value = _of_new_attempt(sight, channel, site, plan, time, value)
            if site.cancel and plan.exposes:
                sight.found[channel] = max(sight.found[channel], value)
        elif age + value > plan.timeout:
            above, retry = links[np.uint64(link.parent)], 0.0
            if site.trying >= 0 and above.second < site.attempts:
                retry = plan.pause + _attempts_to(sight, engine, channel, index, above.first)[0]
            value = min(value, plan.timeout - age + retry)
        sight.values[channel, np.uint64(request)], request = value, entry.after


@helper
def _of_leg(
    net: Net, engine: Engine, sight: Foresight, channel: int, index: int, leg: int, role: int
) -> float:
    site, plan, links = (
        engine.calls.sites[np.uint64(index)],
        sight.plans[np.uint64(index)],
        engine.calls.links,
    )
    link = links[np.uint64(leg)]
    new, new_risk = _attempts_to(sight, engine, channel, index, link.first)
    time, progress, last, child = _NEVER, float(link.second), 0.0, link.child
    while child >= 0:
        value, risk = sight.values[channel, np.uint64(child)], sight.values[ANY, np.uint64(child)]
        time, progress, last = min(time, value), progress + risk - 1, value - risk
        child = links[np.uint64(child)].after
    if channel < ANY:
        if role in (HEDGING, PAUSING):
            timer = plan.hedge if role == HEDGING else plan.pause
            time = min(time, max(timer - age_of(net, engine, engine.requests[np.uint64(leg)]), 0.0) + new)
        return time
    if channel == OWN and plan.refuses:
        own = sight.values[OWN, np.uint64(link.child)] if link.child >= 0 else new
        return _of_refusal(sight, own * (link.second < site.attempts))
    attempts = max(_attempts_allowed(net, engine, channel, site), link.second + (role == PAUSING))
    to_come = attempts - link.second
    progress += to_come * new_risk + (new - new_risk if to_come else last)
    return float(progress / attempts * (new > 0))


@helper
def value_legs(net: Net, engine: Engine, sight: Foresight, channel: int, index: int) -> None:
    site = engine.calls.sites[np.uint64(index)]
    for number in range(site.trying, site.calling if site.trying >= 0 else -1):
        request = engine.ends[np.uint64(number), 0]
        while request >= 0:
            value = _of_leg(net, engine, sight, channel, index, request, net.streams[np.uint64(number)].role)
            sight.values[channel, np.uint64(request)] = value
            request = engine.requests[np.uint64(request)].after
