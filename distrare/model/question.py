"""A job's event in words."""

from distrare.model.job import Job

_MOST_NAMED = 6


def question(job: Job) -> str:
    """What the job's answer is, as a phrase with a capital and no full stop."""
    event = job.event
    place = _place(job)
    count = f"the count at {place}" if place else "the total population"
    level = event.level or "the level"
    if event.kind == "tail":
        return f"Long-run fraction of time that {count} is at least {level}"
    if event.kind == "loss":
        return "Long-run fraction of customers lost" + (f" at {place}" if place else "")
    if event.kind == "mean-time":
        return f"Mean time from the empty network until {count} reaches {level}"
    end = "it returns to 0" if event.until == "nodes-empty" else "the network empties"
    start = ", ".join(f"{customers} at {name}" for name, customers in (event.start or {}).items())
    return f"Probability that {count} reaches {level} before {end}" + (f", from {start}" if start else "")


def _place(job: Job) -> str | None:
    watched = job.event.nodes
    if not watched or len(watched) == len(job.network.nodes):
        return None
    return " + ".join(watched) if len(watched) <= _MOST_NAMED else f"{len(watched)} nodes"
