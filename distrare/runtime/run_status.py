"""Where a run stands, for those who watch it from another thread."""

from dataclasses import dataclass

from distrare.loop import Progress
from distrare.model.job import Job
from distrare.results.shares import capped_progress
from distrare.runtime.driver import Run
from distrare.runtime.rounds import Backend
from distrare.runtime.telemetry import Telemetry


@dataclass
class RunStatus:
    name: str
    job: Job
    run: Run
    progress: Progress
    backend: Backend | None = None
    status: str = "running"
    """At the end, the result's status or `failed`."""

    def follow(self, run: Run) -> None:
        self.run = run
        if run.history:
            self.progress = capped_progress(self.job, run.history[-1].progress)

    @property
    def telemetry(self) -> Telemetry:
        return self.backend.telemetry if self.backend else Telemetry()
