"""One replica of a node: its line, its servers and its outages."""

import math
from collections import deque

from tests.reference.laws import law_of
from tests.reference.nodes import Lane
from tests.reference.services.timers import COMPLETION, GIVING_UP, OUTAGE, REPAIR, Timer


class Customer:
    station = None
    served = None
    """The event that ends its own service at the station. Its value is False if it gives up instead."""
    started = False
    patience = completion = call = None
    entered = None
    """When it joined the watched nodes, while it is among them."""
    waited = 0

    def __init__(self, rank, inner=False):
        self.rank = rank
        self.inner = inner
        """Whether it is an attempt on behalf of a customer at a watched node."""


class Station:
    def __init__(self, env, clock, keys, place, classes, unit):
        self.env, self.place = env, place
        self.lanes = [Lane(keys, keys.get("by_class", {}).get(each, {}), unit) for each in classes]
        self.services = [clock.sampler(lane.service) for lane in self.lanes]
        self.patiences = [clock.sampler(lane.patience) for lane in self.lanes]
        self.servers = math.inf if keys.get("servers") == "unlimited" else keys.get("servers", 1)
        self.capacity, self.when_full = keys.get("capacity", math.inf), keys.get("when_full", "lose")
        self.discipline = keys.get("discipline", "fifo")
        self.dispatch, self.choices = keys.get("dispatch"), keys.get("choices")
        self.holds_server = keys.get("holds_server", True)
        self.calls, self.turns, self.watched = [], {}, False
        self.size, self.up = 0, True
        self.lines = [deque() for _ in (classes if self.discipline in ("priority", "preemptive") else [0])]
        self.working = []
        """Those whose own service is under way, in the order in which they started."""
        self.holding = set()
        """Those who keep a server after their own service: in their calls, or blocked."""
        self.blocked = deque()
        """Those upstream who wait for room here."""
        if "uptime" in keys:
            env.process(
                self.outages(*(clock.sampler(law_of(keys, key, unit)) for key in ("uptime", "downtime")))
            )

    def outages(self, uptime, downtime):
        while True:
            yield Timer(self.env, uptime(), OUTAGE + self.place)
            self.up = False
            for customer in self.working:
                self.suspend(customer)
            yield Timer(self.env, downtime(), REPAIR + self.place)
            self.up = True
            for customer in self.working:
                self.resume(customer)
            self.assign_servers()

    def line_of(self, customer):
        return self.lines[customer.rank if len(self.lines) > 1 else 0]

    def add(self, customer):
        self.size += 1
        # Unstated: a caller without a service has one of no length, which ends in its turn as others do.
        service, patience = self.services[customer.rank], self.patiences[customer.rank]
        customer.station, customer.served = self, self.env.event()
        customer.joined, customer.started, customer.work = self.env.now, False, service() if service else 0
        self.line_of(customer).append(customer)
        self.assign_servers()
        if patience and not customer.started:
            customer.patience = Timer(
                self.env, patience(), GIVING_UP + self.place, lambda _: customer.served.succeed(False)
            )

    def remove(self, customer):
        self.size -= 1
        customer.station = None
        if customer in self.holding:
            self.holding.remove(customer)
        elif customer in self.working:
            self.suspend(customer)
            self.working.remove(customer)
        elif customer in self.line_of(customer):
            self.line_of(customer).remove(customer)
            if customer.patience:
                customer.patience.stop()
        self.assign_servers()

    def free_server(self, customer):
        self.holding.remove(customer)
        self.assign_servers()

    def assign_servers(self):
        if not self.up:
            return
        for line in self.lines:
            while line and (self.has_a_server() or self.preempts(line[0])):
                self.start(line.pop() if self.discipline == "lifo" else line.popleft())
        if self.discipline == "sharing":
            for customer in self.working:
                self.suspend(customer)
                self.resume(customer)

    def has_a_server(self):
        return len(self.working) + len(self.holding) < self.servers or self.discipline == "sharing"

    def preempts(self, customer):
        """Takes the server of the last to come of the lowest class, if that is below the customer's."""
        if self.discipline != "preemptive" or not self.working:
            return False
        victim = max(reversed(self.working), key=lambda each: (each.rank, each.joined))
        if victim.rank <= customer.rank:
            return False
        self.suspend(victim)
        self.working.remove(victim)
        self.line_of(victim).appendleft(victim)
        return True

    def start(self, customer):
        if not customer.started:
            customer.started = True
            customer.waited += self.env.now - customer.joined
            if customer.patience:
                customer.patience.stop()
        self.working.append(customer)
        self.resume(customer)

    def resume(self, customer):
        sharers = len(self.working) + len(self.holding)
        customer.stretch = sharers / self.servers if sharers > self.servers else 1
        delay = round(customer.work * customer.stretch)
        customer.due = self.env.now + delay
        customer.completion = Timer(
            self.env, delay, COMPLETION - self.place, lambda _: self.complete(customer)
        )

    def suspend(self, customer):
        if customer.completion:
            customer.completion.stop()
            customer.completion, customer.work = None, (customer.due - self.env.now) / customer.stretch

    def complete(self, customer):
        customer.completion = None
        self.working.remove(customer)
        self.holding.add(customer)
        customer.served.succeed(True)
