"""The network, one event at a time."""

import itertools
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from tests.reference.laws import pick, value_at
from tests.reference.nodes import TIE, Clock, Customer, Node, Source

NEW_SHIFT, REPAIR, COMPLETION, GIVING_UP, FAILURE, ARRIVAL = range(6)
"""The order of simultaneous events."""


class Pending(NamedTuple):
    order: tuple
    clock: Clock
    speed: float
    action: Callable
    arguments: tuple


class Network:
    def __init__(self, job, rng):
        self.rng, self.event, self.now = rng, job["event"], 0
        classes, unit = job.get("classes", [None]), job.get("time_unit", "s")
        self.nodes = [
            Node(rng, keys, keys.get("name", f"q{place + 1}"), classes, unit)
            for place, keys in enumerate(job["node"])
        ]
        self.named = {node.name: node for node in self.nodes}
        self.classes, self.ranks = classes, range(len(classes))
        self.sources = [
            Source(rng, node, rank)
            for node in self.nodes
            for rank in self.ranks
            for _ in range(node.lanes[rank].sources)
        ]
        self.watched_nodes = [self.named[name] for name in self.event.get("nodes", self.named)]
        self.watched_ranks = [classes.index(name) for name in self.event.get("classes", classes)]
        self.blocked = []
        """Each blocked customer with its node, the longest blocked first."""
        self.tally = Counter()
        schedules = [node.shifts for node in self.nodes] + [source.law for source in self.sources]
        self.period = max((each.get("period", 0) for each in schedules if each), default=0)
        self.window = self.event.get("window")
        self.place_customers()

    def place_customers(self):
        start = self.event.get("start", {})
        placed = {node: self.rank_at_the_start(node) for node in self.nodes if start.get(node.name)}
        for node in self.nodes:
            ranks = [placed.get(node)] * start.get(node.name, 0)
            for rank in self.ranks:
                ranks += [] if rank in placed.values() else [rank] * node.lanes[rank].population
            for rank in sorted(ranks, reverse=node.discipline == "lifo"):
                self.move(Customer(rank), None, [(node, rank)], "joins")
        self.settle()

    def rank_at_the_start(self, node):
        # Unstated: a node "serves" the classes that can get to it, or else all; the rest follow the watched.
        ranks = [*sorted(self.watched_ranks), *self.ranks]
        return next((rank for rank in ranks if node in self.reached_by(rank)), ranks[0])

    def reached_by(self, rank):
        lanes = itertools.product(self.nodes, self.ranks)
        reached = [
            (node, own) for node, own in lanes if node.lanes[own].arrival or node.lanes[own].population
        ]
        for node, own in reached:
            becomes = node.lanes[own].becomes
            after = [*map(self.classes.index, becomes), *[own] * (sum(becomes.values()) < 1)]
            onward = [*itertools.product(node.lanes[own].routing, after)]
            onward += [(name, own) for name in node.when_full if isinstance(node.when_full, dict)]
            reached += [each for name, new in onward if (each := (self.named[name], new)) not in reached]
        return [node for node, own in reached if own == rank]

    def watches(self, node, rank):
        return node in self.watched_nodes and rank in self.watched_ranks

    def count(self):
        return sum(each.rank in self.watched_ranks for node in self.watched_nodes for each in node.present)

    def is_empty(self):
        return not any(node.present for node in self.nodes)

    # Time

    def running_clocks(self):
        for place, node in enumerate(self.nodes):
            if node.shifts:
                yield Pending(
                    (NEW_SHIFT, place), node.shift, 1, lambda node: node.set_servers(self.now), (node,)
                )
            if node.switch:
                yield Pending(
                    (FAILURE if node.up else REPAIR, place), node.switch, 1, node.fail_or_repair, ()
                )
            for each in node.present:
                if node.up and each in node.serving and not each.blocked_on and node.speed():
                    yield Pending((COMPLETION, -place), each.work, node.speed(), self.complete, (each, node))
                if each.patience and not each.started:
                    yield Pending((GIVING_UP, place), each.patience, 1, self.give_up, (each, node))
        for place, source in enumerate(self.sources):
            yield Pending((ARRIVAL, place), source.clock, 1, self.arrive, (source,))

    def step(self):
        """Moves on to the next event and carries it out. Returns False if nothing can ever happen."""
        if not (running := list(self.running_clocks())):
            return False
        pause = min(each.clock.left / each.speed for each in running)
        due = [each for each in running if each.clock.left / each.speed <= pause + TIE]
        for each in running:
            each.clock.left -= pause * each.speed
        self.pass_time(pause)
        first = min(due, key=lambda each: each.order)
        first.action(*first.arguments)
        self.settle()
        return True

    def time_in_window(self, until):
        (first, last), (laps, rest) = self.window, divmod(until, self.period)
        spans = [(first, last)] if first < last else [(0, last), (first, self.period)]
        return sum(laps * (end - start) + min(max(rest - start, 0), end - start) for start, end in spans)

    def counts(self, moment):
        """Whether that moment lies in the window."""
        return not self.window or self.time_in_window(moment + 1e-6) - self.time_in_window(moment) > 5e-7

    def pass_time(self, pause):
        counted = (
            self.time_in_window(self.now + pause) - self.time_in_window(self.now) if self.window else pause
        )
        self.now += pause
        self.tally["time"] += counted
        if self.event.get("kind") == "tail" and self.count() >= self.event["level"]:
            self.tally["time at the level"] += counted
        for node in self.watched_nodes:
            for customer in node.present:
                if not customer.started:
                    customer.waited += pause

    # Events

    def arrive(self, source):
        source.wind()
        law = source.law
        if law["dist"] == "schedule" and self.rng.random() * max(law["values"]) >= value_at(law, self.now):
            return
        batch = source.node.lanes[source.rank].batch
        for _ in range(batch["sizes"][pick(self.rng, batch["probs"])]):
            path, fate = self.follow(source.rank, source.node)
            self.move(Customer(source.rank), None, path, "lost" if fate == "blocked" else fate)

    def complete(self, customer, node):
        place = node.present.index(customer)
        node.present.remove(customer)  # It leaves before it looks for room or for the shortest queue.
        path, fate = self.follow(self.new_rank(node, customer.rank), self.next_node(node, customer.rank))
        node.present.insert(place, customer)
        if fate == "blocked":
            customer.blocked_on = path
            self.blocked.append((customer, node))
        else:
            self.move(customer, node, path, fate)

    def give_up(self, customer, node):
        self.tally["gave up"] += self.watches(node, customer.rank) and self.counts(self.now)
        node.remove(customer)

    def settle(self):
        """Lets the blocked go where there is room, and then gives out the free servers."""
        for customer, node in self.blocked:
            path = customer.blocked_on
            if len(path[-1][0].present) < path[-1][0].capacity:
                self.blocked.remove((customer, node))
                customer.blocked_on = None
                self.move(customer, node, path, "joins")
                return self.settle()
        for node in self.nodes:
            node.assign_servers()

    # Routes

    def by_chance(self, shares):
        """One of the named nodes, or None with the remaining probability."""
        chance = self.rng.random()
        for name, share in shares.items():
            if (chance := chance - share) < 0:
                return self.named[name]
        return None

    def next_node(self, node, rank):
        routing = node.lanes[rank].routing
        if not (node.dispatch and routing):
            return self.by_chance(routing)
        if node.dispatch == "round-robin":
            if tuple(routing) not in node.turns:
                first = self.rng.randrange(len(routing))
                node.turns[tuple(routing)] = itertools.cycle(routing[first:] + routing[:first])
            return self.named[next(node.turns[tuple(routing)])]
        drawn = self.rng.sample(routing, node.choices or len(routing))  # Shuffled, so ties fall at random.
        return min((self.named[name] for name in drawn), key=lambda each: len(each.present))

    def new_rank(self, node, rank):
        if not (chances := node.lanes[rank].becomes):
            return rank
        ranks = [*map(self.classes.index, chances), rank]
        return ranks[pick(self.rng, [*chances.values(), max(1 - sum(chances.values()), 0)])]

    def follow(self, rank, node):
        """The nodes that a customer meets in no time, each with its class there, and its fate at the last."""
        path = []
        while node:
            met_before = any(each is node and each.lanes[then].service for each, then in path)
            path.append((node, rank))
            if not node.lanes[rank].service:
                node, rank = self.next_node(node, rank), self.new_rank(node, rank)
            elif not met_before and node.admits():
                return path, "joins"
            elif node.when_full == "push-out":
                if not (victim := node.to_push_out(rank)):
                    return path, "lost"
                self.tally["lost"] += self.watches(node, victim.rank) and self.counts(self.now)
                node.remove(victim)
                return path, "joins"
            elif node.when_full == "block":
                return path, "blocked"
            elif node.when_full == "lose" or met_before or not (node := self.by_chance(node.when_full)):
                return path, "lost"
        return path, "leaves"

    def move(self, customer, origin, path, fate):
        """Takes a customer along a path in one step, and tallies what that means for the watched nodes."""
        if origin:
            origin.remove(customer)
            origin.assign_servers()
        if fate == "joins":
            customer.rank = path[-1][1]
            path[-1][0].add(customer)
        met = [(node, rank) for node, rank in path if self.watches(node, rank)]
        if met and customer.entered is None:
            self.tally["offered"] += self.counts(self.now)
            # Unstated: one whom full watched nodes only turn away has not entered them, and has no delay.
            if any(customer in node.present or not node.lanes[rank].service for node, rank in met):
                customer.entered, customer.waited = self.now, 0
        ends_inside = fate != "leaves" and self.watches(*path[-1])
        if ends_inside and fate == "lost":
            self.tally["lost"] += self.counts(self.now)
        elif not ends_inside and customer.entered is not None:
            delay = customer.waited if self.event.get("part") == "wait" else self.now - customer.entered
            self.tally["through"] += self.counts(customer.entered)
            self.tally["late"] += delay > self.event.get("time", 0) + TIE and self.counts(customer.entered)
            customer.entered = None
