"""M/M/n+G: one pool whose customers give up, by any law of patience (Baccelli and Hebuterne 1981).

The offered wait V is what an arrival of endless patience would wait. Beyond 0 its density is proportional to

    exp(arrival rate * E[min(patience, x)] - servers * service rate * x),

and a customer is served if its patience outlasts V. The exponent is concave. So in each cell of a grid it
lies between its chord and its tangents, which bounds every integral. Nothing is subtracted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Floats
from distrare.estimation.tail import tail_entries, tail_times
from distrare.model.distributions import Exponential
from distrare.model.job import Job
from distrare.theory import mg1_wait, quadrature
from distrare.theory.sojourns import Solution

_RIGHT_FOR = frozenset({"exponential", "phases", "general", "servers", "patience"}).union(
    {"delay", "part", "abandonment"}
)
_FIRST_CELLS, _MOST_CELLS, _PARTS, _MOST_ROUNDS = 512, 2**17, 8, 12
_AIM = 1e-5
"""An error that costs next to nothing, and so is reached even if less was asked."""
_FALL = 800.0
"""Of the exponent, by the end of the grid. What lies beyond is lost in rounding."""
_UNSEEN = 1e-20
"""The probability of the shortest times of a continuous law, which its quadrature leaves out."""


def words(job: Job) -> str | None:
    """The theorem that gives the answer, or None unless all its conditions hold."""
    node, *others = job.network.nodes
    if others or not job.features <= _RIGHT_FOR or node.patience is None:
        return None
    if not isinstance(node.arrival, Exponential) or not isinstance(node.service, Exponential):
        return None
    return "the law of the offered wait in M/M/n+G"


def seconds(job: Job) -> float:
    """Nominal."""
    return 0.05


class _Integral(NamedTuple):
    """Logarithms, by cell."""

    values: Floats
    doubts: Floats


def _total(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs, initial=-np.inf))


class _OfferedWait:
    """Its law on a grid, in units of its density just over 0."""

    def __init__(self, job: Job, grid: Floats) -> None:
        (node,) = job.network.nodes
        assert node.patience
        self.grid, self.widths, law = grid, np.diff(grid), node.patience
        self.rate, self.speed = node.arrival_rate, 1 / node.service.mean_time
        times, chances, error = mg1_wait.points_on(law, grid, 0.0)
        # Place 0 is a patience of 0, and the last place is beyond the grid.
        places = np.searchsorted(grid, times)
        masses = np.bincount(places, chances, len(grid) + 1).astype(np.float64)
        early, late = (
            np.bincount(places, chances * np.abs(times - edges[places]), len(grid) + 1)[1:-1] / self.widths
            for edges in (np.r_[0.0, grid], np.r_[grid, 0.0])
        )
        self.staying = mg1_wait.from_the_top(masses)[2:] + early
        """The share who are patient enough, on average over each cell."""
        self.leaving = np.cumsum(masses)[:-2] + late
        self.bends = self.widths * early * (late / masses[1:-1].clip(1e-300))
        """How far E[min(patience, x)] can rise above its chord."""
        rising = self.rate * np.append(0.0, np.cumsum(self.widths * self.staying))
        falling = node.servers * self.speed * grid
        self.exponents, self.unseen = rising - falling, _UNSEEN * (law.atoms() is None)
        noise = error + quadrature.blur(law, float(chances @ times)) + 2.0**-50 * math.sqrt(len(times))
        self.noise = noise * (1000 + rising[1:]) + 2.0**-50 * falling[1:]
        fewer = np.log(np.arange(node.servers - 1, 0, -1) * self.speed / self.rate)
        self.log_no_wait = _total(np.append(0.0, np.cumsum(fewer))) - math.log(self.rate)
        self.rounding = 2.0**-50 * node.servers * (1 + abs(self.log_no_wait) + abs(math.log(self.rate)))

    def integral(self, shares: Floats, unseen: float, until: float = 0.0) -> _Integral:
        """Of the density times those shares. Before `until`, the service must last till then too."""
        exponents = self.exponents - self.speed * (until - self.grid).clip(0)
        tops, rises = np.maximum(exponents[1:], exponents[:-1]), np.abs(np.diff(exponents)).clip(1e-300)
        plain, gaps = tops + np.log(self.widths * -np.expm1(-rises) / rises), self.rate * self.bends
        values = plain + np.log(shares)
        by_chord = values + gaps + self.noise + np.log(-np.expm1(-gaps - self.noise))
        by_shares = tops + gaps + np.log(self.bends * np.minimum(rises + gaps, 1.0))
        return _Integral(values, np.logaddexp.reduce([by_chord, by_shares, plain + gaps + np.log(unseen)]))

    def centres(self, until: float) -> Floats:
        """The mean of V in each cell of such an integral."""
        rises = np.diff(self.exponents - self.speed * (until - self.grid).clip(0))
        shares = np.where(np.abs(rises) > 1e-4, -1 / np.expm1(-rises) - 1 / rises, 0.5)
        return np.asarray(self.grid[:-1] + self.widths * shares)


class _Share(NamedTuple):
    log_value: float
    errors: Floats
    """What each cell adds to the relative error."""


class _Shares:
    """The answers that follow from the offered wait."""

    def __init__(self, job: Job, wait: _OfferedWait) -> None:
        self.job, self.wait, self.with_service = job, wait, job.event.part != "wait"
        self.served = wait.integral(wait.staying, math.exp(-quadrature.LAST_HAZARD) * bool(wait.unseen))
        self.log_served = float(np.logaddexp(wait.log_no_wait, _total(self.served.values)))

    def abandoned(self) -> _Share:
        values, doubts = self.wait.integral(self.wait.leaving, self.wait.unseen)
        part = _total(values)
        whole = float(np.logaddexp(part, self.log_served))
        return _Share(part - whole, np.exp(doubts - part) + np.exp(self.served.doubts - whole))

    def _late(self, time: float) -> tuple[float, _Integral]:
        """Those who are late without a wait, and after one."""
        wait = self.wait
        if not self.with_service:
            after = wait.grid[:-1] >= time
            return -math.inf, _Integral(*(np.where(after, logs, -np.inf) for logs in self.served))
        beyond = math.exp(-quadrature.LAST_HAZARD) * bool(wait.unseen)
        return wait.log_no_wait - wait.speed * time, wait.integral(wait.staying, beyond, time)

    def late(self, time: float) -> _Share:
        at_once, (values, doubts) = self._late(time)
        part = float(np.logaddexp(at_once, _total(values)))
        errors = np.exp(doubts - part) + np.exp(self.served.doubts - self.log_served)
        return _Share(part - self.log_served, errors)

    def spent(self, time: float) -> dict[str, float]:
        """The mean times of a late customer."""
        at_once, (values, _) = self._late(time)
        logs, waits = np.append(at_once, values), np.append(0.0, self.wait.centres(time * self.with_service))
        chances = np.exp(logs - _total(logs))
        service = 1 / self.wait.speed + self.with_service * chances @ (time - waits).clip(0)
        return {"waiting": float(chances @ waits), "service": float(service)}

    def error(self, share: _Share) -> float:
        total = float(share.errors.sum()) + self.wait.rounding
        return total / (1 - total) if total < 1 else math.inf


def _first_grid(job: Job, times: list[float]) -> Floats:
    (node,) = job.network.nodes
    assert node.patience
    law, speed = node.patience, node.servers / node.service.mean_time
    # Some have given up by twice the mean, and the exponent never rises by more than the rate times the mean.
    last = max(times[-1], 2 * law.mean_time) + (node.arrival_rate * law.mean_time + _FALL) / speed
    first = 1e-3 * min(law.mean_time, 1 / speed, 1 / node.arrival_rate)
    corners = np.array([*(law.atoms() or ()), *law.support])
    return np.unique(np.r_[times, corners[corners < last], np.geomspace(first, last, _FIRST_CELLS)])


def solution(job: Job, most_seconds: float) -> Solution:
    """The cells that add most to the error are divided, until it is well under that asked for."""
    times, delay = tail_times(job.event.time or 0.0), job.question.follows_customers
    grid, aim = _first_grid(job, times), min(_AIM, job.run.rel_error / 4)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS):
            shares = _Shares(job, _OfferedWait(job, grid))
            abandoned = shares.abandoned()
            asked = shares.late(times[-1]) if delay else abandoned
            errors = np.fmax(asked.errors, abandoned.errors)
            rough = (errors > aim / len(errors)) & (shares.wait.bends > 0)
            if errors.sum() <= aim or not 0 < rough.sum() <= (_MOST_CELLS - len(grid)) / _PARTS:
                break
            grid = np.union1d(grid, np.linspace(grid[:-1][rough], grid[1:][rough], _PARTS + 1))
        value, error = min(asked.log_value, 0.0), shares.error(asked)
        if not delay or not error < 1:
            return Solution(value, error, seconds(job), {})
        curve = ((time, late.log_value, shares.error(late)) for time in times for late in [shares.late(time)])
        diagnostics: dict[str, Any] = {
            "tail": tail_entries(curve),
            "spent": {job.network.names[0]: shares.spent(times[-1])},
        }
    # The one stated error must hold for the share who give up too. That fails only where next to nobody does.
    known = (of_lost := shares.error(abandoned)) <= max(error, 10 * aim)
    diagnostics["lost_share"] = math.exp(abandoned.log_value) * known
    return Solution(value, max(error, of_lost) if known else error, seconds(job), diagnostics)
