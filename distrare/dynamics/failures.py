"""The causes for which a watched customer can fail, in groups that are each estimated on their own.

A failure has one cause. That of a failed call is the cause for which its last attempt failed. The causes
of one kind at the replicas of a node form one group, and so do those at all its classes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools
from distrare.dynamics.bins import bins_of
from distrare.model.job import Job
from distrare.model.lanes import Lanes, reached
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


def _groups(job: Job) -> Iterator[FailureGroup]:
    lanes, watched = job.network.lanes, job.watched_lanes & job.network.lanes.visited
    names = np.array([node_of_replica(node.name) for node in lanes.nodes])
    nowhere, never = np.zeros(len(lanes), dtype=np.bool_), np.zeros(len(lanes.sites), dtype=np.bool_)
    if job.event.time is not None:
        yield FailureGroup("being late", nowhere, nowhere, never, late=True)
    # A watched customer fails with what it calls. It is also cancelled with an attempt that it belongs to.
    under = reached(lanes.links, np.asarray(lanes.calling()[watched].any(axis=0))) if lanes.sites else nowhere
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
    return tuple(_groups(job)) or (FailureGroup("being cancelled", nowhere, nowhere, never, unwanted=True),)
