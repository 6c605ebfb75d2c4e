"""What a backend measures about itself. None of it reaches a method."""

import bisect
import time
from dataclasses import dataclass, field

BUCKETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
"""Upper bounds of the duration histograms, in seconds."""


@dataclass
class Durations:
    counts: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS) + 1))
    seconds: float = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect.bisect_left(BUCKETS, seconds)] += 1
        self.seconds += seconds


@dataclass
class Telemetry:
    workers: int = 0
    workers_wanted: int = 0
    workers_lost: int = 0
    waiting: bool = False
    """Whether the run has no worker and waits for a CPU."""
    retries: int = 0
    """Blocks of shards that were sent out again."""
    driver_restarts: int = 0
    bytes_broadcast: int = 0
    bytes_returned: int = 0
    last_progress: float = field(default_factory=time.time)
    """When a shard or an update last finished, in seconds since the epoch."""
    shards: Durations = field(default_factory=Durations)
    updates: Durations = field(default_factory=Durations)

    def shard_done(self, seconds: float) -> None:
        self.shards.observe(seconds)
        self.last_progress = time.time()

    def update_done(self, seconds: float) -> None:
        self.updates.observe(seconds)
        self.last_progress = time.time()
