"""How a round is cut into shards. Costs are nominal, so the cut is the same on every machine."""

import math

SHARD_NANOSECONDS = 1e8
"""Long enough to hide the cost of a message, short enough to stop or retry at once."""

_FEWEST_SHARDS = 8
_MOST_PATHS = 200_000


def cut(paths: int, steps_per_path: float, step_cost: float) -> tuple[int, int]:
    """The number of shards and the paths in each, for at least `paths` paths."""
    size = min(SHARD_NANOSECONDS / (steps_per_path * step_cost), paths / _FEWEST_SHARDS, _MOST_PATHS)
    shards = math.ceil(paths / max(size, 16))
    return shards, math.ceil(paths / shards)


def step_limit(size: int, steps_per_path: float, step_cost: float) -> int:
    """Events after which a shard gives up: far beyond what its paths should need."""
    return math.ceil(max(20 * size * steps_per_path, 30 * SHARD_NANOSECONDS / step_cost))
