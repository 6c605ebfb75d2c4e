"""One exponential pool under schedules, solved by dense matrices from the manual's rules."""

import itertools

import numpy as np
from scipy import linalg


def erlang_b(demand, servers):
    loss = 1.0
    for count in range(1, servers + 1):
        loss = demand * loss / (count + demand * loss)
    return loss


def erlang_c(demand, servers):
    loss = erlang_b(demand, servers)
    return loss / (1 - demand / servers * (1 - loss))


class Pool:
    """`stretches` are (length, arrival rate, servers). A state is those in service and those who wait."""

    def __init__(self, stretches, service_rate, capacity, patience_rate=0.0):
        self.stretches, self.service_rate, self.patience_rate = stretches, service_rate, patience_rate
        most = max(servers for *_, servers in stretches)
        pairs = itertools.product(range(most + 1), range(capacity + 1))
        self.states = {pair: n for n, pair in enumerate(pair for pair in pairs if sum(pair) <= capacity)}
        self.capacity, self.counts = capacity, np.array([sum(pair) for pair in self.states])

    def _seated(self, busy, waiting, servers):
        starting = min(waiting, max(servers - busy, 0))
        return self.states[busy + starting, waiting - starting]

    def _change(self, servers):
        return np.eye(len(self.states))[[self._seated(*pair, servers) for pair in self.states]]

    def _generator(self, rate, servers):
        matrix = np.zeros((len(self.states),) * 2)
        for (busy, waiting), row in self.states.items():
            moves = [
                (rate * (busy + waiting < self.capacity), busy, waiting + 1),
                (busy * self.service_rate, busy - 1, waiting),
                (waiting * self.patience_rate, busy, waiting - 1),
            ]
            for speed, *after in (move for move in moves if move[0]):
                matrix[row, self._seated(*after, servers)] += speed
        return matrix - np.diag(matrix.sum(axis=1))

    def _through(self, length, rate, servers, kept=1.0):
        """From the start of a stretch: the law at its end, and the time in each state."""
        size, generator = len(self.states), self._generator(rate, servers) * np.reshape(kept, (-1, 1))
        both = linalg.expm(length * np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]))
        return self._change(servers) @ both[:size, :size], self._change(servers) @ both[:size, size:]

    def by_stretch(self, kind, level=None):
        """The rewards and the costs."""
        steps = [self._through(*each) for each in self.stretches]
        law, rewards, costs = np.eye(len(self.states))[0], [], []
        for _ in range(200):
            for end, _ in steps:
                law = law @ end
        for (end, times), (length, rate, _) in zip(steps, self.stretches, strict=True):
            earning = {
                "tail": self.counts >= (level or 0),
                "loss": rate * (self.counts == self.capacity),
                "abandonment": self.patience_rate * np.array([waiting for _, waiting in self.states]),
            }[kind]
            rewards.append(law @ times @ earning)
            costs.append(length * (1 if kind == "tail" else rate))
            law = law @ end
        return np.array(rewards), np.array(costs)

    def long_run(self, kind, level=None, window=slice(None)):
        rewards, costs = self.by_stretch(kind, level)
        return rewards[window].sum() / costs[window].sum()

    def within(self, level, laps=1, steady=False):
        law, whole = np.eye(len(self.states))[0], np.eye(len(self.states))
        if steady:
            law = law @ self._through(1000 / self.service_rate, *self.stretches[0][1:])[0]
        for each in self.stretches:
            whole = whole @ self._through(*each, kept=self.counts < level)[0]
        return (law @ np.linalg.matrix_power(whole, laps))[self.counts >= level].sum()

    def mean_time(self, level):
        under, size = self.counts < level, len(self.states)
        whole, times = np.eye(size), np.zeros(size)
        for end, spent in (self._through(*each, kept=under) for each in self.stretches):
            whole, times = whole @ end, times + whole @ spent @ under
        return np.linalg.solve(np.eye(under.sum()) - whole[np.ix_(under, under)], times[under])[0]

    def node(self, periodic=True):
        """Its keys."""
        lengths, rates, servers = map(list, zip(*self.stretches, strict=True))
        times = {"at": [0, *itertools.accumulate(lengths[:-1])]} | (
            {"period": sum(lengths)} if periodic else {}
        )
        keys = {
            "service_rate": self.service_rate,
            "patience_rate": self.patience_rate,
            "capacity": self.capacity,
        }
        return keys | {"arrival_rate": times | {"values": rates}, "servers": times | {"values": servers}}
