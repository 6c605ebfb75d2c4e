"""SplitMix64, the kernels' random numbers. The caller holds the one word of state."""

import numpy as np

from distrare.compiled.jit import inline

STRIDE = np.uint64(0x9E3779B97F4A7C15)


def draw_key(generator: np.random.Generator) -> np.uint64:
    """A starting state for a kernel, from the shard's stream."""
    return generator.integers(2**64, dtype=np.uint64)


@inline
def scramble(key: np.uint64) -> np.uint64:
    """64 random bits for the state `key`. The next state is `key + STRIDE`."""
    z = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: np.uint64) -> float:
    """A number strictly between 0 and 1 for the state `key`."""
    return (float(np.int64(scramble(key) >> np.uint64(12))) + 0.5) * 2.0**-52
