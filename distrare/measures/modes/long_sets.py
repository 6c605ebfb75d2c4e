"""Which sets of queues are long at the same time on the way to an overflow.

Run backward, an overflow starts with the heaviest queues long, and drains them one by one. Only a
queue from which customers can leave the set for good can drain.
"""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.measures.modes import tuning
from distrare.theory.hamiltonian import Hamiltonian


class LongSet(NamedTuple):
    nodes: Bools
    next_node: int
    """The node that most likely joins the set next, in forward time; -1 for none."""


class _Visit(NamedTuple):
    chance: float = 0.0
    drained: int = -1
    drained_chance: float = -1.0
    """Of coming here by draining that node."""

    def joined(self, chance: float, drained: int) -> "_Visit":
        likelier = (drained, chance) if chance > self.drained_chance else self[1:]
        return _Visit(self.chance + chance, *likelier)


def long_sets(hamiltonian: Hamiltonian, order: list[int], chances: Floats) -> list[LongSet]:
    """The likeliest sets. `order` has the heaviest node first, and `chances` that each ends up long."""
    width = min(max(tuning.SEARCH // max(len(order), 1), 1), 48)
    chances = np.append(chances, 0.0)
    # Sets that customers reach with the same chances give the same mode.
    found: dict[bytes, tuple[float, LongSet]] = {}
    visits: dict[frozenset[int], _Visit] = {}
    for size in range(len(order), 0, -1):
        heaviest = frozenset(order[:size])
        visit = visits.get(heaviest, _Visit())
        visits[heaviest] = visit._replace(chance=visit.chance + chances[size - 1] - chances[size])
        smaller: dict[frozenset[int], _Visit] = {}
        for members, visit in sorted(visits.items(), key=lambda item: -item[1].chance)[:width]:
            nodes = np.isin(np.arange(len(hamiltonian.flows)), list(members))
            key = hamiltonian.first_visits(nodes).sum(axis=1).round(9).tobytes()
            known, first = found.get(key, (0.0, LongSet(nodes, visit.drained)))
            # Single nodes are always kept: any of them may be the one that fills.
            found[key] = (known + visit.chance + (size == 1), first)
            leaving = hamiltonian.leaving(nodes)
            for node in np.flatnonzero(leaving > 1e-9 * leaving.max()).tolist():
                rest, chance = members - {node}, visit.chance * leaving[node] / leaving.sum()
                smaller[rest] = smaller.get(rest, _Visit()).joined(chance, node)
        visits = smaller
    ranked = sorted(found.values(), key=lambda entry: -entry[0])[: tuning.MOST_SETS]
    return [long_set for chance, long_set in ranked if chance > tuning.LEAST_CHANCE]
