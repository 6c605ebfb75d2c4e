"""How long customers may age between two looks at them.

A stretch is a number of events, but a delay also grows while nothing happens. In a quiet pool one long
service would pass within a single stretch, where no copy can be made of it, and so would never be seen.
"""

import math

import numpy as np

from distrare.dynamics.bins import bins_of
from distrare.methods.splitting import tuning
from distrare.model.distributions import Distribution
from distrare.model.job import Job


def _fading(law: Distribution, time: float) -> float:
    """The mean hazard rate up to that time, or to the law's longest. A fixed time has no tail to follow."""
    bins = bins_of(law)
    time = min(time, float(bins.starts[-1]))
    hazard = float(np.interp(time, bins.starts, bins.hazards))
    return hazard / time if hazard > 0 and time > 0 else math.inf


def longest_span(job: Job, log_answer: float = -math.inf) -> float:
    """Infinite unless the question is a delay. `log_answer` is a rough one, if any is known.

    Where a queue's tail fades more slowly than any one service's, delays come from that queue, whose
    events are many. The span then grows with the square of the ratio, as the time of a random walk does.
    """
    if not job.question.follows_customers:
        return math.inf
    lanes, time = job.network.lanes, job.longest_time
    called = [
        lanes.under(site)
        for site in lanes.sites
        if job.question.counts_failures or job.watched_lanes[site.lane]
    ]
    loads, service, queue = lanes.loads(lanes.likely_flows).clip(0, 0.99), math.inf, math.inf
    for lane in np.flatnonzero(np.logical_or.reduce([job.watched_lanes, *called]) & (lanes.own_times > 0)):
        node, servers = lanes.nodes[lane], float(lanes.servers[lane])
        # Nobody waits unless every server is held up.
        service = min(service, _fading(node.service, time) * (servers if job.event.part == "wait" else 1))
        if node.downtime:
            service = min(service, _fading(node.downtime, time))
        # Kingman's rate for heavy traffic.
        spread = lanes.means[lane] * (1 + min(node.service.squared_variation, 1.0))
        queue = min(queue, 2 * servers * (1 - loads[lane // lanes.classes]) / spread)
    for call in (site.call for site in lanes.sites if site.call.backoff and job.event.time):
        service = (
            min(service, _fading(call.backoff, time)) if call.backoff and not call.max_backoff else service
        )
    if service == math.inf:
        return math.inf
    # That rate knows nothing of bursts, nor of the nodes upstream.
    queue = min(queue, max(-log_answer, 1.0) / time)
    return float(tuning.SPAN_HAZARD / service * max(service / queue, 1) ** 2)
