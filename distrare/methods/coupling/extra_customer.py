"""The path of one more customer through a Markovian network."""

import numpy as np

from distrare.arrays import Floats, Ints
from distrare.compiled.jit import bare_kernel
from distrare.compiled.random import STRIDE, uniform
from distrare.dynamics.chain_steps import draw_move
from distrare.dynamics.moves import Chain, apply_move, is_full


@bare_kernel
def follow(
    chain: Chain, rates: Floats, states: Ints, nodes: Ints, offers: Ints, step_limit: int, key: np.uint64
) -> tuple[int, int]:
    """Sends one more customer to each state's entry of `nodes`, and follows it. No clock may have phases.

    It yields its server and its place to all others, so they move as they would without it. `nodes` is
    left holding where it was lost, or -1, and `offers` gains its later offers to the watched nodes.
    Returns the moves made, and the number of paths that `step_limit` left unfinished.
    """
    steps = 0
    for path in range(len(states)):
        state, node = states[path], nodes[path]
        lost = node >= 0 and is_full(chain, state, node)
        if node >= 0 and not lost:
            state[node] += 1
        while node >= 0 and not lost:
            if steps == step_limit:
                return steps, len(states) - path
            key += STRIDE
            move = draw_move(chain, state, rates, key)[0]
            if chain.source[move] == node and state[node] <= chain.servers[node]:
                key += STRIDE
                if uniform(key) * state[node] < 1:
                    node = chain.target[move]
                    offers[path] += chain.offered[move]
            lost = node >= 0 and chain.target[move] == node and is_full(chain, state, node)
            apply_move(chain, state, move)
            steps += 1
        nodes[path] = node
    return steps, 0
