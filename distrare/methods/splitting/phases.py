"""What the importance function knows of a period, for a job with schedules.

The usual count changes through the period, and so may the count at which the event happens. If h went by the
count itself, it would give all its copies to the times at which that is highest, and never learn of the
others. So h goes by the part of the way from the usual count at that time to the event.
"""

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.profile_bins import bins_of_steps, fine_calendar, phases_of_steps
from distrare.dynamics.schedules import log_bearings, memories, step_servers
from distrare.methods.pilot import PilotRuns
from distrare.methods.splitting.ways import ways_of
from distrare.model.job import Job

_LEAST_WAY = 2.0
"""A count that is usually nearer to the event than this is only shifted."""
_FARTHEST = 30.0
"""Memories."""


def _servers_off_duty(job: Job, target: int, usual: Floats) -> Floats:
    """By step: by how much fewer customers than at full strength make a line at the counted nodes.

    A fall in servers casts its shadow before it, since a count takes about one memory to move.
    """
    calendar, lanes = fine_calendar(job), job.network.lanes
    counted = lanes.by_node(ways_of(job).counted(target)[: len(lanes)]) > 0
    servers = step_servers(job, calendar)[:, counted].sum(axis=1)
    spare, steps = (servers - usual).clip(1), len(servers)
    growths = np.exp(np.minimum(calendar.lengths / memories(job, calendar).clip(1e-290), _FARTHEST))
    ahead = np.full(steps, np.inf)
    for step in range(2 * steps - 2, -1, -1):
        now, after = step % steps, (step + 1) % steps
        ahead[now] = min(spare[after], ahead[after] * np.sqrt(growths[after])) * np.sqrt(growths[now])
    return np.asarray(job.network.servers[counted].sum() - servers + (spare - ahead).clip(0))


def by_step(job: Job, pilot: PilotRuns, target: int, median: float, top: int) -> Floats:
    """(steps, 4) the columns of `Importance.by_step`. The usual count of each step becomes `median`."""
    calendar, counted = fine_calendar(job), ways_of(job).counted(target)
    usual = pilot.counts_by_bin(target, counted)[bins_of_steps(calendar)]
    tops = np.full(len(usual), float(top))
    if job.question.counts_abandonments:
        tops -= _servers_off_duty(job, target, usual)
    far = (tops - usual >= _LEAST_WAY) & (top - median >= _LEAST_WAY)
    scales = np.where(far, (top - median) / (tops - usual).clip(_LEAST_WAY), 1.0)
    return np.column_stack([phases_of_steps(job), log_bearings(job, calendar), scales, top - scales * tops])
