"""A job together with the way its paths are cut into cycles."""

import math
from dataclasses import replace
from typing import Self

from distrare.model.job import Job, Options
from distrare.model.network import UNLIMITED
from distrare.records import record


@record("problem")
class Problem:
    """What a path is: it runs until it hits the event, or the network is quiet.

    Quiet means that the total population and the count at the watched nodes are both at or under
    their bounds. For `overflow` the job fixes these. For the long-run kinds scouting chooses them,
    and a path starts where a plain run leaves the quiet set.
    """

    job: Job
    quiet_total: int = 0
    quiet_count: int = 0
    warmup: int = 0
    """Events that a plain run discards before it counts as stationary."""
    cycle_steps: float = 1.0
    """Mean events from one exit from the quiet set to the next."""
    cycles_per_path: int = 1
    """Plain cycles simulated for the denominator, for each tilted path."""
    surveyed: bool = False
    renewing: bool = False
    """Whether `overflow` is found as a long-run ratio: hits per cycle, in a run of cycle after cycle."""

    @classmethod
    def of(cls, job: Job) -> Self:
        return cls(job, quiet_total=UNLIMITED if job.event.until == "nodes-empty" else 0)

    @property
    def long_run(self) -> bool:
        return self.renewing or not self.job.question.ends_when_empty

    @property
    def level(self) -> int:
        """The count at which a path hits. A `loss` path hits at its first loss instead."""
        return self.job.event.level or UNLIMITED

    @property
    def paths_per_run(self) -> int:
        """The fewest paths that repay a plain run's warm-up."""
        return math.ceil(2 * self.warmup / (self.cycles_per_path * self.cycle_steps)) or 1

    def with_level(self, level: int) -> Self:
        return replace(self, job=self.job.with_level(level))

    def aiming_at(self, rel_error: float) -> Self:
        run = self.job.run.model_copy(update={"rel_error": rel_error, "replications": None})
        return replace(self, job=self.job.model_copy(update={"run": run}))

    def without_tuning(self) -> Self:
        """With the defaults of all options but the error and the time."""
        run = Options.model_validate(self.job.run.model_dump(include={"rel_error", "max_seconds"}))
        return replace(self, job=self.job.model_copy(update={"run": run}))
