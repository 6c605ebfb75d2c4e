"""Delays and overflow within a time in small finite networks, by dense matrices and a list of customers.

A node is its customers in order of arrival. Each is (whether it is tagged, its phase or -1 while it waits).
"""

from collections import defaultdict

import numpy as np
from scipy.linalg import expm

from tests.dense import Dense, _put, _stationary, job_of, random_job


def _matrix(starts, moves):
    """The states that those lead to, and the rates between them."""
    states = list(starts)
    index, rates = {state: number for number, state in enumerate(states)}, defaultdict(float)
    for row, state in enumerate(states):
        for to, rate in moves(state):
            if index.setdefault(to, len(states)) == len(states):
                states.append(to)
            rates[row, index[to]] += rate
    matrix = np.zeros((len(states), len(states)))
    for place, rate in rates.items():
        matrix[place] = rate
    return states, matrix


def within(job):
    dense, start = Dense(job), defaultdict(float)
    for state, chance in dense.fresh([0] * len(dense.nodes) if job.event.start is None else job.start_queues):
        start[state] += chance

    def over(state):
        return dense.count(state) >= job.event.level

    states, rates = _matrix(start, lambda state: [] if over(state) else [m[:2] for m in dense.moves(state)])
    law = np.array([start[state] for state in states]) @ expm(
        (rates - np.diag(rates.sum(1))) * job.event.time
    )
    return law @ [over(state) for state in states]


class Lines(Dense):
    """A state is (each node's line, each source's phase), or "left" or "lost" once the tag has gone."""

    def started(self, lines, sources):
        for at, line in enumerate(lines):
            for place, (tagged, phase) in enumerate(line[: self.nodes[at].servers]):
                if phase < 0:
                    for to, chance in enumerate(self.services[at].fresh):
                        more = _put(lines, at, _put(line, place, (tagged, to)))
                        yield from ((state, p * chance) for state, p in self.started(more, sources) if chance)
                    return
        servers = [node.servers for node in self.nodes]
        yield (
            (tuple((*sorted(line[:c]), *line[c:]) for line, c in zip(lines, servers, strict=True)), sources),
            1.0,
        )

    def steps(self, state):
        """(lines, sources, rate, a customer's target or None, whether it is tagged, or comes from inside)"""
        lines, sources = state
        for index, (at, law) in enumerate(self.sources):
            for to in range(len(law.fresh)):
                yield lines, _put(sources, index, to), law.silent[sources[index], to], None, False, False
                yield lines, _put(sources, index, to), law.firing[sources[index], to], at, False, False
        for at, (line, law) in enumerate(zip(lines, self.services, strict=True)):
            for place, (tagged, phase) in enumerate(line[: self.nodes[at].servers]):
                for to, rate in enumerate(law.silent[phase]):
                    yield _put(lines, at, _put(line, place, (tagged, to))), sources, rate, None, False, False
                rest = _put(lines, at, line[:place] + line[place + 1 :])
                for target, share in enumerate(self.routes[at]):
                    yield rest, sources, law.firing[phase].sum() * share, target, tagged, self.watched[at]

    def moves(self, state, tagging=False):
        for lines, sources, rate, target, tagged, inside in (
            () if isinstance(state, str) else self.steps(state)
        ):
            to_node = target is not None and target < len(lines)
            watched = to_node and self.watched[target]
            full = to_node and len(lines[target]) == self.nodes[target].capacity
            if not rate or (tagging and (inside or not watched)):
                continue
            if (tagged or tagging) and (full or not watched):
                yield "lost" if watched else "left", rate
                continue
            if to_node and not full:
                lines = _put(lines, target, (*lines[target], (tagged or tagging, -1)))
            yield from ((to, rate * chance) for to, chance in self.started(lines, sources))

    def delay(self, explained=True):
        """The share who are late, the share lost, and a late one's mean (waiting, service) at each node.

        The last takes most of the time, and is left out unless `explained`.
        """
        states, rates = _matrix([(((),) * len(self.nodes), (0,) * len(self.sources))], self.moves)
        offers = defaultdict(float, left=0.0, lost=0.0)
        for state, share in zip(states, _stationary(rates), strict=True):
            for to, rate in self.moves(state, tagging=True):
                offers[to] += share * rate
        states, rates = _matrix(offers, self.moves)
        start = np.array([offers[state] for state in states[2:]]) / sum(offers.values())
        generator, leaving = (rates - np.diag(rates.sum(1)))[2:, 2:], rates[2:, 0]
        places = np.array(
            [
                next(
                    2 * at + (phase >= 0) for at, line in enumerate(lines) for tagged, phase in line if tagged
                )
                for lines, _ in states[2:]
            ]
        )
        timed = (places % 2 == 0) | (self.job.event.part == "total")

        def late(discounts):
            """E[exp(-sum of discount times time); late], with the untimed states eliminated."""
            matrix = generator - np.diag(discounts)
            through = np.linalg.solve(-matrix[~timed][:, ~timed], matrix[~timed][:, timed])
            law = start[timed] + start[~timed] @ through
            law = law @ expm(
                (matrix[timed][:, timed] + matrix[timed][:, ~timed] @ through) * self.job.event.time
            )
            return law @ np.linalg.solve(-matrix, leaving)[timed]

        served, chance = start @ np.linalg.solve(-generator, leaving), late(0.0 * places)
        # The derivatives of that transform, by a complex step.
        asked = range(2 * len(self.nodes) * explained)
        spent = [-late(1e-30j * (places == place)).imag / 1e-30 / chance for place in asked]
        return chance / served, 1 - served, np.reshape(spent, (-1, 2))


def random_timed_job(seed):
    """The network of `random_job`, or for an odd seed that network without its routes back."""
    random, job = np.random.default_rng([seed, 1]), random_job(5 * seed + 1, most=9)
    nodes = [node.model_dump(exclude_none=True) for node in job.network.nodes]
    for at, node in enumerate(nodes, 1):
        node["capacity"] = min(max(node["capacity"], node["servers"] + 1), 7 - len(nodes) * 5 // 3)
        node["routing"] = {to: p for to, p in node["routing"].items() if seed % 2 == 0 or int(to[1]) > at}
    watched = job.event.nodes if random.random() < 0.5 else job.network.names
    chosen = [node for node in nodes if node["name"] in watched]
    time = float(
        random.uniform(0.2, 3) / job.network.service_rates[np.isin(job.network.names, watched)].min()
    )
    if seed % 3:
        return job_of(nodes, kind="delay", nodes=watched, time=time, part=("total", "wait")[seed % 3 - 1])
    start = {node["name"]: int(random.integers(node["capacity"])) for node in nodes}
    level = int(random.integers(sum(start[name] for name in watched), sum(n["capacity"] for n in chosen))) + 1
    return job_of(nodes, kind="within", nodes=watched, time=time, level=level, start=start)
