"""A job with a schedule of servers that a study has chosen."""

from collections.abc import Sequence

from distrare.input.parsing import parse_job
from distrare.input.writing import job_to_dict
from distrare.model.job import Job


def with_staffing(job: Job, node: str, starts: Sequence[float], servers: Sequence[int], period: float) -> Job:
    """Checked as a job file is."""
    data = job_to_dict(job)
    data["node"][job.network.names.index(node)]["servers"] = {
        "at": starts,
        "values": servers,
        "period": period,
    }
    return parse_job(data)
