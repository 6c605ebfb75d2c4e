"""The rates, mean times and counts of a job that an engineer could change."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from distrare.input.checks import check_job
from distrare.input.laws import sped_up, validated
from distrare.input.tidy import Place
from distrare.model.call import TIMES
from distrare.model.distributions import MMPP, Distribution
from distrare.model.job import Job
from distrare.model.lanes import reached
from distrare.model.node import UNLIMITED, Node, node_of_replica
from distrare.model.replicas import unfolded

COUNTS = ("servers", "replicas", "capacity")


class Knob(NamedTuple):
    node: str
    key: str
    """As in `Node.laws`; or that of a call's time, such as `calls.1.timeout`; or one of `COUNTS`."""

    @property
    def kind(self) -> str:
        return self.key.rpartition(".")[2]

    @property
    def is_rate(self) -> bool:
        return self.kind == "arrival"

    @property
    def name(self) -> str:
        return f"{self.node}.{self.key}{'_rate' * self.is_rate}"


def knob_at(job: Job, node: str, of_class: str, key: str) -> Knob:
    """The knob that sets a law, for one class at a node or at one of its replicas."""
    name = node if node in job.network.names else node_of_replica(node)
    keys = node_named(job, name).by_class.get(of_class)
    return Knob(name, f"{of_class}.{key}" if keys and key in keys.own_laws else key)


def node_named(job: Job, name: str) -> Node:
    return job.network.nodes[job.network.names.index(name)]


def knobs_of(job: Job) -> list[Knob]:
    """Every rate, mean time and timer."""
    return [Knob(node.name, key) for node in job.network.nodes for key in (*node.laws, *_timers(node))]


def _timers(node: Node) -> Iterator[str]:
    for number, call in enumerate(node.calls, 1):
        yield from (f"calls.{number}.{key}" for key in TIMES if getattr(call, key))


def counts_of(node: Node) -> list[Knob]:
    """Those of which it could have one more. Without a waiting room, a server brings its place along."""
    has = {
        "servers": node.servers < UNLIMITED and not all(view.passes for view in _views(node)),
        "replicas": node.replicas > 1,
        "capacity": node.capacity is not None,
    }
    return [Knob(node.name, key) for key in COUNTS if has[key]]


def _views(node: Node) -> list[Node]:
    return [node, *map(node.for_class, node.by_class)]


def nodes_that_matter(job: Job) -> set[str]:
    """The others have no influence on the event."""
    job = unfolded(job)
    lanes = job.network.lanes
    bearing = reached(lanes.influences.T, job.watched_lanes) | job.question.ends_when_empty
    return {node_of_replica(lanes.nodes[lane].name) for lane in np.flatnonzero(bearing)}


def with_node(job: Job, node: Node) -> Job:
    """Raises InputError if the job cannot then be run, as when it is overloaded."""
    nodes = tuple(node if each.name == node.name else each for each in job.network.nodes)
    return check_job(job.model_copy(update={"network": job.network.model_copy(update={"nodes": nodes})}))


def scaled(job: Job, knob: Knob, factor: float) -> Job:
    """A law keeps its shape, and bursts keep their lengths, as in a sweep."""
    node = node_named(job, knob.node)
    if knob.kind in TIMES:
        calls, place = list(node.calls), int(knob.key.split(".")[1]) - 1
        calls[place] = calls[place].model_copy(update={knob.kind: factor * getattr(calls[place], knob.kind)})
        return with_node(job, node.model_copy(update={"calls": tuple(calls)}))
    law = _sped_up(node.laws[knob.key], factor if knob.is_rate else 1 / factor)
    return with_node(job, node.with_laws(node.laws | {knob.key: law}))


def _sped_up(law: Distribution, speed: float) -> Distribution:
    besides = ("generator",) if isinstance(law, MMPP) else ("offset",)
    return validated(sped_up(law, speed, besides), Place("the changed law"))


def one_more(job: Job, knob: Knob) -> Job:
    """A schedule of servers gets one more in every stretch."""
    node = node_named(job, knob.node)
    changes: dict[str, Any] = {knob.key: getattr(node, knob.key) + 1}
    if knob.key == "servers" and node.capacity == node.servers:
        changes["capacity"] = node.servers + 1
    if knob.key == "servers" and (schedule := node.server_schedule):
        values = tuple(each + 1 for each in schedule.values)
        changes["server_schedule"] = schedule.model_copy(update={"values": values})
    return with_node(job, node.model_copy(update=changes))
