"""Ordinary life: the figures that a dashboard shows, from independent plain runs.

Each figure is a function of the runs' summed tallies, and its standard error comes from the jackknife, which
leaves out one run at a time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.engine import journal as tally
from distrare.dynamics.engine.journal import Journal
from distrare.dynamics.engine.journal_layout import tallies_now
from distrare.dynamics.laws import GUIDE, KEY_SHIFT
from distrare.model.job import Job
from distrare.model.node import UNLIMITED, Node, node_of_replica
from distrare.records import record

PERCENTILES = {"p50": 0.5, "p90": 0.9, "p99": 0.99}
_FEWEST_BEYOND = 20
"""Customers over a percentile, without which it is not given."""

Figure = dict[str, float]
"""A value and its standard error."""


@record("ordinary-runs")
class OrdinaryRuns:
    """Arrays have a row for each run."""

    times: Floats
    tallies: Floats
    delays: Floats
    """With no columns unless the runs followed customers."""
    least_key: int

    @classmethod
    def of(cls, journal: Journal) -> "OrdinaryRuns":
        delays = journal.delays if journal.delays.any() else np.zeros(0)
        time = journal.head["weighted"] - journal.head["warmed"]
        return cls(time, tallies_now(journal)[None], delays[None].copy(), int(journal.head["least_key"][0]))

    def merge(self, other: "OrdinaryRuns") -> "OrdinaryRuns":
        width = max(self.delays.shape[1], other.delays.shape[1])
        delays = [np.pad(each.delays, ((0, 0), (0, width - each.delays.shape[1]))) for each in (self, other)]
        return OrdinaryRuns(
            np.append(self.times, other.times),
            np.concatenate([self.tallies, other.tallies]),
            np.concatenate(delays),
            self.least_key,
        )

    def figures(self, job: Job) -> dict[str, Any]:
        """In JSON's types. `job` is the unfolded one that was run, and replicas are taken together."""
        replicas: dict[str, list[int]] = {}
        for number, node in enumerate(job.network.nodes):
            name = node_of_replica(node.name)
            # The entrance of a node with replicas has its name, and stands just before them.
            replicas[name] = [number] if node.name.endswith("[1]") else [*replicas.get(name, ()), number]
        retries = "call.attempts" in job.network.features
        nodes = [
            {"node": name} | self._of_node(job.network.nodes[own[0]], own, retries)
            for name, own in replicas.items()
        ]
        return {"nodes": nodes, "delay": self._delay()}

    def _of_node(self, node: Node, replicas: list[int], retries: bool) -> dict[str, Figure | None]:
        own = self.tallies[:, replicas].sum(axis=1).T
        offered, has_servers = own[tally.OFFERED], node.servers < UNLIMITED and bool(own[tally.PRESENT].any())
        elsewhere = own[tally.REFUSED] - own[tally.TURNED_AWAY]
        return {
            "utilisation": _ratio(own[tally.BUSY], own[tally.SERVERS]) if has_servers else None,
            "mean_queue": _ratio(own[tally.QUEUED], self.times),
            "mean_present": _ratio(own[tally.PRESENT], self.times),
            "throughput": _ratio(own[tally.LEFT], self.times),
            "retry_share": _share(own[tally.RETRIED], offered) if retries else None,
            "sent_elsewhere": _share(elsewhere, offered) if node.spills else None,
            "lost_share": _share(own[tally.TURNED_AWAY], offered) if node.refuses else None,
        }

    def _delay(self) -> dict[str, Figure] | None:
        if not self.delays.shape[1]:
            return None
        counts = self.delays[:, :GUIDE]
        found = {"mean": _ratio(self.delays[:, GUIDE], counts.sum(axis=1))}
        for name, share in PERCENTILES.items():
            if counts.sum() * (1 - share) >= _FEWEST_BEYOND:
                found[name] = self._percentile(counts, share)
        return {name: figure for name, figure in found.items() if figure}

    def _percentile(self, counts: Floats, share: float) -> Figure:
        edges = ((np.arange(GUIDE + 1) + self.least_key) << KEY_SHIFT).view(np.float64)
        edges[:2] = 0.0

        def at(sums: Floats) -> float:
            below = np.append(0.0, np.cumsum(sums))
            index = int(np.searchsorted(below, share * below[-1])) - 1
            return float(np.interp(share * below[-1], below[index : index + 2], edges[index : index + 2]))

        figure, sums = _jackknife(counts, at), counts.sum(axis=0)
        index = min(max(int(np.searchsorted(edges, figure["value"], side="right")) - 1, 1), GUIDE - 2)
        # A fixed time fills one bin, and may lie anywhere in it.
        if sums[index] > 2 * min(sums[index - 1], sums[index + 1]):
            width = (edges[index + 1] - edges[index]) * (figure["value"] > 0)
            figure["standard_error"] = float(np.hypot(figure["standard_error"], width / 2))
        return figure


def _jackknife(rows: Floats, function: Callable[[Floats], float]) -> Figure:
    whole = rows.sum(axis=0)
    without = np.array([function(whole - row) for row in rows])
    return {
        "value": float(function(whole)),
        "standard_error": float(np.sqrt((len(rows) - 1) * without.var())),
    }


def _ratio(tops: Floats, bottoms: Floats) -> Figure | None:
    """For a ratio of sums the jackknife is all but the delta method, which is quicker."""
    if not (bottom := float(bottoms.sum())) > 0:
        return None
    value, runs = float(tops.sum()) / bottom, len(tops)
    spread = float(np.linalg.norm(tops - value * bottoms)) * (runs / max(runs - 1, 1)) ** 0.5
    return {"value": value, "standard_error": spread / bottom}


def _share(some: Floats, everyone: Floats) -> Figure | None:
    """One that was never seen is not known to be 0."""
    figure = _ratio(some, everyone)
    return figure and figure | {"standard_error": max(figure["standard_error"], 1 / float(everyone.sum()))}


def in_short(figures: dict[str, Any]) -> dict[str, Any]:
    """With the busiest node alone."""

    def busy(node: dict[str, Any]) -> tuple[float, ...]:
        return tuple((node[key] or {"value": 0.0})["value"] for key in ("utilisation", "mean_present"))

    return figures | {"nodes": [max(figures["nodes"], key=busy)]}
