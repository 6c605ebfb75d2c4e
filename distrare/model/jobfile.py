"""Reading a job file."""

import tomllib
from pathlib import Path

from distrare.model.job import Job


def load_job(path: str | Path) -> Job:
    data = tomllib.loads(Path(path).read_text())
    return Job.model_validate({"network": {"nodes": data.pop("node")}, **data})
