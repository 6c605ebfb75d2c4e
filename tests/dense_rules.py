"""The rules of the manual written out once more, on tuples, for exponential times and two-phase bursts.

A state is each node's customers in order of arrival, the blocked in order, the nodes that are down, and how
many sources of each node are in their second phase. A customer is (class, status, tagged). A round robin may
only deal out its own single Poisson arrivals, and keeps its turn in the place of that number of sources.
"""

import itertools
import math
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

WAITS, SERVED, PAUSED, HELD = range(4)
UNSEEN, OFFERED, CROSSED = range(3)


class Rules:
    def __init__(self, job):
        self.job, network = job, job.network
        self.nodes, self.names, self.classes = network.nodes, network.names, network.classes or ("",)
        self.views = [[node.for_class(name) for name in self.classes] for node in self.nodes]
        self.watched = job.watched_lanes.reshape(len(self.nodes), -1)

    def seat(self, lines, down, n):
        node, line = self.nodes[n], list(lines[n])
        seats = math.inf if node.discipline == "sharing" else node.servers
        ranked = node.discipline in ("priority", "preemptive")
        while n not in down and (idle := [i for i, c in enumerate(line) if c[1] in (WAITS, PAUSED)]):
            first = min(idle, key=lambda i: (line[i][0] * ranked, -i if node.discipline == "lifo" else i))
            if len(line) - len(idle) >= seats:
                lower = [i for i, c in enumerate(line) if c[1] == SERVED and c[0] > line[first][0]]
                if node.discipline != "preemptive" or not lower:
                    break
                victim = max(lower, key=lambda i: (line[i][0], i))
                line[victim] = (line[victim][0], PAUSED, line[victim][2])
            line[first] = (line[first][0], SERVED, line[first][2])
        return (*lines[:n], tuple(line), *lines[n + 1 :])

    def full(self, lines, n):
        return len(lines[n]) >= (self.nodes[n].capacity or math.inf)

    def onward(self, lines, n, k):
        view = self.views[n][k]
        targets = {self.names.index(name): p for name, p in view.routing.items()}
        if not view.dispatch:
            return [*targets.items(), (None, 1 - sum(targets.values()))]
        draws, found = list(itertools.combinations(targets, view.choices or len(targets))), []
        for drawn in draws:
            best = [t for t in drawn if len(lines[t]) == min(len(lines[u]) for u in drawn)]
            found += [(t, 1 / len(best) / len(draws)) for t in best]
        return found

    def offer(self, lines, n, k, served):
        """Chances, with the fate, its node, and the most that came of meeting a watched lane."""
        if n is None:
            return [(1.0, "out", None, UNSEEN)]
        view = self.views[n][k]
        seen = (CROSSED if view.passes else OFFERED) if self.watched[n, k] else UNSEEN
        if view.passes:
            ways = self.onward(lines, n, k)
        elif not self.full(lines, n) or (served and view.when_full == "block"):
            return [(1.0, "held" if self.full(lines, n) else "joins", n, seen)]
        else:
            ways = [(self.names.index(name), p) for name, p in view.spills.items()]
        found = [
            (p * q, fate, at, max(seen, met))
            for t, p in ways
            for q, fate, at, met in self.offer(lines, t, k, served)
        ]
        return found + [(1 - sum(view.spills.values()), "lost", n, seen)] * (not view.passes)

    def passes_through(self, at, k, met):
        """Whether one from outside the watched lanes entered them, and has left them again in no time."""
        return met == CROSSED and (at is None or not self.watched[at, k])

    def join(self, lines, down, n, k, tagged):
        return self.seat((*lines[:n], (*lines[n], (k, WAITS, tagged)), *lines[n + 1 :]), down, n)

    def without(self, lines, n, i):
        return (*lines[:n], lines[n][:i] + lines[n][i + 1 :], *lines[n + 1 :])

    def release(self, state, n, news):
        """`news` gains whoever enters or leaves the watched lanes."""
        lines, held, down, on = state
        while (entry := next((e for e in held if e[1] == n), None)) and not self.full(lines, n):
            origin, _, customer = entry
            held = held[: held.index(entry)] + held[held.index(entry) + 1 :]
            lines = self.seat(self.without(lines, origin, lines[origin].index(customer)), down, origin)
            lines, n = (
                self.join(lines, down, n, customer[0], self.crossing(origin, n, customer, news)),
                origin,
            )
        return lines, held, down, on

    def crossing(self, origin, n, customer, news):
        """The customer's tag after it. Newcomers are numbered from 2, so that each can be followed."""
        before, after = (m is not None and self.watched[m, customer[0]] for m in (origin, n))
        if after and not before:
            news["entered"] += 1
            return news["entered"] + 1
        news["done"] += customer[2] == 1 and not after
        return customer[2] * int(after)

    def arrivals(self, state, n, k, size, news):
        if not size:
            yield 1.0, state, news
            return
        for p, fate, at, met in self.offer(state[0], n, k, False):
            told, lines = defaultdict(int, news), state[0]
            told["offered"] += met != UNSEEN
            told["lost"] += fate == "lost" and self.watched[at, k]
            told["passed"] += self.passes_through(at, k, met)
            if fate == "joins":
                lines = self.join(lines, state[2], at, k, self.crossing(None, at, (k, 0, 0), told))
            yield from (
                (p * q, *rest) for q, *rest in self.arrivals((lines, *state[1:]), n, k, size - 1, told)
            )

    def finishes(self, state, n, i):
        lines, held, down, on = state
        customer, rest = lines[n][i], self.without(lines, n, i)
        k = customer[0]
        for target, p in self.onward(rest, n, k):
            for q, fate, at, met in self.offer(rest, target, k, True):
                news = defaultdict(int, lost=fate == "lost" and self.watched[at, k])
                if not self.watched[n, k]:
                    news.update(offered=met != UNSEEN, passed=self.passes_through(at, k, met))
                if fate == "held":
                    stuck = (k, HELD, customer[2])
                    line = (*lines[n][:i], stuck, *lines[n][i + 1 :])
                    yield (
                        p * q,
                        ((*lines[:n], line, *lines[n + 1 :]), (*held, (n, at, stuck)), down, on),
                        news,
                    )
                    continue
                after = self.seat(rest, down, n)
                if not news["lost"]:
                    tag = self.crossing(n, at if fate == "joins" else None, customer, news)
                    after = self.join(after, down, at, k, tag) if fate == "joins" else after
                yield p * q, self.release((after, held, down, on), n, news), news

    def sources(self, state):
        for n, k in itertools.product(range(len(self.nodes)), range(len(self.classes))):
            view, on = self.views[n][k], state[3][n]
            if view.dispatch == "round-robin":
                turns = (*state[3][:n], (on + 1) % len(view.routing), *state[3][n + 1 :])
                target = self.names.index(list(view.routing)[on])
                for p, *rest in self.arrivals((*state[:3], turns), target, k, 1, defaultdict(int)):
                    yield view.arrival.rate * p, *rest
            elif law := view.arrival:
                rate = (
                    view.sources * law.rate
                    if law.dist == "exponential"
                    else np.dot(law.rates, [view.sources - on, on])
                )
                for size, share in (view.batch.chances if view.batch else {1: 1.0}).items():
                    yield from (
                        (rate * share * p, *rest)
                        for p, *rest in self.arrivals(state, n, k, size, defaultdict(int))
                    )

    def moves(self, state):
        lines, held, down, on = state
        yield from self.sources(state)
        for n, node in enumerate(self.nodes):
            if node.arrival and node.arrival.dist == "mmpp":
                for step, rate in (
                    (1, (node.sources - on[n]) * node.arrival.generator[0][1]),
                    (-1, on[n] * node.arrival.generator[1][0]),
                ):
                    yield rate, (lines, held, down, (*on[:n], on[n] + step, *on[n + 1 :])), defaultdict(int)
            if node.uptime:
                law, after = node.downtime if n in down else node.uptime, down ^ {n}
                yield law.rate, (self.seat(lines, after, n), held, after, on), defaultdict(int)
            busy = sum(c[1] in (SERVED, HELD) for c in lines[n])
            for i, (k, status, _) in enumerate(lines[n]):
                view = self.views[n][k]
                if status == SERVED and n not in down:
                    rate = view.service.rate * min(1, node.servers / busy)
                    yield from ((rate * p, *rest) for p, *rest in self.finishes(state, n, i))
                if status == WAITS and view.patience:
                    news = defaultdict(int, gave_up=self.watched[n, k])
                    yield (
                        view.patience.rate,
                        self.release((self.without(lines, n, i), held, down, on), n, news),
                        news,
                    )

    def tagging(self, state, tag):
        """With that tag as 1, and no other."""

        def only(customer):
            return (*customer[:2], int(customer[2] == tag))

        lines, held, *rest = state
        return (
            tuple(tuple(map(only, line)) for line in lines),
            tuple((*e[:2], only(e[2])) for e in held),
            *rest,
        )

    def count(self, state):
        return sum(self.watched[n, c[0]] for n, line in enumerate(state[0]) for c in line)

    def fresh(self):
        lines = ((),) * len(self.nodes)
        for lane, customers in enumerate(self.job.start_lanes):
            for _ in range(customers):
                lines = self.join(lines, frozenset(), *divmod(lane, len(self.classes)), 0)
        laws = []
        for node in self.nodes:
            share = (
                node.arrival.markov_phases().fresh[1] if node.arrival and node.arrival.dist == "mmpp" else 0.0
            )
            size = node.sources
            if node.dispatch == "round-robin":
                laws.append([(turn, 1 / len(node.routing)) for turn in range(len(node.routing))])
                continue
            laws.append(
                [(m, math.comb(size, m) * share**m * (1 - share) ** (size - m)) for m in range(size + 1)]
            )
        found = {
            (lines, (), frozenset(), tuple(m for m, _ in each)): math.prod(p for _, p in each)
            for each in itertools.product(*laws)
        }
        return {state: chance for state, chance in found.items() if chance}

    def chain(self, start, ending=lambda state, news: None):
        """The states, the generator among them, and each one's rate of each kind of news or end."""
        states, entries, rates = (
            {state: n for n, state in enumerate(start)},
            [],
            defaultdict(lambda: defaultdict(float)),
        )
        for state in (order := list(states)):
            for rate, after, news in self.moves(state):
                if rate < 1e-12:
                    continue
                after, origin = self.tagging(after, 1), states[state]
                end = ending(after, news)
                for key, value in [*news.items(), (end, 1)]:
                    rates[key][origin] += rate * value
                entries.append((-rate, origin, origin))
                if not end:
                    order += [after] * (after not in states)
                    entries.append((rate, origin, states.setdefault(after, len(states))))
        values, rows, columns = zip(*entries, strict=True)
        vectors = defaultdict(
            lambda: np.zeros(len(order)),
            {key: np.array([each[n] for n in range(len(order))]) for key, each in rates.items()},
        )
        return order, sparse.csc_array((values, (rows, columns)), shape=(len(order),) * 2), vectors

    def stationary(self):
        states, generator, rates = self.chain(self.fresh())
        balance = sparse.vstack([np.ones((1, len(states))), generator.T[1:]]).tocsc()
        return states, linalg.spsolve(balance, np.eye(1, len(states))[0]), rates

    def answer(self):
        event = self.job.event
        if event.kind in ("overflow", "mean-time", "within"):
            return self.passage()
        states, shares, rates = self.stationary()
        if event.kind == "tail":
            return shares @ [self.count(state) >= event.level for state in states]
        if event.kind == "delay":
            return self.delay(states, shares, rates)
        return shares @ rates["lost" if event.kind == "loss" else "gave_up"] / (shares @ rates["offered"])

    def passage(self):
        event, start = self.job.event, self.fresh()
        cycle = event.kind == "overflow"
        if cycle and event.start is None:
            first = [
                (chance * rate, self.tagging(after, 1))
                for state, chance in start.items()
                for rate, after, _ in self.sources(state)
                if rate > 1e-12
            ]
            start = defaultdict(float)
            for weight, state in first:
                start[state] += weight / sum(each for each, _ in first)

        def ending(state, _=None):
            over = cycle and not (self.count(state) if event.until == "nodes-empty" else any(state[0]))
            return "hit" if self.count(state) >= event.level else "over" if over else None

        at_once = sum(chance for state, chance in start.items() if ending(state) == "hit")
        states, generator, rates = self.chain([state for state in start if not ending(state)], ending)
        law = np.array([start.get(state, 0.0) for state in states])
        if event.kind == "within":
            return 1 - linalg.expm_multiply(generator.T * event.time, law).sum()
        return at_once + law @ linalg.spsolve(-generator, rates["hit"] if cycle else np.ones(len(states)))

    def delay(self, states, shares, rates):
        start = defaultdict(float)
        for state, share in zip(states, shares, strict=True):
            for rate, after, news in self.moves(state):
                for tag in range(2, 2 + news["entered"] * (rate > 1e-12)):
                    start[self.tagging(after, tag)] += share * rate

        def status(state):
            return next((c[1] for line in state[0] for c in line if c[2]), None)

        tagged, generator, ends = self.chain(
            start,
            lambda state, news: "served" if news["done"] else None if status(state) is not None else "gone",
        )
        law, served = (
            np.array([start.get(state, 0.0) for state in tagged]),
            linalg.spsolve(-generator, ends["served"]),
        )
        counts = np.array([self.job.event.part == "total" or status(state) == WAITS for state in tagged])
        inner, timed = generator[counts][:, counts].toarray(), law[counts]
        if not counts.all():
            skips = linalg.splu(-generator[~counts][:, ~counts]).solve(
                generator[~counts][:, counts].toarray()
            )
            inner, timed = inner + generator[counts][:, ~counts] @ skips, timed + law[~counts] @ skips
        late = timed @ linalg.expm_multiply(sparse.csc_array(inner) * self.job.event.time, served[counts])
        return late / (law @ served + shares @ rates["passed"])
