"""Where nothing is random, each start has one future, which can be followed until it repeats."""

from functools import partial

import numpy as np

from distrare.dynamics.engine.plain_run import EngineJob, PlainRun, engine_job, with_room
from distrare.model.job import Job
from distrare.model.meters import CYCLES

_MOST_LOOKS = 20_000


def never_happens(job: Job) -> bool:
    """True only if every start is seen to repeat a state, or to end its cycle, with no reward."""
    arrays = engine_job(job)
    alone = (
        arrays.cycle._replace(starts=start[None].copy(), chances=np.ones(1)) for start in arrays.cycle.starts
    )
    jobs = [arrays._replace(cycle=cycle) for cycle in alone]
    return all(with_room(arrays.least_room, partial(_barren, each)) for each in jobs)


def _barren(arrays: EngineJob, room: int) -> bool:
    run, seen = PlainRun(arrays, room, np.uint64(0)), set()
    engine = run.engine
    for _ in range(_MOST_LOOKS):
        run.go(1, 1)
        if engine.meters[arrays.cycle.reward] > 0:
            return False
        clocks, now = engine.status["clocks"][0], engine.status["now"][0]
        lefts = np.round((engine.due[:clocks] - now) / arrays.net.tie)
        streams = engine.requests["stream"][engine.owners[:clocks]]
        state = engine.queues.tobytes(), tuple(sorted(zip(streams.tolist(), lefts.tolist(), strict=True)))
        if state in seen or engine.meters[CYCLES]:
            return True
        seen.add(state)
    return False
