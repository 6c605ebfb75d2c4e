"""The paths of one cause taken together: their share of the event, their mean course, and a sentence."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.engine import journal as tally
from distrare.dynamics.engine.arrays import CALLING, HELD, PAUSED, PAUSING, SERVING, TIMING, WAITING, Net
from distrare.dynamics.time_scales import time_scales
from distrare.methods.explaining import causes
from distrare.methods.explaining.causes import Cause, CauseFinder, Path
from distrare.model.job import Job
from distrare.model.node import node_of_replica
from distrare.model.units import time_words
from distrare.model.words import listed
from distrare.records import record

_BEFORE = np.append(0.0, np.geomspace(0.1, 1e8, 181))
"""The times before the event at which paths are averaged, in mean times between the network's events."""
_POINTS, _MOST_NODES, _MOST_SPANS = 24, 6, 30
_NOTABLE = 1.1
"""A smaller factor on the arrivals or the services is not worth a mention."""
_DOINGS = {
    WAITING: "waits",
    SERVING: "is served",
    PAUSED: "is interrupted",
    HELD: "is blocked",
    CALLING: "calls",
    TIMING: "tries",
    PAUSING: "backs off",
}
LOG_TIME, LOG_SIZE, COUNT, OFFERED, USUALLY_OFFERED, WORK, USUAL_WORK = range(7)


@record("story")
class Story:
    """Sums over paths, each weighted by the reward that it stands for."""

    kind: str
    node: str
    weight: float
    figures: Floats
    felt_at: dict[str, float]
    queues: dict[str, Floats]
    """By node, at the times `_BEFORE`."""
    offered: Floats
    """The customers offered since those times where they piled up, over their usual rate."""
    timeline: tuple[dict[str, Any], ...]
    """Of one customer, drawn by weight: the one with the least `lot`."""
    lot: float

    @classmethod
    def sudden(cls, weight: float) -> "Story":
        return cls(causes.SUDDEN, "", weight, np.zeros(7), {}, {}, np.zeros(len(_BEFORE)), (), math.inf)

    def merge(self, other: "Story") -> "Story":
        first = min(self, other, key=lambda story: story.lot)
        return replace(
            first,
            weight=self.weight + other.weight,
            figures=self.figures + other.figures,
            felt_at=_added(self.felt_at, other.felt_at),
            queues=_added(self.queues, other.queues),
            offered=self.offered + other.offered,
        )

    def weighted(self, factor: float) -> "Story":
        return replace(
            self,
            weight=factor * self.weight,
            figures=factor * self.figures,
            felt_at={name: factor * each for name, each in self.felt_at.items()},
            queues={name: factor * each for name, each in self.queues.items()},
            offered=factor * self.offered,
            lot=self.lot / factor,
        )


def _added(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    return {name: one.get(name, 0.0) + other.get(name, 0.0) for name in one | other}


def times_before(given: Job) -> Floats:
    return np.asarray(_BEFORE / time_scales(given).event_rate)


def story_of(job: Job, net: Net, finder: CauseFinder, path: Path, before: Floats, lot: float) -> Story:
    """Of weight 1. `lot` is an exponential variate."""
    cause, names = finder.cause_of(path), [node_of_replica(name) for name in job.network.names]
    back, time = path.times[-1] - path.times[::-1], max(float(path.times[-1] - path.times[0]), 1e-300)
    queues: dict[str, Floats] = {}
    for name, present in zip(names, path.tallies[::-1, :, tally.HERE].T, strict=True):
        queues[name] = queues.get(name, 0.0) + np.interp(before, back, present)
    counts, flow = (
        path.tallies[::-1, cause.felt_at, tally.OFFERED],
        max(finder.flows[cause.felt_at], 1e-300),
    )
    offered = np.interp(before, back, counts[0] - counts) / flow + (before - time).clip(0)
    gained = path.tallies[-1, cause.node] - path.tallies[0, cause.node]
    figures = (
        *(math.log(time), math.log(cause.size), cause.number),
        *(counts[0] - counts[-1], flow * time),
        *(gained[tally.WORK], gained[tally.FINISHED] * finder.means[cause.node]),
    )
    timeline = _timeline(job, net, path)
    felt_at = {names[cause.felt_at]: 1.0}
    lot = lot if timeline else math.inf
    return Story(
        cause.kind, names[cause.node], 1.0, np.array(figures), felt_at, queues, offered, timeline, lot
    )


def _timeline(job: Job, net: Net, path: Path) -> tuple[dict[str, Any], ...]:
    found = []
    for number, start, end in path.spans.tolist():
        stream = net.streams[int(number)]
        if doing := _DOINGS.get(int(stream["role"])):
            node = job.network.names[stream["node"]]
            call = job.network.lanes.sites[stream["site"]].call if stream["role"] >= CALLING else None
            if call and doing == "tries" and end - start >= (call.timeout or 0.0) * (1 - 1e-6):
                doing = "times out"
            to = listed(call.to) if call else None
            found.append({"node": node, "doing": doing, "to": to, "from": start, "until": end})
    longest = sorted(found, key=lambda span: span["from"] - span["until"])[:_MOST_SPANS]
    return tuple(sorted(longest, key=lambda span: (round(span["from"] / path.life, 6), -span["until"])))


def told(story: Story, given: Job, before: Floats) -> dict[str, Any]:
    """In JSON's types, without its share."""
    if story.kind == causes.SUDDEN:
        sentence = "It comes straight from an ordinary state, within a few events."
        return {"kind": story.kind, "node": None, "sentence": sentence, "course": None, "timeline": []}
    figures, felt_at = story.figures / story.weight, max(story.felt_at, key=story.felt_at.__getitem__)
    times = np.linspace(0.0, 1.5 * math.exp(figures[LOG_TIME]), _POINTS + 1)
    queues = {name: np.interp(times, before, each / story.weight) for name, each in story.queues.items()}
    shown = sorted(queues, key=lambda name: -np.ptp(queues[name]))[:_MOST_NODES]
    load = np.diff(np.interp(times, before, story.offered / story.weight)) / times[1]
    course = {
        "time_before": times.tolist(),
        "customers": {name: each.tolist() for name, each in queues.items() if name in shown and each.any()},
        "load_at": felt_at,
        "load": load.tolist(),
    }
    cause = Cause(story.kind, 0, 0, math.exp(figures[LOG_SIZE]), figures[COUNT])
    sentence = _sentence(cause, story.node, felt_at, figures, given)
    own = {"kind": story.kind, "node": story.node, "sentence": sentence}
    return own | {"course": course, "timeline": list(story.timeline)}


def _factor(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _sentence(cause: Cause, node: str, felt_at: str, figures: Floats, given: Job) -> str:
    def span(time: float) -> str:
        return time_words(time, given.time_unit, 2) if given.time_unit else f"{_factor(time)} units of time"

    size, count = _factor(cause.size), round(cause.number)
    knock_on = f" Customers pile up behind it at {felt_at}." * (felt_at != node)
    if cause.kind == causes.OUTAGE:
        down = span(cause.size)
        return f"During an outage or restart of {node}, which has been down for about {down}.{knock_on}"
    if cause.kind == causes.LONG_SERVICE:
        return f"One service of about {size} times the mean at {node} holds up those behind it.{knock_on}"
    if cause.kind == causes.LONG_SERVICES:
        held = f"about {count} servers are held by services that have already lasted {size} times the mean"
        return f"Long services gather at {node}: {held}.{knock_on}"
    if cause.kind == causes.BATCH:
        return f"One batch of about {size} customers swamps {node}.{knock_on}"
    if cause.kind == causes.OWN_SERVICES:
        services = "one service" if count < 2 else f"{count} services"
        return f"The request hardly waits, but has {services} of about {size} times the mean at {node}."
    if cause.kind == causes.STEPS:
        steps = "1 service takes" if count < 2 else f"{count} services take"
        return f"The request hardly waits, and its steps add up. At {node}, {steps} {size} times the mean."
    time = span(math.exp(figures[LOG_TIME]))
    if cause.kind == causes.STORM:
        return (
            f"A retry storm at {node}: attempts fail and are retried, which multiplies its load by {size} "
            f"over the last {time}, and so makes more of them fail."
        )
    quick = figures[OFFERED] / figures[USUALLY_OFFERED]
    slow = figures[WORK] / figures[USUAL_WORK] if figures[USUAL_WORK] else 1.0
    clauses = [f"arrivals at {felt_at} come {_factor(quick)} times as fast as on average"] * int(
        quick > _NOTABLE
    )
    clauses += [f"services at {node} take {_factor(slow)} times as long"] * int(slow > _NOTABLE)
    how = " and ".join(clauses) or "a little more work comes than it can do"
    return f"{node} cannot keep up: for about {time}, {how}.{knock_on}"
