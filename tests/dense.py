"""Small Markovian jobs, and their answers by a dense solve that shares nothing with the solver.

Here a state lists each busy server's phase, and the answers come from their definitions.
"""

import itertools
from collections import defaultdict

import numpy as np

from distrare.model.job import Job


def job_of(nodes, /, **event):
    """Nodes are named q1, q2 and so on."""
    named = [{"name": f"q{number}", **node} for number, node in enumerate(nodes, 1)]
    return Job.model_validate({"network": {"nodes": named}, "event": event})


def tandem(arrival, services, back=0.0, **shared):
    """Each of `arrival` and `services` is a rate or a law. `back` is the feedback from last to first."""
    nodes = [
        {
            "service" if isinstance(law, dict) else "service_rate": law,
            "routing": {f"q{number}": 1.0},
            **shared,
        }
        for number, law in enumerate(services, 2)
    ]
    nodes[0]["arrival" if isinstance(arrival, dict) else "arrival_rate"] = arrival
    nodes[-1]["routing"] = {"q1": back} if back else {}
    return nodes


def erlang(phases, mean):
    return {"dist": "erlang", "phases": phases, "rate": phases / mean}


def hyperexponential(chance, first, second):
    return {"dist": "hyperexponential", "probs": [chance, 1 - chance], "rates": [first, second]}


def mmpp(on, off, rates):
    return {"dist": "mmpp", "generator": [[-on, on], [off, -off]], "rates": rates}


def _put(items, index, item):
    return (*items[:index], item, *items[index + 1 :])


class Dense:
    """A state is (queues, each node's sorted phases in service, each source's phase)."""

    def __init__(self, job):
        self.job, self.nodes, self.watched = job, job.network.nodes, job.watched
        self.routes = np.column_stack([job.network.routing, job.network.exit_probabilities])
        self.services = [node.service.markov_phases() for node in self.nodes]
        self.sources = [
            (at, node.arrival.markov_phases()) for at, node in enumerate(self.nodes) if node.arrival
        ]

    def count(self, state):
        return int(np.dot(state[0], self.watched))

    def staffed(self, queues, serving, sources):
        """The law of the state once every free server with a customer has started."""
        for at, node in enumerate(self.nodes):
            if len(serving[at]) < min(queues[at], node.servers):
                for phase, chance in enumerate(self.services[at].fresh):
                    more = _put(serving, at, tuple(sorted((*serving[at], phase))))
                    if chance:
                        yield from ((to, chance * p) for to, p in self.staffed(queues, more, sources))
                return
        yield (queues, serving, sources), 1.0

    def sent(self, queues, serving, sources, rate, target, inside):
        """Moves as (next state, rate, offered, lost) when a customer heads for `target`."""
        offered = lost = False
        if target < len(self.nodes):
            offered = self.watched[target] and not inside
            if queues[target] == self.nodes[target].capacity:
                lost = self.watched[target]
            else:
                queues = _put(queues, target, queues[target] + 1)
        return [(to, rate * p, offered, lost) for to, p in self.staffed(queues, serving, sources) if rate]

    def moves(self, state):
        queues, serving, sources = state
        for index, (at, law) in enumerate(self.sources):
            for to in range(len(law.fresh)):
                after = _put(sources, index, to)
                yield from self.sent(queues, serving, after, law.silent[sources[index], to], 99, False)
                yield from self.sent(queues, serving, after, law.firing[sources[index], to], at, False)
        for at, law in enumerate(self.services):
            for server, phase in enumerate(serving[at]):
                rest = serving[at][:server] + serving[at][server + 1 :]
                for to, rate in enumerate(law.silent[phase]):
                    after = _put(serving, at, tuple(sorted((*rest, to))))
                    yield from self.sent(queues, after, sources, rate, 99, False)
                left = _put(queues, at, queues[at] - 1), _put(serving, at, rest), sources
                for target, share in enumerate(self.routes[at]):
                    yield from self.sent(*left, law.firing[phase].sum() * share, target, self.watched[at])

    def fresh(self, queues, arrived_at=None):
        laws = []
        for at, law in self.sources:
            after = law.fresh @ law.firing
            laws.append(after / after.sum() if at == arrived_at and after.any() else law.fresh)
        for phases in itertools.product(*(np.flatnonzero(law).tolist() for law in laws)):
            chance = np.prod([law[phase] for law, phase in zip(laws, phases, strict=True)])
            for state, p in self.staffed(tuple(map(int, queues)), ((),) * len(self.nodes), phases):
                yield state, chance * p

    def starts(self):
        job, size = self.job, len(self.nodes)
        if job.event.kind != "overflow":
            return list(self.fresh([0] * size))
        if job.event.start:
            return list(self.fresh(job.start_queues))
        shares = job.network.arrival_rates / job.network.arrival_rates.sum()
        return [(s, p * shares[at]) for at, _ in self.sources for s, p in self.fresh(np.eye(size)[at], at)]

    def ending(self, state):
        """None while a path goes on, and otherwise whether it hit."""
        event = self.job.event
        if event.kind in ("overflow", "mean-time") and self.count(state) >= event.level:
            return True
        if event.kind == "overflow" and not (sum(state[0]) if event.until == "empty" else self.count(state)):
            return False
        return None

    def answer(self):
        starts = self.starts()
        states = list(dict.fromkeys(state for state, _ in starts))
        index, rates = {state: number for number, state in enumerate(states)}, defaultdict(float)
        offers, losses = defaultdict(float), defaultdict(float)
        for row, state in enumerate(states):
            for to, rate, offered, lost in self.moves(state) if self.ending(state) is None else ():
                if index.setdefault(to, len(states)) == len(states):
                    states.append(to)
                rates[row, index[to]] += rate
                offers[row] += rate * offered
                losses[row] += rate * lost
        matrix = np.zeros((len(states), len(states)))
        for place, rate in rates.items():
            matrix[place] = rate
        kind = self.job.event.kind
        if kind in ("tail", "loss"):
            law = _stationary(matrix)
            if kind == "tail":
                return law @ [self.count(state) >= self.job.event.level for state in states]
            return (law @ list(losses.values())) / (law @ list(offers.values()))
        ends = [self.ending(state) for state in states]
        going, hit = (np.array([end is wanted for end in ends]) for wanted in (None, True))
        values = hit * float(kind == "overflow")
        gains = matrix[going][:, hit].sum(axis=1) if kind == "overflow" else np.ones(going.sum())
        values[going] = _absorbed(matrix[going][:, going], matrix[going][:, ~going].sum(axis=1), gains)
        return sum(chance * values[index[state]] for state, chance in starts)


def _stationary(rates):
    """By Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    law = np.ones(len(rates))
    for state in range(1, len(rates)):
        law[state] = law[:state] @ rates[:state, state]
    return law / law.sum()


def _absorbed(rates, leaks, gains):
    """Each state's total gain until it leaks away, likewise."""
    for last in range(len(rates) - 1, -1, -1):
        speed = rates[last, :last].sum() + leaks[last]
        rates[last, :last] /= speed
        gains[last] /= speed
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
        gains[:last] += rates[:last, last] * gains[last]
        leaks[:last] += rates[:last, last] * (leaks[last] / speed)
    for state in range(1, len(rates)):
        gains[state] += rates[state, :state] @ gains[:state]
    return gains


def random_job(seed, most=12):
    """One to three finite nodes with phases, servers, feedback and rates far apart; any kind of event."""
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 4))

    def law(is_source):
        rate = float(10 ** random.uniform(-1.5, 1.5)) * (0.3 if is_source else 1)
        laws = [{"dist": "exponential", "rate": rate}] * size + [erlang(2, 1 / rate)]
        laws += [hyperexponential(0.7, 3 * rate, rate / 2)]
        laws += [mmpp(rate / 50, rate / 9, [rate * int(random.integers(2)), 4 * rate])] * is_source
        return laws[random.integers(len(laws))]

    nodes = []
    for at in range(size):
        shares = random.dirichlet(np.ones(size + 1))[:size] * (random.random(size) < 0.6)
        routing = {f"q{to + 1}": 0.5 * float(share) for to, share in enumerate(shares) if share}
        if at + 1 < size:
            routing[f"q{at + 2}"] = routing.get(f"q{at + 2}", 0) + 0.5
        servers = int(random.integers(1, 5 - size))
        capacity = servers + int(random.integers(max(most // size**2, 1) + 1))
        nodes.append({"service": law(False), "servers": servers, "capacity": capacity, "routing": routing})
        if at == 0 or random.random() < 0.3:
            nodes[-1]["arrival"] = law(True)

    watched = random.permutation(size)[: random.integers(1, size + 1)].tolist()
    event = {"kind": ("overflow", "tail", "loss", "mean-time", "overflow")[seed % 5]}
    event["nodes"] = [f"q{at + 1}" for at in watched]
    if event["kind"] != "loss":
        event["level"] = int(random.integers(1, sum(nodes[at]["capacity"] for at in watched) + 1))
    if seed % 5 == 4:
        event["start"] = {f"q{size}": nodes[-1]["capacity"] // 2 + 1, f"q{watched[0] + 1}": 1}
        event["until"] = "nodes-empty" if random.random() < 0.5 else "empty"
    return job_of(nodes, **event)
