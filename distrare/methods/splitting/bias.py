"""The rare moves of `theory/rare_moves.py`, as the engine's jumps and options.

Each has a *rarity*: about the logarithm of the factor by which it is biased, in whole steps. A copy carries
the sum over the rare moves that it has made, so the copies of one rarity have like weights. Explorers are
spread over the rarities, and h has a table for them. So a copy is not lost for its small weight before h has
learned what the move does.
"""

import math
from typing import NamedTuple

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.dynamics.engine.arrays import CALLING, DOWN, FIRES, PAUSED, SERVING, SOURCE, TO_DORMANT, Net
from distrare.dynamics.engine.layout import LAW_ROLES, Recast
from distrare.dynamics.engine.states import FIRING, JUST_BEGUN, UNDER_WAY
from distrare.methods.splitting import tuning
from distrare.methods.splitting.importance import RARITIES
from distrare.model.distributions import MMPP
from distrare.model.job import Job
from distrare.model.meters import CYCLES
from distrare.theory.rare_moves import FAIR, MOST_CHANCE, RARE_CHANCE, RareMoves


def recast_for(job: Job, rare: RareMoves) -> Recast:
    """The streams that the engine must lay out otherwise, so that their rare moves are jumps or options."""
    lanes, by_phases = len(job.network.lanes), []
    for lane, name in rare.keys:
        roles = {"service": (SERVING, PAUSED), "downtime": (DOWN,)}.get(name, ())
        by_phases += [role * lanes + lane for role in roles]
    return Recast(tuple(by_phases), tuple(LAW_ROLES[name] * lanes + lane for lane, name in rare.dormant))


def _rarity(boost: float) -> int:
    return min(max(round(math.log(max(boost, 1.0)) / tuning.LOG_PER_RARITY), 1), RARITIES - 1)


def _first_phases(net: Net, stream: int, when: int) -> tuple[int, int]:
    """The first of those options, and their number."""
    first, end = net.options[net.streams["fresh"][stream] + when :][:2].tolist()
    return first, end - first


def _choice(net: Net, lane: int, name: str) -> tuple[int, int]:
    spec = net.lanes[lane]
    if name.startswith("calls."):
        own = (net.streams["role"] == CALLING) & (net.streams["lane"] == lane)
        choice = int(net.streams["fresh"][own][int(name.split(".")[1]) - 1])
        return choice, int(net.options[choice - 1])
    if name in LAW_ROLES:
        return _first_phases(net, LAW_ROLES[name] * len(net.lanes) + lane, JUST_BEGUN)
    first, size = {"routing": ("route", "routes"), "when_full": ("spill", "spills")}.get(
        name, ("batch", "batches")
    )
    return int(spec[first]), int(spec[size])


def _jump(net: Net, job: Job, lane: int, name: str, dormant: bool) -> int:
    """The firing of the clock, or a source's move into the rarer of its two phases."""
    own = net.jumps["stream"] == (LAW_ROLES[name] + TO_DORMANT * dormant) * len(net.lanes) + lane
    if isinstance(job.network.lanes.nodes[lane].own_laws[name], MMPP):
        own &= net.jumps["to"] != FIRES
    return int(np.argmin(np.where(own, net.jumps["rate"], np.inf)))


class Bias(NamedTuple):
    """Its fields are those of `HazardTilt`."""

    jump_speeds: Floats
    chances: Floats
    jump_rarities: Ints
    option_rarities: Ints

    @property
    def rarities(self) -> list[int]:
        """Those that a copy can reach."""
        steps, found = set(np.append(self.jump_rarities, self.option_rarities).tolist()), {0}
        for _ in range(RARITIES):
            found |= {min(each + step, RARITIES - 1) for each in found for step in steps}
        return sorted(found)


def bias_of(job: Job, rare: RareMoves, net: Net, per_event: float = FAIR) -> Bias:
    """With which a copy makes a rare move that often."""
    speeds, chances = np.ones(len(net.jumps)), net.chances.copy()
    by_jump, by_option = np.zeros(len(speeds), np.int64), np.zeros(len(chances), np.int64)

    def raise_rare(first: int, size: int, rate: float, scale: float) -> None:
        true = net.chances[first : first + size]
        fair, actual = rare.biased_chances(true, rate), rare.biased_chances(true, rate / scale)
        chances[first : first + size] = actual / actual.sum()
        for place in np.flatnonzero(fair > true):
            by_option[first + place] = _rarity(fair[place] / true[place])

    for (lane, name), moves in rare.keys.items():
        if moves.chosen and name != "arrival":
            raise_rare(*_choice(net, lane, name), moves.rate, per_event / FAIR)
            continue
        index = _jump(net, job, lane, name, moves.by_age)
        boost = rare.fair_rate / max(float(moves.rates.max()), 1e-290)
        speeds[index], by_jump[index] = max(boost * per_event / FAIR, 1.0), _rarity(boost)
        # Each source's first phase is drawn once in a cycle, so it can take its part of the largest bias.
        rate = rare.fair_rate / MOST_CHANCE * job.network.lanes.nodes[lane].sources * len(rare.keys)
        for when in (UNDER_WAY, FIRING) if moves.chosen and job.question.cost == CYCLES else ():
            raise_rare(*_first_phases(net, SOURCE * len(net.lanes) + lane, when), rate, 1.0)
    return Bias(speeds, chances, by_jump, by_option)


def rare_slots(job: Job, rare: RareMoves, net: Net) -> Ints:
    """Those that only a rare move fills: a rare phase, or the repair after a rare failure."""
    found = []
    for (lane, name), moves in rare.keys.items():
        if name == "uptime":
            found += np.flatnonzero(net.slots["stream"] == DOWN * len(net.lanes) + lane).tolist()
        elif name == "arrival" and moves.chosen:
            jump = net.jumps[_jump(net, job, lane, name, False)]
            found.append(jump["slot"] + jump["to"] - jump["phase"])
        elif name in ("service", "downtime"):
            first, size = _choice(net, lane, name)
            phases = net.options[first : first + size][net.chances[first : first + size] < RARE_CHANCE]
            found += (net.streams["slot"][LAW_ROLES[name] * len(net.lanes) + lane] + phases).tolist()
    return np.array(found, dtype=np.int64)
