"""What all the populations of one round share, for one target."""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Bools, Floats
from distrare.dynamics.engine.arrays import Net
from distrare.dynamics.engine.layout import waking
from distrare.dynamics.engine.plain_run import EngineJob, engine_job
from distrare.dynamics.engine.stretches import QuietSet
from distrare.methods.explaining.scores import journal_for
from distrare.methods.pilot import PilotRuns
from distrare.methods.splitting import tuning
from distrare.methods.splitting.basis import Basis
from distrare.methods.splitting.bias import bias_of, rare_slots, recast_for
from distrare.methods.splitting.importance import Importance
from distrare.methods.splitting.phases import by_step
from distrare.methods.splitting.steering import Steering, steering_of
from distrare.methods.splitting.ways import WHOLE_COUNT, ways_of
from distrare.model.job import Job
from distrare.model.network import UNLIMITED
from distrare.theory.rare_moves import rare_moves


class Prepared(NamedTuple):
    arrays: EngineJob
    """For the plain run."""
    net: Net
    """For the copies."""
    counted: Bools
    quiet: QuietSet
    h: Importance
    steering: Steering


def arrays_for(job: Job, pilot: PilotRuns, explained: Job | None = None) -> EngineJob:
    """With a journal, if this job is run to explain that one."""
    arrays = engine_job(job, recast_for(job, rare_moves(job, pilot.tolerance)))
    return arrays.keeping(journal_for(explained, job, pilot, arrays.net)) if explained else arrays


def rarities_of(job: Job, pilot: PilotRuns) -> list[int]:
    return bias_of(job, rare_moves(job, pilot.tolerance), arrays_for(job, pilot).net).rarities


def prepare(
    job: Job,
    pilot: PilotRuns,
    arrays: EngineJob,
    target: int,
    basis: Basis,
    coefficients: Floats,
    tilted: bool,
    biased: float,
) -> Prepared:
    """`biased` is how often a copy is to make a rare move, for each event."""
    ways, rare = ways_of(job), rare_moves(job, pilot.tolerance)
    counted = ways.counted(target)
    if job.question.counts_failures:
        arrays = arrays.failing_by(job, WHOLE_COUNT - target)
    elif target != WHOLE_COUNT:
        arrays = arrays.watching(counted, ways.losing(target))
    quiet = pilot.quiet_set(ways.bearing(target), pilot.along(target, counted)[0])
    if arrays.shifts:
        quiet = quiet._replace(
            by_step=pilot.bounds_by_bin(ways.bearing(target), target, counted)[arrays.shifts.bins]
        )
    if arrays.timing and arrays.timing.hurried:
        quiet = QuietSet(np.full(arrays.queues, UNLIMITED), 0)
    net = waking(arrays.net, recast_for(job, rare))
    h = basis.importance(job, net, target, quiet.queues, coefficients)
    if arrays.shifts:
        h = h._replace(by_step=by_step(job, pilot, target, basis.coarse[0], basis.top))
    tempered = h._replace(coefficients=tuning.TEMPERING * coefficients)
    steering = steering_of(tempered, net, ways.coordinates.laws, tilted)
    steering = steering._replace(tilt=steering.tilt._replace(**bias_of(job, rare, net, biased)._asdict()))
    quiet = quiet._replace(copied=bool(rare.keys), empty_slots=rare_slots(job, rare, net))
    return Prepared(arrays, net, counted, quiet, h, steering)
