"""Jobs with general times, and answers for them from embedded Markov chains."""

import numpy as np
from scipy import integrate, stats

from distrare.model.job import Job


def job_of(*nodes, **event):
    named = [{"name": f"q{number}", **node} for number, node in enumerate(nodes, start=1)]
    return Job.model_validate({"network": {"nodes": named}, "event": event})


def single(rate, service, capacity=None, **event):
    arrival = {"dist": "exponential", "rate": rate}
    return job_of({"arrival": arrival, "service": service, "capacity": capacity}, **event)


def fixed(value):
    return {"dist": "deterministic", "value": value}


def disguised(job):
    """The same network with its exponential and Erlang services written as Weibull and gamma laws."""
    data = job.model_dump()
    for node in data["network"]["nodes"]:
        law = node["service"]
        if law["dist"] == "exponential":
            node["service"] = {"dist": "weibull", "shape": 1, "scale": 1 / law["rate"]}
        elif law["dist"] == "erlang":
            node["service"] = {"dist": "gamma", "shape": law["phases"], "scale": 1 / law["rate"]}
    return Job.model_validate(data)


def more_arrivals(rate, service, size):
    """P(more than k Poisson arrivals in a service) for k below `size`; `service` is SciPy's, or atoms."""
    counts = np.arange(size)
    if isinstance(service, list):
        return stats.poisson.sf(counts[:, None], rate * np.array(service)).mean(axis=1)
    # More than k arrive if the service outlasts the time of arrival k + 1.
    logs = np.linspace(-25, np.log((3 * size + 60) / rate), 8001)
    times = np.exp(logs)
    density = stats.gamma.pdf(times, counts[:, None] + 1, scale=1 / rate)
    return integrate.simpson(density * service.sf(times) * times, x=logs)


def left_behind(more):
    """The M/G/1 law of the queue after a departure, over that of 0, by level crossing: no subtraction."""
    law = np.ones(len(more) + 1)
    for n in range(1, len(law)):
        law[n] = (more[n - 1] + law[1:n] @ more[n - 1 : 0 : -1]) / (1 - more[0])
    return law


def overflow_log_probability(rate, service, level):
    """Of M/G/1. With n present as a service starts, level - n arrivals during it are a hit."""
    more = more_arrivals(rate, service, level)
    law = left_behind(more[: level - 1])
    return float(np.log(law[level - 1] / law[:level].sum()))


def loss_log_probability(rate, service, capacity):
    """Of M/G/1/K with `service` a list of atoms, from the tail of the queue without a limit."""
    load, law = rate * np.mean(service), left_behind(more_arrivals(rate, service, capacity + 400))
    tail = (1 - load) * law[capacity:].sum()
    return float(np.log((1 - load) * tail / (1 - load * tail)))
