"""A job's recurrent chain: its balance equations, and the rates of what it tallies.

A path that ends goes to the restart, and from there to the start. So every question is a ratio of rates.
"""

import math

import numpy as np

from distrare.arrays import Array, Bools, Floats, Ints
from distrare.compiled.jit import bare_kernel
from distrare.methods.exact import scales
from distrare.methods.exact.balance import Solution
from distrare.methods.exact.enumeration import CUT
from distrare.methods.exact.extent import Extent
from distrare.methods.exact.listing import Listing
from distrare.methods.exact.multigrid import Equations, Meter, Unlisted
from distrare.methods.exact.tagging import is_tagged


@bare_kernel
def _count_entries(first: Ints, targets: Array, numbers: Array, entries: Ints) -> None:
    """Counts the moves into each state that is kept. `numbers` has -1 for the others."""
    for state in range(len(numbers)):
        for move in range(first[state], first[state + 1] if numbers[state] >= 0 else 0):
            if targets[move] >= 0:
                entries[numbers[targets[move]]] += 1


@bare_kernel
def _transpose(
    rows: tuple[Ints, Array, Floats],
    numbers: Array,
    ends: Ints,
    sources: Array,
    chances: Floats,
    speeds: Floats,
) -> None:
    """Writes the jumps by columns. `ends` holds where each begins, and is left holding where it ends."""
    first, targets, rates = rows
    for state in range(len(numbers)):
        if numbers[state] >= 0:
            speed = 0.0
            for move in range(first[state], first[state + 1]):
                speed += rates[move] * (targets[move] >= 0)
            speeds[numbers[state]] = speed if speed else 1.0
            for move in range(first[state], first[state + 1]):
                if targets[move] >= 0:
                    target = numbers[targets[move]]
                    sources[ends[target]], chances[ends[target]] = numbers[state], rates[move] / speed
                    ends[target] += 1


@bare_kernel
def _count_returning(first: Ints, sources: Array, queue: Array, seen: Bools) -> int:
    """How many states lead to the first."""
    queue[0], seen[0], done, found = 0, True, 0, 1
    while done < found:
        for entry in range(first[queue[done]], first[queue[done] + 1]):
            if not seen[sources[entry]]:
                queue[found], seen[sources[entry]] = sources[entry], True
                found += 1
        done += 1
    return found


def _lasting(listing: Listing) -> Bools:
    """The states to which the network keeps returning. Raises Unlisted if chance decides which those are."""
    from scipy import sparse

    first, targets, _ = listing.rows()
    origins, targets = np.repeat(np.arange(listing.size), np.diff(first))[targets >= 0], targets[targets >= 0]
    graph = sparse.csr_array((np.ones(len(origins)), (origins, targets)), shape=(listing.size, listing.size))
    count, classes = sparse.csgraph.connected_components(graph, connection="strong")
    closed = np.setdiff1d(np.arange(count), classes[origins[classes[origins] != classes[targets]]])
    if len(closed) > 1:
        raise Unlisted
    return np.asarray(classes == closed[0])


class RecurrentChain:
    """The states to which the network keeps returning, numbered in the order of their listing."""

    def __init__(self, extent: Extent, meter: Meter) -> None:
        listing, job = Listing(extent, meter), extent.job
        self._keep(listing, np.arange(listing.size) >= (not job.question.ends_at_level))
        queue, seen = np.empty(self.size, np.uint32), np.zeros(self.size, np.bool_)
        if _count_returning(self._jumps.first, self._jumps.columns, queue, seen) < self.size:
            self._keep(listing, _lasting(listing))
        self._tallies = self._tallied(listing, CUT + len(extent.longest) + 1)
        self.space = listing.space if is_tagged(job) else None
        """The keys of the states, where a tagged customer will need them."""
        if job.network.is_plain:
            self._jumps.log_scale[:] = self._product_form(listing)
        else:
            del listing
            self._jumps.log_scale[:] = scales.by_likeliest_ways(self._jumps)

    def _keep(self, listing: Listing, kept: Bools) -> None:
        self.kept, self.size = kept, int(kept.sum())
        numbers = np.where(kept, np.cumsum(kept, dtype=np.int32) - 1, np.int32(-1))
        rows, first = listing.rows(), np.zeros(self.size + 1, np.int64)
        _count_entries(*rows[:2], numbers, first[1:])
        np.cumsum(first, out=first)
        sources, chances = np.empty(first[-1], np.uint32), np.empty(first[-1])
        self.speeds = np.empty(self.size)
        """The rate at which each state is left."""
        _transpose(rows, numbers, first.copy(), sources, chances, self.speeds)
        self._jumps = Equations(first, sources, chances, np.empty(self.size))

    def _tallied(self, listing: Listing, tallies: int) -> list[tuple[Array, Floats]]:
        """For each tally: the states that add to it, and how much a visit adds."""
        first, targets, rates = listing.rows()
        moves = np.flatnonzero(targets < 0)
        origins = np.searchsorted(first, moves, side="right") - 1
        moves, origins = moves[self.kept[origins]], origins[self.kept[origins]]
        states, kinds = (np.cumsum(self.kept, dtype=np.int32) - 1)[origins], -1 - targets[moves]
        amounts = rates[moves] / self.speeds[states]
        return [(states[kinds == kind], amounts[kinds == kind]) for kind in range(tallies)]

    def _product_form(self, listing: Listing) -> Floats:
        log_visits = np.append(0.0, scales.by_product_form(listing))[self.kept] + np.log(self.speeds)
        if self.kept[0] and self.size > 1:
            first, sources, chances, _ = self._jumps
            log_visits[0] = np.logaddexp.reduce(log_visits[sources[: first[1]]] + np.log(chances[: first[1]]))
        return np.asarray(log_visits)

    def equations(self) -> Equations:
        """The jumps with their probabilities, and a guess at the scales. The solver writes over both.

        It leaves the columns alone, since they are sorted.
        """
        return self._jumps._replace(
            entries=self._jumps.entries.copy(), log_scale=self._jumps.log_scale.copy()
        )

    def time(self, solution: Solution) -> tuple[float, float]:
        """The log of the rate at which time passes, up to the factor of `rates`, and its relative error."""
        timed = slice(int(self.kept[0]), None)
        return _total(solution, timed, 1 / self.speeds[timed])

    def rates(self, solution: Solution) -> tuple[Floats, Floats]:
        """The log rate of each of `enumeration`'s tallies, up to one factor, and its relative error."""
        log_rates, errors = np.array([_total(solution, *tally) for tally in self._tallies]).T
        return log_rates, errors


def _total(solution: Solution, states: Array | slice, amounts: Floats) -> tuple[float, float]:
    if not len(amounts):
        return -math.inf, 0.0
    units = solution.log_scale[states] + np.log(amounts)
    log_unit = float(units.max())
    units = np.exp(units - log_unit, out=units)
    total = max(float((units * solution.visits[states]).sum()), 1e-300)
    return log_unit + math.log(total), float((units * solution.errors[states]).sum()) / total
