"""A first guess at the log of each state's stationary weight. A poor one costs time, not accuracy."""

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.engine.arrays import SERVING, SOURCE, WAITING
from distrare.dynamics.engine.layout import stream_laws
from distrare.methods.exact.listing import Listing
from distrare.methods.exact.multigrid import Equations
from distrare.theory.decomposition import log_queues, phases_of


def by_product_form(listing: Listing) -> Floats:
    """The share of time of each state but the restart, in a plain network.

    The nodes are independent, and so are the phases of their busy servers.
    """
    network, net = listing.extent.job.network, listing.net
    parts, numbers, marks, sizes = listing.runs()
    roles, nodes, slots = (net.streams[key][numbers] for key in ("role", "node", "slot"))
    log_shares = np.zeros(len(net.slots))
    for stream, law in zip(net.streams, stream_laws(network.lanes), strict=True):
        if law and stream["role"] in (SERVING, SOURCE):
            log_shares[stream["slot"] :][: stream["phases"]] = np.log(phases_of(law).time_shares)
    serving = sizes * (roles == SERVING)
    busy = np.bincount(parts, serving).astype(np.int64)[parts]
    present = busy + np.bincount(parts, sizes * (roles == WAITING)).astype(np.int64)[parts]
    log_factorials = np.append(0.0, np.cumsum(np.log(np.arange(busy.max(initial=0)) + 1)))
    weights = [each - each[0] for each in log_queues(network, listing.extent.longest)]
    firsts = np.cumsum([0, *map(len, weights)])
    by_part = np.concatenate(weights)[firsts[nodes] + present] + log_factorials[busy]
    by_run = sizes * log_shares[slots + marks // 2] - log_factorials[serving]
    return listing.summed(parts, by_run + by_part / np.bincount(parts)[parts])


def by_likeliest_ways(jumps: Equations) -> Floats:
    """Visits: the chance of the likeliest way from the first state, over that of the way back."""
    from scipy import sparse

    lengths = 1e-9 - np.log(jumps.entries.clip(None, 1))
    ways = sparse.csc_array((lengths, jumps.columns, jumps.first), shape=(jumps.size, jumps.size))
    return np.asarray(sparse.csgraph.dijkstra(ways.T, indices=0) - sparse.csgraph.dijkstra(ways, indices=0))
