"""The network: each customer is a process, from its arrival until it leaves."""

from collections import Counter

import simpy

from tests.reference.laws import long_run_rate, pick, run_phases, stationary
from tests.reference.nodes import Lane
from tests.reference.services.calls import Call, Policy, in_turn, shortest
from tests.reference.services.stations import Customer, Station
from tests.reference.services.timers import ARRIVAL, SETTLED, Clock, Timer


class System:
    def __init__(self, job, rng):
        self.env, self.rng, self.event = simpy.Environment(), rng, job["event"]
        classes, unit = job.get("classes", [None]), job.get("time_unit", "s")
        lanes = {
            (keys["name"], rank): Lane(keys, keys.get("by_class", {}).get(each, {}), unit)
            for keys in job["node"]
            for rank, each in enumerate(classes)
        }
        self.sources = {place: lane for place, lane in lanes.items() if lane.arrival}
        laws = [lane.arrival for lane in self.sources.values()] or [lane.service for lane in lanes.values()]
        self.clock = Clock(rng, 1 / long_run_rate(next(filter(None, laws))))
        self.replicas, place = {}, 0
        for keys in job["node"]:
            places = range(place, place := place + keys.get("replicas", 1))
            self.replicas[keys["name"]] = [
                Station(self.env, self.clock, keys, at, classes, unit) for at in places
            ]
        for keys in job["node"]:
            for station in self.replicas[keys["name"]]:
                station.calls = [Policy(self, call) for call in keys.get("calls", ())]
                station.watched = keys["name"] in self.event.get("nodes", self.replicas)
        self.watched_ranks = [classes.index(name) for name in self.event.get("classes", classes)]
        self.level, self.limit = self.event.get("level"), self.clock.ticks(self.event.get("time"))
        self.tally = Counter()
        self.count = self.population = self.counted_until = 0
        self.hit = self.emptied = None
        """When the count first reached the level, and when the network first emptied."""
        self.place_customers(lanes)
        for order, ((name, rank), lane) in enumerate(self.sources.items()):
            self.env.process(self.source(name, rank, lane.arrival, ARRIVAL + order))

    def place_customers(self, lanes):
        """Those of `start` are of the first watched class, which is taken to be served everywhere."""
        placed = [
            (name, min(self.watched_ranks), count) for name, count in self.event.get("start", {}).items()
        ]
        for name, rank, count in placed or [(*place, lane.population) for place, lane in lanes.items()]:
            for number in range(count):
                replicas = self.replicas[name]
                self.env.process(self.life(Customer(rank), replicas[number % len(replicas)]))

    def source(self, name, rank, law, order):
        gap = self.clock.sampler(law)
        phase = pick(self.rng, stationary(law["generator"])) if law["dist"] == "mmpp" else None
        while True:
            if phase is None:
                yield Timer(self.env, gap(), order)
            else:
                time, phase = run_phases(self.rng, law["generator"], law["rates"], phase)
                yield Timer(self.env, self.clock.ticks(time), order)
            self.arrive(name, rank)

    def arrive(self, name, rank):
        batch = self.sources[name, rank].batch
        sizes = batch["sizes"]
        for _ in range(sizes[pick(self.rng, batch["probs"])] if len(sizes) > 1 else sizes[0]):
            self.env.process(self.life(Customer(rank), self.any_replica(name)))

    def life(self, customer, station):
        """Its value is whether the customer leaves served. An interrupt cancels the customer."""
        path, fate = self.follow(customer.rank, station)
        self.move(customer, path, "lost" if fate == "blocked" else fate)
        try:
            while station := customer.station:
                if not (yield customer.served):
                    self.tally["gave up"] += self.watches(station, customer)
                    return self.drop(customer)
                if station.calls and not station.holds_server:
                    station.free_server(customer)
                for policy in station.calls:
                    if policy.prob == 1 or self.rng.random() < policy.prob:
                        customer.call = Call(policy, customer)
                        if not (yield customer.call.answer):
                            return self.drop(customer)
                station.size -= 1  # It leaves before it looks for room or for the shortest queue.
                path, fate = self.follow(customer.rank, self.next_station(station, customer.rank))
                station.size += 1
                if fate == "blocked":
                    path[-1].blocked.append((customer, path, room := self.env.event()))
                    yield room
                else:
                    self.move(customer, path, fate)
        except simpy.Interrupt:
            if customer.call:
                customer.call.end(cancel=True)
            return self.drop(customer)
        return fate == "leaves"

    # Routes

    def any_replica(self, name):
        replicas = self.replicas[name]
        return replicas[0] if len(replicas) == 1 else self.rng.choice(replicas)

    def by_chance(self, shares):
        """A replica of one of the named nodes, or None with the remaining probability."""
        chance = self.rng.random()
        for name, share in shares.items():
            if (chance := chance - share) < 0:
                return self.any_replica(name)
        return None

    def next_station(self, station, rank):
        if not (routing := station.lanes[rank].routing):
            return None
        if not station.dispatch:
            return self.by_chance(routing)
        listed = [each for name in routing for each in self.replicas[name]]
        if station.dispatch == "shortest":
            return shortest(self.rng, listed, station.choices)
        if tuple(routing) not in station.turns:
            station.turns[tuple(routing)] = in_turn(self.rng, listed)
        return next(station.turns[tuple(routing)])

    def follow(self, rank, station):
        """The stations that a customer meets in no time from this one on, and its fate at the last."""
        path = []
        while station:
            met_before = station in path
            path.append(station)
            if not (station.services[rank] or station.calls):
                station = self.next_station(station, rank)
            elif station.size < station.capacity:
                return path, "joins"
            elif station.when_full == "block":
                return path, "blocked"
            elif (
                station.when_full == "lose"
                or met_before
                or not (station := self.by_chance(station.when_full))
            ):
                return path, "lost"
        return path, "leaves"

    # Moves, and what they mean for the question

    def watches(self, station, customer):
        return station.watched and customer.rank in self.watched_ranks

    def move(self, customer, path, fate):
        if origin := customer.station:
            self.recount(origin, customer, -1)
            origin.remove(customer)
        met = [each for each in path if self.watches(each, customer)]
        ends_inside = fate != "leaves" and path[-1] in met
        self.tally["lost"] += ends_inside and fate == "lost"
        if not customer.inner or self.event.get("kind") not in ("delay", "failure"):
            if met and customer.entered is None:
                self.tally["offered"] += 1
                # Unstated: one whom a full watched node sends to others is offered, but does not fail.
                if ends_inside or any(not (each.services[customer.rank] or each.calls) for each in met):
                    customer.entered, customer.waited = self.env.now, 0
            if customer.entered is not None and not (ends_inside and fate == "joins"):
                self.close(customer, served=not ends_inside)
        if fate == "joins":
            self.recount(path[-1], customer, 1)
            path[-1].add(customer)
        if origin:
            self.unblock(origin)

    def drop(self, customer):
        """It leaves the network unserved."""
        station = customer.station
        self.recount(station, customer, -1)
        station.remove(customer)
        if customer.entered is not None:
            self.close(customer, served=False)
        self.unblock(station)
        return False

    def unblock(self, station):
        while station.blocked and station.size < station.capacity:
            customer, path, room = station.blocked.popleft()
            if customer.station:
                self.move(customer, path, "joins")
                room.succeed()

    def close(self, customer, served):
        """Its stay at the watched nodes is over."""
        if served:
            delay = customer.waited if self.event.get("part") == "wait" else self.env.now - customer.entered
            self.tally["through"] += 1
            self.tally["late"] += self.limit is not None and delay > self.limit
        else:
            self.tally["unserved"] += 1
        customer.entered = None

    def recount(self, station, customer, change):
        self.population += change
        if self.level is None:
            return
        if self.watches(station, customer):
            self.tally_time()
            self.count += change
        if (self.count >= self.level and self.hit is None) or (not self.population and self.emptied is None):
            Timer(self.env, 0, SETTLED, self.look)

    def look(self, _):
        # Unstated: a count that comes and goes within one event is not seen.
        if self.count >= self.level and self.hit is None:
            self.hit = self.env.now
        if not self.population and self.emptied is None:
            self.emptied = self.env.now

    def tally_time(self):
        span, self.counted_until = self.env.now - self.counted_until, self.env.now
        self.tally["time"] += span
        if self.level is not None and self.count >= self.level:
            self.tally["time at the level"] += span
