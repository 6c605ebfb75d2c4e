"""Where nothing is random, each start has one future, which can be followed until it repeats."""

from functools import partial

import numpy as np

from distrare.dynamics.plain_run import PlainRun, Plant, plant_of, with_room
from distrare.model.job import Job
from distrare.model.meters import CYCLES
from distrare.model.problem import Problem

_MOST_LOOKS = 20_000


def never_happens(job: Job) -> bool:
    """True only if every start is seen to repeat a state, or to end its cycle, with no reward."""
    plant = plant_of(Problem.of(job))
    alone = (
        plant.cycle._replace(starts=start[None].copy(), chances=np.ones(1)) for start in plant.cycle.starts
    )
    plants = [plant._replace(cycle=cycle) for cycle in alone]
    return all(with_room(plant.fewest_slots, partial(_barren, each)) for each in plants)


def _barren(plant: Plant, slots: int) -> bool:
    run, seen = PlainRun(plant, slots, np.uint64(0)), set()
    engine = run.engine
    for _ in range(_MOST_LOOKS):
        run.go(1, 1)
        if engine.meters[plant.cycle.reward] > 0:
            return False
        running, now = engine.status["running"][0], engine.status["now"][0]
        lefts = np.round((engine.due[:running] - now) / plant.net.tie)
        state = (
            engine.queues.tobytes(),
            tuple(sorted(zip(engine.tags[:running].tolist(), lefts.tolist(), strict=True))),
        )
        if state in seen or engine.meters[CYCLES]:
            return True
        seen.add(state)
    return False
