"""The chain of a question with a time: a network until its level, or until a tagged customer leaves."""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.dynamics.engine.arrays import WAITING
from distrare.methods.exact import tuning
from distrare.methods.exact.enumeration import CUT
from distrare.methods.exact.listing import Listing


class Passage(NamedTuple):
    """Its moves by rows. A timed state takes one tick of a Poisson clock, and an untimed one none."""

    first: Ints
    targets: Array
    chances: Floats
    timed: Ints
    untimed: Ints
    accounts: Ints
    """By state, what its time counts as: 1 + 2 k for a wait at the k-th watched node, 2 + 2 k for service."""
    stays: Floats
    """By state, the mean time of a visit."""
    ends: int
    """So many states come first, and have no moves."""
    rate: float
    """Of the ticks."""


def passage_of(listing: Listing, log_weights: Floats) -> tuple[Passage, Floats]:
    """The chain, and the log weight of each state at its start.

    The first states of the listing, which have those weights, only lead into it.
    """
    before, ends = len(log_weights), CUT + len(listing.extent.longest) + 1
    first, targets, rates = listing.rows()
    targets = np.where(targets < 0, -1 - targets, targets + (ends - before)).astype(np.uint32)
    split = first[before]
    entries = np.flatnonzero(rates[:split])
    origins = np.searchsorted(first, entries, side="right") - 1
    log_start = np.full(listing.size - before + ends, -np.inf)
    np.logaddexp.at(log_start, targets[entries], log_weights[origins] + np.log(rates[entries]))
    first = np.append(np.zeros(ends, np.int64), first[before:] - split)
    accounts = _accounts(listing, before)
    untimed = (accounts > 0) & (accounts % 2 == 0) & (listing.extent.job.event.part == "wait")
    return _uniformised(first, targets[split:].copy(), rates[split:].copy(), accounts, untimed), log_start


def _accounts(listing: Listing, first_state: int) -> Ints:
    """As `Passage.accounts`, from that state on. It is 0 without a tagged customer."""
    parts, numbers, marks, _ = listing.runs()
    tagged = np.flatnonzero(marks & 1)
    streams, places = listing.net.streams[numbers[tagged]], np.cumsum(listing.extent.job.watched)
    by_run = 2 * places[streams["node"]] - (streams["role"] == WAITING)
    return listing.summed(parts[tagged], by_run, first_state).astype(np.int64)


def _uniformised(first: Ints, targets: Array, rates: Floats, accounts: Ints, untimed: Array) -> Passage:
    """From moves whose first, for each state, leads to itself. The last two arrays leave out the ends."""
    ends = len(first) - 1 - len(accounts)
    speeds = np.add.reduceat(rates, first[ends:-1])
    rate = tuning.SPARE_RATE * float(speeds[~untimed].max(initial=0.0)) or 1.0
    paces = np.where(untimed, speeds, rate)
    rates[first[ends:-1]] = paces - speeds
    rates /= np.repeat(paces, np.diff(first[ends:]))
    return Passage(
        first,
        targets,
        rates,
        ends + np.flatnonzero(~untimed),
        ends + np.flatnonzero(untimed),
        np.concatenate([np.zeros(ends, np.int64), accounts]),
        np.concatenate([np.zeros(ends), 1 / paces]),
        ends,
        rate,
    )
