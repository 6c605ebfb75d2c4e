"""The causes for which a watched customer can fail, in groups that are each estimated on their own.

A failure has one cause. That of a failed call is the cause for which its last attempt failed. The causes
of one kind at the replicas of a node form one group, and so do those at all its classes.

A leg also fails early if a budget or a throttle refuses its retry, because other legs have failed as well.
Several attempts that fail together are another way to the event than one leg that fails again and again.
So each cause has a further group for every call at which such a refusal may matter.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Ints
from distrare.dynamics.bins import bins_of
from distrare.model.job import Job
from distrare.model.lanes import Lanes, Site, reached
from distrare.model.memo import once_per_question
from distrare.model.node import UNLIMITED, node_of_replica
from distrare.model.words import listed, shown

LONGEST_LINE = 10**5


class FailureGroup(NamedTuple):
    words: str
    lost: Bools
    gave_up: Bools
    """These two are by lane."""
    timed_out: Bools
    """By site."""
    late: bool = False
    unwanted: bool = False
    """Whether it is that of the attempts which are cancelled because another has succeeded."""
    refusal: int = 0
    """The call that refused a retry, as `refusals_of` numbers it, or 0."""


def longest_line(lanes: Lanes, first: int) -> float:
    """Where nearly all who give up at a node have done so, if the k-th in line has waited k services."""
    own = slice(first, first + lanes.classes)
    flow, servers = float(lanes.likely_flows[own].sum()), int(lanes.servers[first])
    mean = float(lanes.likely_flows[own] @ lanes.means[own]) / flow if flow else float(lanes.means[own].max())
    servers = min(servers, int(4 * flow * mean) + LONGEST_LINE // 1000) if servers == UNLIMITED else servers
    speed, longest = servers / mean, 0
    for law in (node.patience for node in lanes.nodes[own] if node.patience):
        bins, waits = bins_of(law), np.arange(1, LONGEST_LINE) / speed
        hazards = np.where(waits < law.support[1], np.interp(waits, bins.starts, bins.hazards), 50.0)
        with np.errstate(divide="ignore"):
            flux = np.cumsum(np.log(max(flow, speed / 2) / speed / (1 + hazards))) + np.log(hazards)
        sums = np.logaddexp.accumulate(flux)
        longest = max(longest, int(np.argmax(sums > sums[-1] - 0.01)) + 1)
    return min(servers + longest, int(lanes.capacities[first]))


def _called_by_watched(job: Job) -> Bools:
    lanes, watched = job.network.lanes, job.watched_lanes & job.network.lanes.visited
    return reached(lanes.links, np.asarray(lanes.calling()[watched].any(axis=0)))


def _refusal_may_matter(lanes: Lanes, site: Site, call_time: float) -> bool:
    """A budget of k retries takes k + 1 attempts that fail together. If a leg has no more attempts than k,
    and is mostly alone, that is far rarer than its own failing, or else common enough to be met anyway.
    """
    call, node = site.call, lanes.nodes[site.lane]
    if call.attempts == 1 or not call.budget or call.throttle:
        return call.attempts > 1 and call.throttle is not None
    callers = min(node.capacity or UNLIMITED, lanes.servers[site.lane] if node.holds_server else UNLIMITED)
    callers = min(callers, lanes.populations.sum() if lanes.closed[site.lane] else UNLIMITED)
    # With hedges, one leg has several retries under way.
    if int(callers) * site.legs * (call.attempts if call.hedge else 1) <= call.budget.min:
        return False
    flow = lanes.likely_flows[lanes.node_of == lanes.node_of[site.lane]].sum()
    together = flow * call.prob * call_time + max(max(n.batch.sizes) if n.batch else 1 for n in lanes.nodes)
    return bool(call.budget.min < call.attempts or together * site.legs >= 2)


@once_per_question
def refusals_of(job: Job) -> Ints:
    """By site: a number from 1 up if the failures that follow its refused retries are told apart, or 0.

    The replicas and the classes of a node share one number for each call.
    """
    lanes, numbers = job.network.lanes, dict[tuple[str, int], int]()
    found = np.zeros(len(lanes.sites), dtype=np.int64)
    if job.question.counts_failures and lanes.sites:
        concerned = (job.watched_lanes | _called_by_watched(job)) & lanes.visited
        for index, (site, time) in enumerate(zip(lanes.sites, lanes.call_times.tolist(), strict=True)):
            if concerned[site.lane] and site.call.prob and _refusal_may_matter(lanes, site, time):
                key = node_of_replica(lanes.nodes[site.lane].name), site.place
                found[index] = numbers.setdefault(key, len(numbers) + 1)
    return found


def _refused(job: Job, groups: tuple[FailureGroup, ...]) -> Iterator[FailureGroup]:
    """For each call of `refusals_of`: those of the groups by which its attempts can fail."""
    lanes, refusals = job.network.lanes, refusals_of(job)
    homes = [site.lane for site in lanes.sites]
    for number in range(1, refusals.max(initial=0) + 1):
        own = refusals == number
        under = np.logical_or.reduce([lanes.under(lanes.sites[index]) for index in np.flatnonzero(own)])
        for group in groups:
            if ((group.lost | group.gave_up) & under).any() or (group.timed_out & (own | under[homes])).any():
                yield group._replace(refusal=number)


def _groups(job: Job) -> Iterator[FailureGroup]:
    lanes, watched = job.network.lanes, job.watched_lanes & job.network.lanes.visited
    names = np.array([node_of_replica(node.name) for node in lanes.nodes])
    nowhere, never = np.zeros(len(lanes), dtype=np.bool_), np.zeros(len(lanes.sites), dtype=np.bool_)
    if job.event.time is not None:
        yield FailureGroup("being late", nowhere, nowhere, never, late=True)
    # A watched customer fails with what it calls. It is also cancelled with an attempt that it belongs to.
    under = _called_by_watched(job) if lanes.sites else nowhere
    cancels = np.array(
        [s.call.cancel and (lanes.under(s) & watched).any() for s in lanes.sites], dtype=np.bool_
    )
    homes = np.array([site.lane for site in lanes.sites], dtype=np.int64)
    timed = np.array([bool(site.call.timeout and site.call.prob) for site in lanes.sites], dtype=np.bool_)
    timed &= ((watched | under)[homes] | cancels) & lanes.visited[homes]
    keys = [(str(names[site.lane]), site.place) for site in lanes.sites]
    for name, place in dict.fromkeys(key for key, wanted in zip(keys, timed, strict=True) if wanted):
        called = listed([shown(each) for each in lanes.sites[keys.index((name, place))].call.to])
        chosen = timed & np.array([key == (name, place) for key in keys])
        yield FailureGroup(f"timeouts of the call from {shown(name)} to {called}", nowhere, nowhere, chosen)
    losing, impatient = (
        each & (watched | under) for each in (lanes.losing, lanes.where(lambda n: n.patience))
    )
    for name in dict.fromkeys(names[losing].tolist()):
        yield FailureGroup(f"losses at {shown(name)}", losing & (names == name), nowhere, never)
    for name in dict.fromkeys(names[impatient].tolist()):
        yield FailureGroup(f"giving up at {shown(name)}", nowhere, impatient & (names == name), never)
    outer = reached(
        np.where(watched[:, None], lanes.moves, lanes.links), (lanes.arrival_rates > 0) | lanes.closed
    )
    races = np.array([bool(s.call.hedge) or s.needed < s.legs for s in lanes.sites], dtype=np.bool_)
    if (cancels & races & (outer & ~watched)[homes]).any():
        yield FailureGroup("being cancelled", nowhere, nowhere, never, unwanted=True)


@once_per_question
def failure_groups(job: Job) -> tuple[FailureGroup, ...]:
    """At least one. An attempt that is cancelled because another leg has failed may count with the first."""
    lanes = job.network.lanes
    nowhere, never = np.zeros(len(lanes), dtype=np.bool_), np.zeros(len(lanes.sites), dtype=np.bool_)
    groups = tuple(_groups(job)) or (FailureGroup("being cancelled", nowhere, nowhere, never, unwanted=True),)
    return (*groups, *_refused(job, groups))
