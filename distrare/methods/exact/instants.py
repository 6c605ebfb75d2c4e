"""The clocks of length 0: the service of a caller that has none, and the pause before an immediate retry.

They fire within the move that starts them, in the order of the engine's event list. So no state holds one.
Only a network with calls has them, and for the others, which pass None, all this compiles to nothing.
"""

import math

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import Engine, Net
from distrare.dynamics.engine.event_list import enter_first_service, fire_first, remove, start_clocks
from distrare.dynamics.engine.links import Calls
from distrare.dynamics.engine.rules import pace_of


@helper
def forget_instants(calls: Calls | None, engine: Engine) -> None:
    """Those that were still due when a move met an end."""
    if calls is not None:
        status = engine.status[0]
        status.clocks, status.vacant, status.undrawn, engine.due[0] = 0, 0, 0, math.inf
        for node in range(len(engine.nodes)):
            engine.nodes[node].first = -1


@helper
def next_instant(engine: Engine | None, net: Net) -> int:
    """The request whose clock fires now, or -1 if time has to pass first. The engine has no `times`."""
    if engine is not None:
        status = engine.status[0]
        start_clocks(None, net, engine)
        for node in range(len(engine.nodes)):
            if net.stations[np.uint64(node)].paced:
                engine.nodes[node].pace = pace_of(net, engine, node)
                enter_first_service(net, engine, node)
        if status.vacant:
            status.vacant = 0
            remove(engine, 0)
        if status.clocks:
            return fire_first(net, engine)
    return -1
