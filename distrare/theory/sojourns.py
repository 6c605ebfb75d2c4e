"""A delay as a sum of independent times, one for each node on the way.

An arrival sees a Jackson network in its long-run law, so its wait at a node is given by Erlang's delay
formula. Where nobody is overtaken, its times at successive nodes are independent (Walrand and Varaiya 1980).
They are also independent of all who left before it (Burke 1969), so a way may end in an M/G/1 queue.
The waits alone are not independent, and neither are the parts of one node's time and the next node's time.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats, Ints
from distrare.estimation.tail import POINTS, tail_entries, tail_times
from distrare.model import features
from distrare.model.distributions import Distribution, Exponential
from distrare.model.job import Job
from distrare.theory import mg1_wait, product_form
from distrare.theory.mg1_wait import ServiceLaw, from_the_top, sum_tail
from distrare.theory.overtaking import inner_links, overtake_free
from distrare.theory.stages import Stages
from distrare.theory.ties import tie_with_time

_RIGHT_FOR = features.JACKSON | {"phases", "general", "delay", "part", "nodes"}
_FIRST_CELLS, _MOST_CELLS = 2**12, 2**16
LEAST_CHANCE = 1e-190
"""The quadrature over a general law says nothing under this."""
_MOST_EXPLAINED = 150
"""Stages. With more, the times of a late customer would cost far more than the answer."""


class Solution(NamedTuple):
    log_value: float
    error: float
    seconds: float
    diagnostics: dict[str, Any]


def _kinds(job: Job) -> tuple[Ints, Ints]:
    """The watched nodes with customers: those of exponential times, and the others."""
    used, general = job.watched & product_form.fed_nodes(job.network), _general(job)
    return np.flatnonzero(used & ~general), np.flatnonzero(used & general)


def _general(job: Job) -> Bools:
    return np.array([not isinstance(node.service, Exponential) for node in job.network.nodes])


def words(job: Job) -> str | None:
    """The theorems that give the delay, or None unless all their conditions hold."""
    network = job.network
    if not job.features <= _RIGHT_FOR or network.loads.max() >= 1:
        return None
    for node, general in zip(network.nodes, _general(job), strict=True):
        if not isinstance(node.arrival, Exponential | None):
            return None
        if general and (node.servers > 1 or node.routing):
            return None
    linked = inner_links(job).any()
    if linked and (job.event.part == "wait" or not overtake_free(job)):
        return None
    plain, general = _kinds(job)
    used = ["Erlang's delay formula"] * bool(len(plain)) + ["the renewal equation of M/G/1"] * bool(
        len(general)
    )
    return " and ".join(
        used
    ) + ", since times at successive nodes are independent where nobody overtakes" * bool(linked)


def _grid_seconds(job: Job, cells: int) -> float:
    """Nominal. Like queues are solved once, but each has its own way in."""
    general, flows = _kinds(job)[1], job.network.flows
    unlike = {(job.network.nodes[node].service, flows[node]) for node in general}
    return len(unlike) * (2e-9 * cells + 2e-5) * cells + len(general) * 4e-10 * cells**2


def seconds(job: Job) -> float:
    """Nominal, at the least."""
    return 1e-10 * (2 * len(_kinds(job)[0]) + 20) ** 4 + _grid_seconds(job, _FIRST_CELLS)


class _CustomerPaths:
    """The paths through the watched nodes. At each exponential node a wait may come before the service."""

    def __init__(self, job: Job) -> None:
        self.job, network, self.time = job, job.network, job.event.time or 0.0
        self.plain, self.general = plain, _ = _kinds(job)
        self.flows, self.waits_only = network.flows, job.event.part == "wait"
        entries = (network.arrival_rates + (self.flows * ~job.watched) @ network.routing) * job.watched
        self.entries = entries / entries.sum()
        self.onward = (network.routing * job.watched)[plain]
        speeds, servers = network.service_rates[plain], network.servers[plain]
        demands = self.flows[plain] / speeds
        tails = [
            product_form.log_tails(*pair, pair[1]) for pair in zip(demands, servers.tolist(), strict=True)
        ]
        self.log_waiting = np.array([each[-1] - each[0] for each in tails])
        joining = np.hstack([np.diag(np.exp(self.log_waiting)), np.diag(-np.expm1(self.log_waiting))])
        moves = np.vstack([np.eye(len(plain), 2 * len(plain), len(plain)), self.onward[:, plain] @ joining])
        rates = np.append(speeds * servers - self.flows[plain], speeds)
        self.stages = Stages(self.entries[plain] @ joining, moves, rates)
        # The flows come from a linear system, and the rates of the waits are differences.
        condition = np.linalg.cond(np.eye(len(self.flows)) - network.routing) * len(self.flows)
        loads = network.loads[job.watched]
        felt = self.time * (speeds * servers).max(initial=0.0) + 1 / (1 - loads.max()) + 2 * servers.sum()
        sums = float((servers * (np.abs(self.log_waiting) + demands + 1)).sum())
        self.rounding = float(2.0**-50 * (condition * felt + sums) + self.stages.rounding(self.time))

    def _ending(self, chances: Floats) -> Floats:
        """From each stage, the probability of a step that each node's service leads to with these chances."""
        return self.stages.summed(np.append(np.zeros(len(chances)), chances))

    def log_plain(self, times: Floats) -> Floats:
        """At evenly spaced times: the share who are late, and meet no general node."""
        size = len(self.plain)
        if not size:
            return np.full(len(times), -np.inf)
        if self.waits_only:
            return np.asarray(np.logaddexp.reduce(self._log_waits(times), axis=1))
        rest = 1 - self.onward.sum(axis=1)
        laws = self.stages.laws(times[-1] / max(len(times) - 1, 1), len(times))
        return np.asarray(np.log(laws @ self._ending(rest * (rest > 1e-12))) - self.stages.slowest * times)

    def _log_waits(self, times: Floats) -> Floats:
        rates = self.stages.rates[: len(self.plain)]
        return np.asarray(np.log(self.entries[self.plain]) + self.log_waiting - times[:, None] * rates)

    def plain_times(self) -> Floats:
        """(nodes, 2) the mean times waiting and in service, of those whom `log_plain` counts."""
        waits, services = 1 / self.stages.rates.reshape(2, -1)
        if not self.waits_only:
            return self.stages.late_times(self.time).reshape(2, -1).T
        logs = self._log_waits(np.array([self.time]))[0]
        return np.asarray(
            np.exp(logs - np.logaddexp.reduce(logs))[:, None] * np.c_[self.time + waits, services]
        )

    def before(self, node: int, grid: Floats) -> tuple[float, Floats]:
        """The share who come to a general node, and who do so after more than each time."""
        if not self.onward[:, node].any():
            return float(self.entries[node]), np.zeros(len(grid))
        laws = self.stages.laws(grid[1], len(grid))
        tail = laws @ self._ending(self.onward[:, node]) * np.exp(-self.stages.slowest * grid)
        return float(self.entries[node] + tail[0]), tail


class _Queue:
    """An M/G/1 queue on a grid, which has three points beyond the `cells` that lead to the time."""

    def __init__(self, rate: float, law: Distribution, grid: Floats, waits_only: bool, tie: float) -> None:
        self.rate, self.law, self.grid, self.waits_only = rate, law, grid, waits_only
        self.service: ServiceLaw = mg1_wait.service_on(law, grid, tie)
        self.waits = low, high = mg1_wait.wait_bounds(rate, self.service, grid[1])
        # A time that is rounded down to the grid has the tail of the next point.
        over = self.service.over
        self.bounds = self.waits if waits_only else (sum_tail(1, low[1:], over), sum_tail(1, high, over))
        self.doubt = (self.service.doubt + 1e-13) / (1 - rate * law.mean_time)

    def late_times(self, cell: int) -> Floats:
        """The mean time waiting and in service, times the probability of being late at that point."""
        grid, (over, excess, last_square, _) = self.grid, self.service
        tail = ((self.waits[0] + self.waits[1]) / 2)[: cell + 1]
        chances, load = -np.diff(tail, prepend=1.0), self.rate * self.law.mean_time

        def at_rest(values: Floats) -> Floats:
            """At the time less the wait, which is 0 or in the middle of a cell."""
            backward = values[cell::-1]
            return np.append(backward[0], (backward[1:] + backward[:-1]) / 2)

        areas = np.append((excess[1:] + excess[:-1]) / 2 * grid[1], last_square)
        mean_wait = load * self.law.mean_time * (1 + self.law.squared_variation) / 2 / (1 - load)
        beyond = self.rate / (1 - load) * chances @ at_rest(from_the_top(areas) + mean_wait * excess)
        times = np.array([grid[cell] * tail[-1] + beyond, self.law.mean_time * tail[-1]])
        if not self.waits_only:
            waited = grid[cell] - at_rest(grid)
            times += [chances @ (waited * at_rest(over)), chances @ at_rest(excess + grid * over)]
        return times


def _queues(paths: _CustomerPaths, cells: int) -> Iterator[tuple[int, _Queue]]:
    nodes, tie, solved = paths.job.network.nodes, tie_with_time(paths.job), {}
    for node in paths.general.tolist():
        key = float(paths.flows[node]), nodes[node].service
        if key not in solved:
            span = paths.time or 1e-6 * key[1].mean_time
            solved[key] = _Queue(*key, span * (np.arange(cells + 4) / cells), paths.waits_only, tie)
        yield node, solved[key]


def _general_part(paths: _CustomerPaths, cells: int) -> tuple[Floats, float, Floats]:
    """Bounds at `tail_times` on the share who are late at a general node, a doubt, and `late_times`."""
    points = np.arange(POINTS if paths.time else 1) * (cells // (POINTS - 1))
    bounds, doubt, times = np.zeros((2, len(points))), 0.0, []
    for node, queue in _queues(paths, cells):
        whole, before = paths.before(node, queue.grid)
        low, high = queue.bounds
        bounds += [sum_tail(whole, before[1:], low)[points], sum_tail(whole, before, high)[points]]
        doubt = max(doubt, queue.doubt)
        times.append(whole * queue.late_times(points[-1]))
    return bounds, doubt, np.array(times).reshape(-1, 2)


def solution(job: Job, most_seconds: float) -> Solution:
    """On finer and finer grids, until the error is half of that asked for."""
    with np.errstate(all="ignore"):
        paths, cells, spent = _CustomerPaths(job), _FIRST_CELLS, seconds(job)
        times = np.array(tail_times(paths.time))
        log_plain = paths.log_plain(times)
        while True:
            bounds, doubt, general_times = _general_part(paths, cells)
            low, high = np.logaddexp(log_plain, np.log(bounds))
            values = np.logaddexp(low, high) - math.log(2)
            errors = (
                np.tanh(np.abs(high - low) / 2)
                + paths.rounding
                + (doubt + 2.0**-50) * (1000 + np.abs(values))
            )
            finer = mg1_wait.finer(cells, 2 * errors[-1] / job.run.rel_error, _MOST_CELLS)
            while finer > cells and _grid_seconds(job, finer) > most_seconds:
                finer //= 2
            if finer <= cells or not len(paths.general):
                break
            cells, spent = finer, spent + _grid_seconds(job, finer)
        if len(paths.general):
            errors[values < math.log(LEAST_CHANCE)] = math.inf
        diagnostics = {"tail": tail_entries(zip(times, values, errors, strict=True)), "lost_share": 0.0}
        explained = _explained(paths, log_plain[-1], general_times, values[-1])
    return Solution(min(float(values[-1]), 0.0), float(errors[-1]), spent, diagnostics | explained)


def _explained(
    paths: _CustomerPaths, log_plain: float, general_times: Floats, log_late: float
) -> dict[str, Any]:
    """Where a late customer spent its time. On a path of several nodes only each one's total is known."""
    linked, names = inner_links(paths.job).any(), paths.job.network.names
    if (linked and len(paths.general)) or len(paths.stages.rates) > _MOST_EXPLAINED:
        return {}
    times = np.zeros((len(names), 2))
    times[paths.general] = general_times * np.exp(-log_late)
    if len(paths.plain):
        times[paths.plain] = paths.plain_times() * np.exp(log_plain - log_late)
    if not np.isfinite(times).all():
        return {}
    rows = {names[node]: times[node].tolist() for node in np.flatnonzero(paths.job.watched)}
    if linked:
        return {"stays": {name: sum(row) for name, row in rows.items()}}
    return {"spent": {name: {"waiting": row[0], "service": row[1]} for name, row in rows.items()}}
