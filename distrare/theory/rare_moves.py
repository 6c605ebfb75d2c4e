"""The moves that are too rare for a run to meet, and which the copies of a population make on purpose.

A copy makes such a move with a fair chance, and its weight pays for that (failure biasing). It works for a
choice, and for a clock without a memory. A slow clock that has an age, such as an hourly restart, is
*dormant*: the network has long forgotten its last firing, so in a calm state it is as likely to fire at one
moment as at another. It is given an exponential time of the same mean, and its own law once it has fired.

Two things are neglected, each within a `tolerance` on the relative error of the answer:

- A dormant clock cannot fire while the backlog of its last firing drains.
- A plain run need not outlast the moves that disturb the network for only a tiny share of the time.
"""

import math
from collections.abc import Iterator

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.dynamics.time_scales import Moves, time_scales
from distrare.model.calendar import is_scheduled
from distrare.model.distributions import MMPP, Distribution, Hyperexponential
from distrare.model.job import Job
from distrare.model.memo import once_per_question
from distrare.model.meters import CYCLES

RARE = 3e-4
"""For each event. A likelier move is met often enough by any run."""
SELDOM = 0.02
"""Of the time. A move that disturbs the network for longer is met by runs that outlast its memory."""
RARE_CHANCE = 0.01
"""A likelier outcome of a choice is met whenever the choice is made often."""
FAIR = 0.02
"""For each event: about how often a copy makes any of the rare moves."""
MOST_CHANCE = 0.2
"""For all the rare outcomes of one choice together."""
_WINDOW = 5
"""Times its effect: a second firing that comes so soon meets the first."""


class RareMoves:
    def __init__(self, job: Job, tolerance: float) -> None:
        self._job, self._lanes, self._scales = job, job.network.lanes, time_scales(job)
        self._tolerance = tolerance
        self.keys = {(moves.lane, moves.name): moves for moves in self._scales.moves if self._can_bias(moves)}
        """By lane and name: the keys that have a move to bias."""
        self.dormant = [place for place, moves in self.keys.items() if moves.by_age]
        self.fair_rate = FAIR * self._scales.event_rate / max(len(self.keys), 1)
        """For each of those keys."""
        self._flows = self._biased_flows()
        listed = list(self._as_copies_meet_them())
        count = sum(int(np.count_nonzero(moves.biased)) for moves in listed)
        self.moves = tuple(self._without_brief_memories(moves, count) for moves in listed)
        """In place of those of the job's `TimeScales`."""

    def _law(self, moves: Moves) -> Distribution | None:
        return self._lanes.nodes[moves.lane].own_laws.get(moves.name)

    def _is_rare(self, moves: Moves) -> Bools:
        rare = (moves.rates < RARE * self._scales.event_rate) & (moves.rates * moves.effects < SELDOM)
        return np.asarray(rare & (moves.rates > 0) & (moves.shares < (RARE_CHANCE if moves.chosen else 2)))

    def _can_bias(self, moves: Moves) -> bool:
        question, law = self._job.question, self._law(moves)
        if not self._is_rare(moves).any() or moves.name == "admit":
            return False
        if not moves.chosen:
            if moves.name == "arrival" and self._lanes.nodes[moves.lane].arrival_schedule:
                return False
            return self._can_sleep(moves) if moves.by_age else moves.name in ("arrival", "uptime")
        if isinstance(law, MMPP):
            return len(law.rates) == 2
        # Copies make the choices with which a cycle starts only where cycles are the cost.
        if self._job.event.start and question.cost != CYCLES:
            return False
        if law is None and moves.name.count(".") < 2:
            return moves.name != "routing" or self._lanes.nodes[moves.lane].dispatch is None
        return isinstance(law, Hyperexponential) and moves.name in ("service", "downtime")

    def draining_share(self, moves: Moves) -> float:
        """Of the time: that in which the backlog drains, after a clock has fired and any repair is over."""
        down = self._lanes.nodes[moves.lane].downtime if moves.name == "uptime" else None
        return float(moves.rates[0] * (moves.effects[0] - (down.memory if down else 0.0)))

    def _can_sleep(self, moves: Moves) -> bool:
        """The end of a cycle would wake the clock, and fixed times could keep in step with it."""
        question, node = self._job.question, self._lanes.nodes[moves.lane]
        if question.ends_at_level or (moves.name == "arrival" and node.sources > 1):
            return False
        others = (each for each in self._scales.moves if each.by_age and each is not moves)
        in_step = self._is_lattice(moves) and (is_scheduled(self._job) or any(map(self._is_lattice, others)))
        return not in_step and self.draining_share(moves) <= self._tolerance

    def _is_lattice(self, moves: Moves) -> bool:
        node = self._lanes.nodes[moves.lane]
        laws = (node.arrival,) if moves.name == "arrival" else (node.uptime, node.downtime)
        return all(law is not None and law.atoms() is not None for law in laws)

    def biased_chances(self, chances: Floats, rate: float) -> Floats:
        """The outcomes' chances, if a choice that is made at that rate has one that is rare."""
        rare = (chances > 0) & (chances < RARE_CHANCE)
        least = min(self.fair_rate / max(rate, 1e-300), MOST_CHANCE) / max(int(rare.sum()), 1)
        return np.asarray(np.where(rare, np.maximum(chances, least), chances))

    def _biased_flows(self) -> Floats:
        lanes, flows = self._lanes, self._scales.flows
        shares = {"routing": lanes.onward.copy(), "when_full": lanes.spills.copy()}
        sources = np.zeros(len(lanes))
        for (lane, name), moves in self.keys.items():
            if name in shares:
                shares[name][lane] = self.biased_chances(shares[name][lane], flows[lane])
            elif name.startswith("calls."):
                call = lanes.nodes[lane].calls[int(name.split(".")[1]) - 1]
                for replicas in (lanes.replicas_of(each, lanes.class_of[lane]) for each in call.to):
                    share = self.biased_chances(moves.shares, flows[lane])[0] * call.legs_to(len(replicas))
                    shares["routing"][lane, replicas] += share / len(replicas)
            elif name == "arrival" and not moves.chosen:
                sources[lane] = self.fair_rate
        return self._scales.carried(np.maximum(flows, sources), *shares.values())

    def _biased_rates(self, moves: Moves) -> Floats:
        """A move also comes more often if one that leads to it is biased."""
        lane, own = moves.lane, self.keys.get((moves.lane, moves.name)) is moves
        if own and (not moves.chosen or isinstance(self._law(moves), MMPP)):
            return np.full(len(moves.rates), self.fair_rate)
        clock = self.keys.get((lane, {"batch": "arrival", "downtime": "uptime"}.get(moves.name, "")))
        rate = self.fair_rate if clock and not clock.chosen else moves.rate
        if moves.name in ("service", "patience", "routing", "when_full") or moves.name.startswith("calls."):
            rate = float(self._flows[lane])
        shares = self.biased_chances(moves.shares, moves.rate) if own else moves.shares
        return np.asarray(rate * shares)

    def _as_copies_meet_them(self) -> Iterator[Moves]:
        for moves in self._scales.moves:
            rates = self._biased_rates(moves)
            biased = np.where(rates > 2 * moves.rates, rates / (FAIR * self._scales.event_rate), 0.0)
            if (moves.lane, moves.name) not in self.dormant:
                yield moves._replace(biased=biased)
            elif moves.by_age:
                yield moves._replace(biased=biased, memories=moves.effects)
                yield from self._second_firings(moves)

    def _second_firings(self, moves: Moves) -> Iterator[Moves]:
        """A clock that has woken runs by its own law, without a bias."""
        from distrare.dynamics.bins import bins_of

        law = self._law(moves)
        assert law is not None
        if (window := _WINDOW * float(moves.effects[0])) >= law.support[0]:
            bins = bins_of(law)
            hazards = np.append(bins.hazards, math.inf)
            chance = -math.expm1(-hazards[np.searchsorted(bins.starts, window, side="right")])
            biased = np.array([chance / max(len(self.keys), 1)])
            yield moves._replace(shares=moves.shares * chance, memories=0 * moves.effects, biased=biased)

    def _without_brief_memories(self, moves: Moves, count: int) -> Moves:
        brief = (moves.biased > 0) & (moves.rates * moves.memories * count < self._tolerance)
        return moves._replace(memories=np.where(brief, 0.0, moves.memories))


@once_per_question
def rare_moves(job: Job, tolerance: float) -> RareMoves:
    return RareMoves(job, tolerance)
