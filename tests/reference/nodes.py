"""Customers, sources and nodes. Each clock holds the time that it has `left`."""

import itertools
import math
from dataclasses import dataclass

from tests.reference.laws import (
    draw,
    flows,
    law_of,
    long_run_rate,
    pick,
    run_phases,
    stationary,
    time_to_change,
    value_at,
)

TIE = 1e-10
"""Times closer than this are simultaneous, so the job's times should be of the order of 1."""


@dataclass
class Clock:
    left: float


@dataclass(eq=False)
class Customer:
    rank: int
    """The place of its class in `classes`, so 0 has the highest priority."""
    work: Clock | None = None
    patience: Clock | None = None
    started: bool = False
    blocked_on: list | None = None
    """The path on which it will go once the last node of that path has room."""
    entered: float | None = None
    """When it joined the watched nodes, while it is among them."""
    waited: float = 0


def table_at(table, count):
    """Linear between its points, and flat beyond them."""
    points = sorted((int(key), value) for key, value in table.items()) or [(0, 1)]
    for (left, low), (right, high) in itertools.pairwise(points):
        if left <= count <= right:
            return low + (high - low) * (count - left) / (right - left)
    return points[0 if count < points[0][0] else -1][1]


class Lane:
    """The keys of one class at one node."""

    def __init__(self, node, own, time_unit):
        def law(name):
            return law_of(own if name in own or f"{name}_rate" in own else node, name, time_unit)

        keys = node | own
        self.arrival, self.service, self.patience = law("arrival"), law("service"), law("patience")
        self.batch = keys.get("batch", {"sizes": [1], "probs": [1]})
        self.sources = keys.get("sources", 1) if self.arrival else 0
        self.population = keys.get("population", 0)
        self.routing, self.becomes = keys.get("routing", {}), keys.get("becomes", {})


class Source:
    def __init__(self, rng, node, rank):
        self.rng, self.node, self.rank, self.law = rng, node, rank, node.lanes[rank].arrival
        if self.law["dist"] == "mmpp":
            self.phase = pick(rng, stationary(self.law["generator"]))
        self.wind()
        self.is_alone = node.lanes[rank].sources == 1
        if not self.is_alone and self.law["dist"] != "schedule":
            # Unstated: "its own stationary phase" overrides "all clocks start fresh", but not for one source.
            self.skip(rng.uniform(10, 30) / long_run_rate(self.law))
        elif self.law.get("offset"):
            # Unstated: an offset of 0 leaves the clock fresh, so nothing is sent at time 0.
            self.clock = Clock(self.law["offset"])

    def skip(self, time):
        """Lets that time go by unseen."""
        if self.law["dist"] == "deterministic":
            self.clock.left = (self.clock.left - time) % self.law["value"]
            return
        while self.clock.left < time:
            time -= self.clock.left
            self.wind()
        self.clock.left -= time

    def wind(self):
        if self.law["dist"] == "mmpp":
            gap, self.phase = run_phases(self.rng, self.law["generator"], self.law["rates"], self.phase)
        elif self.law["dist"] == "schedule":
            # It fires at the highest rate, and `Network.arrive` keeps the right share.
            gap = self.rng.expovariate(max(self.law["values"]))
        else:
            gap = draw(self.rng, self.law)
        self.clock = Clock(gap)

    def start_at_an_arrival(self):
        if self.law["dist"] == "mmpp":
            self.phase = pick(self.rng, flows(self.law))


class Node:
    def __init__(self, rng, keys, name, classes, time_unit):
        self.rng, self.name = rng, name
        self.lanes = [Lane(keys, keys.get("by_class", {}).get(each, {}), time_unit) for each in classes]
        self.servers = math.inf if keys.get("servers") == "unlimited" else keys.get("servers", 1)
        self.shifts = self.servers if isinstance(self.servers, dict) else None
        self.discipline = keys.get("discipline", "fifo")
        self.capacity = keys.get("capacity", math.inf)
        self.when_full = keys.get("when_full", "lose")
        self.speeds, self.admit = keys.get("speed", {}), keys.get("admit", {})
        self.dispatch, self.choices = keys.get("dispatch"), keys.get("choices")
        self.turns = {}
        """For each list of a round robin: the names, over and over."""
        self.uptime, self.downtime = law_of(keys, "uptime", time_unit), law_of(keys, "downtime", time_unit)
        self.up, self.switch = True, self.uptime and Clock(draw(rng, self.uptime))
        self.set_servers(0)
        self.present = []
        """In the order in which they came."""
        self.serving = []
        """Those of them who hold a server, or a share of the servers."""

    def set_servers(self, now):
        if self.shifts:
            self.servers = value_at(self.shifts, now + 10 * TIE)
            self.shift = Clock(time_to_change(self.shifts, now + 10 * TIE) + 10 * TIE)

    def fail_or_repair(self):
        self.up = not self.up
        self.switch = Clock(draw(self.rng, self.uptime if self.up else self.downtime))

    def add(self, customer):
        lane = self.lanes[customer.rank]
        customer.work, customer.started = Clock(draw(self.rng, lane.service)), False
        customer.patience = lane.patience and Clock(draw(self.rng, lane.patience))
        self.present.append(customer)

    def remove(self, customer):
        self.present.remove(customer)
        if customer in self.serving:
            self.serving.remove(customer)

    def assign_servers(self):
        if not (self.up and self.servers):
            return
        if self.discipline == "preemptive" and len(self.serving) <= self.servers:
            self.serving = [each for each in self.serving if each.blocked_on]
        line = [each for each in self.present if each not in self.serving]
        if self.discipline in ("priority", "preemptive"):
            line.sort(key=lambda each: each.rank)
        if self.discipline == "lifo":
            line.reverse()
        for customer in line:
            if len(self.serving) < self.servers or self.discipline == "sharing":
                self.serving.append(customer)
                customer.started = True

    def speed(self):
        """Of each service."""
        busy = min(len(self.serving), self.servers) if self.discipline == "sharing" else len(self.serving)
        return busy / len(self.serving) * table_at(self.speeds, busy)

    def admits(self):
        return len(self.present) < self.capacity and (
            not self.admit or self.rng.random() < table_at(self.admit, len(self.present))
        )

    def to_push_out(self, rank):
        lower = [each for each in self.present if each.rank > rank and not each.blocked_on]
        return max(reversed(lower), key=lambda each: each.rank, default=None)
