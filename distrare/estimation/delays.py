"""Mergeable statistics of delays: the whole tail, and where late customers spent their time."""

import math
from typing import Any, Self

import numpy as np

from distrare.arrays import Floats
from distrare.model.job import Job
from distrare.model.meters import FIRST_PLACE, LEFT_OUT, TAIL_BINS
from distrare.records import record

_ROUGHEST = 0.25
"""A point of the tail with a larger error rests on too few runs for that error to mean much."""


@record("delays")
class Delays:
    """Sums over independent runs. Each has rewards r, and the customers served as its cost c."""

    log_sums: Floats
    """(4, rewards) of r, r r, r c and c c. The first rewards are the customers over each time of the tail."""
    cost: float

    @classmethod
    def of(cls, tally: Floats, cost: float) -> Self:
        rewards = np.append(np.cumsum(tally[TAIL_BINS::-1])[::-1], tally[LEFT_OUT:])
        with np.errstate(divide="ignore"):
            logs, log_cost = np.log(rewards), np.full(len(rewards), np.log(cost))
        return cls(np.stack([logs, 2 * logs, logs + log_cost, 2 * log_cost]), cost)

    def merge(self, other: "Delays") -> "Delays":
        return Delays(np.logaddexp(self.log_sums, other.log_sums), self.cost + other.cost)

    def weighted(self, weight: float) -> "Delays":
        return Delays(self.log_sums + math.log(weight) * np.array([[1], [2], [2], [2]]), self.cost * weight)

    def figures(self, job: Job) -> dict[str, Any]:
        """JSON values."""
        logs, squares, products, cost_squares = self.log_sums
        if logs[TAIL_BINS] == -math.inf:
            return {}
        log_cost, time = math.log(self.cost), job.event.time or 0.0

        def rel_error(index: int) -> float:
            variance = (
                math.exp(squares[index] - 2 * logs[index])
                - 2 * math.exp(products[index] - logs[index] - log_cost)
                + math.exp(cost_squares[index] - 2 * log_cost)
            )
            return math.sqrt(max(variance, 0.0))

        tail = []
        for index in range(0 if time else TAIL_BINS, TAIL_BINS + 1):
            point = {
                "time": time * index / TAIL_BINS,
                "log10_estimate": (float(logs[index]) - log_cost) / math.log(10),
                "rel_error": rel_error(index),
            }
            tail += [point] * (point["rel_error"] <= _ROUGHEST or index == TAIL_BINS)
        times = np.exp(logs[FIRST_PLACE:] - logs[TAIL_BINS]).reshape(-1, 2).tolist()
        places = zip(job.network.names, times, job.watched, strict=True)
        spent = {name: {"waiting": pair[0], "service": pair[1]} for name, pair, watched in places if watched}
        lost = math.exp(logs[LEFT_OUT] - np.logaddexp(logs[LEFT_OUT], log_cost))
        error = {"lost_rel_error": rel_error(LEFT_OUT) * (1 - lost)} if lost else {}
        return {"tail": tail, "spent": spent, "lost_share": lost} | error
