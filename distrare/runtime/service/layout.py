"""What the submitter and the submitted job agree on."""

ID_PREFIX = "distrare-"
ID_PATTERN = f"{ID_PREFIX}[0-9a-f]+"

LAUNCH = "launch.json"
"""In the job's working directory, beside its first checkpoint."""

STATUS = "status.json"
"""In the job's directory on the head, rewritten every second."""

END_MARK = "The run is over."
"""The line of the log after which the result follows."""

ERROR_MARK = "Error: "
"""Starts the line of the log that says why the job failed."""


def home_of(job_id: str) -> str:
    """The job's directory, relative to the head's log directory. Ray serves the files under that."""
    return f"distrare/{job_id}"
