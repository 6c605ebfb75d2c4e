"""A guess at what a number of servers gives in one stretch, as if it lasted and all times were exponential.

A search for a staffing starts from it, and takes from it how much one more server helps. It decides nothing.
"""

import math

import numpy as np

from distrare.model.job import Job
from distrare.model.node import UNLIMITED, Node, interpolated

_LONGEST_LINE = 3000


def log_guess(job: Job, node: Node, demand: float, mean: float, servers: int) -> float:
    """`demand` is the servers that the customers would keep busy, and `mean` the time for which each does."""
    question, time = job.question, job.event.time
    giving_up = mean / node.patience.mean_time if node.patience else 0.0
    if demand <= 0:
        return -math.inf
    if demand >= servers and not giving_up and node.room == UNLIMITED:
        return 1 + math.log(demand / max(servers, 0.5))
    counts = np.arange(min(node.room, servers + _LONGEST_LINE) + 1)
    waiting = (counts - servers).clip(0)
    leaving = (counts - waiting + giving_up * waiting)[1:].clip(1e-9)
    admitted = interpolated(node.admit, counts) * (counts < node.room)
    logs = np.append(0.0, np.cumsum(np.log(demand * admitted[:-1] / leaving)))
    logs -= np.logaddexp.reduce(logs)
    chances = np.zeros(len(counts))
    if question.counts_losses or question.counts_failures:
        chances += 1 - admitted
    if question.counts_abandonments or question.counts_failures:
        chances += giving_up * waiting / demand
    if time is not None:
        fading = max(servers - demand, giving_up) * max(time / mean - (job.event.part == "total"), 0.0)
        chances += (counts >= servers) * math.exp(-min(fading, 600.0))
    if job.event.level:
        chances += counts >= job.event.level
    if not chances.any():
        chances += counts >= servers  # The event is at another node, and is taken to follow this one's queue.
    with np.errstate(divide="ignore"):
        return float(np.logaddexp.reduce(logs + np.log(chances)))
