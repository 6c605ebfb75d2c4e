"""The laws of docs/distributions.md."""

import csv
import itertools
import math
import statistics
from pathlib import Path

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400}


def pick(rng, weights):
    """An index, in proportion to its weight."""
    return rng.choices(range(len(weights)), weights)[0]


def law_of(keys, name, time_unit):
    """The law that a node gives as `name` or as `name_rate`, or None. Bursts become an `mmpp`."""
    if isinstance(rate := keys.get(f"{name}_rate"), dict):
        return {"dist": "schedule", **rate}
    if rate:
        return {"dist": "exponential", "rate": rate}
    match law := keys.get(name):
        case {"dist": "bursts", "burst": burst, "gap": gap}:
            generator = [[-1 / gap, 1 / gap], [1 / burst, -1 / burst]]
            return {"dist": "mmpp", "generator": generator, "rates": [law.get("rate", 0), law["burst_rate"]]}
        case {"dist": "empirical"}:
            factor = SECONDS[law.get("unit", time_unit)] / SECONDS[time_unit]
            return {"dist": "empirical", "samples": [factor * float(time) for time in _samples(law)]}
    return law


def value_at(schedule, time):
    if period := schedule.get("period"):
        time %= period
    begun = [value for at, value in zip(schedule["at"], schedule["values"], strict=True) if at <= time]
    return (begun or schedule["values"])[-1]


def time_to_change(schedule, time):
    """Infinite if none is to come."""
    period = schedule.get("period", math.inf)
    times = [*schedule["at"], schedule["at"][0] + period]
    return min((at - time % period for at in times if at > time % period), default=math.inf)


def _samples(law):
    """A file holds one time a line, or is a table with commas and a heading."""
    if "file" not in law:
        return law["samples"]
    lines = Path(law["file"]).read_text().splitlines()
    return [row[law["column"]] for row in csv.DictReader(lines)] if "column" in law else lines


def draw(rng, law):
    """One time."""
    mean, shape = law.get("mean"), law.get("shape")
    match law["dist"]:
        case "exponential":
            return rng.expovariate(law.get("rate") or 1 / mean)
        case "erlang":
            return sum(rng.expovariate(law.get("rate") or law["phases"] / mean) for _ in range(law["phases"]))
        case "gamma":
            return rng.gammavariate(shape, law.get("scale") or mean / shape)
        case "weibull":
            return rng.weibullvariate(law.get("scale") or mean / math.gamma(1 + 1 / shape), shape)
        case "pareto":
            return (law.get("scale") or mean * (shape - 1) / shape) * rng.paretovariate(shape)
        case "hyperexponential":
            return rng.expovariate(law["rates"][pick(rng, law["probs"])])
        case "phase-type":
            exits = [max(-sum(row), 0) for row in law["generator"]]
            return run_phases(rng, law["generator"], exits, pick(rng, law["initial"]))[0]
        case "uniform":
            return rng.uniform(law["low"], law["high"])
        case "deterministic":
            return law["value"]
        case "lognormal" if mean is None:
            return rng.lognormvariate(law["mu"], law["sigma"])
        case "lognormal":
            variance = math.log(1 + (law.get("cv") or law["sd"] / mean) ** 2)
            return rng.lognormvariate(math.log(mean) - variance / 2, math.sqrt(variance))
        case "empirical":
            return rng.choice(law["samples"])
        case "weighted":
            return law["samples"][pick(rng, law["weights"])]
        case "mixture":
            return draw(rng, law["parts"][pick(rng, law["probs"])])
        case "histogram" if _is_flat(law):
            bucket = pick(rng, law["counts"])
            return rng.uniform(*law["bounds"][bucket : bucket + 2])
    raise ValueError(f"The reference cannot draw a time from {law}.")


def _is_flat(histogram):
    """Whether no bucket has a neighbour or a mean by which to slope."""
    neighbours = any(a and b for a, b in itertools.pairwise(histogram["counts"]))
    return not (neighbours or histogram.keys() & {"mean", "over"})


def run_phases(rng, generator, exits, phase):
    """Follows a chain of phases until an exit fires, and returns the time taken and the phase then."""
    time = 0
    while True:
        rates = [exits[phase] if other == phase else rate for other, rate in enumerate(generator[phase])]
        time += rng.expovariate(sum(rates))
        if (following := pick(rng, rates)) == phase:
            return time, phase
        phase = following


def stationary(generator):
    """The long-run share of time in each phase, by state reduction (Grassmann, Taksar and Heyman)."""
    if len(generator) == 1:
        return [1]
    *rows, last = generator
    others, leaving = range(len(rows)), sum(last[:-1])
    shares = stationary([[row[j] + row[-1] * last[j] / leaving for j in others] for row in rows])
    shares.append(sum(shares[i] * rows[i][-1] for i in others) / leaving)
    return [share / sum(shares) for share in shares]


def flows(mmpp):
    """The long-run rate of the arrivals that fall in each phase."""
    return [share * rate for share, rate in zip(stationary(mmpp["generator"]), mmpp["rates"], strict=True)]


def long_run_rate(law):
    """Of a source with this law."""
    if "mean" in law:
        return 1 / law["mean"]
    match law["dist"]:
        case "exponential" | "erlang":
            return law["rate"] / law.get("phases", 1)
        case "gamma":
            return 1 / (law["scale"] * law["shape"])
        case "weibull":
            return 1 / (law["scale"] * math.gamma(1 + 1 / law["shape"]))
        case "pareto":
            return (law["shape"] - 1) / (law["scale"] * law["shape"])
        case "hyperexponential":
            return 1 / sum(prob / rate for prob, rate in zip(law["probs"], law["rates"], strict=True))
        case "phase-type":
            rows = law["generator"]
            renewed = [[rate - sum(row) * law["initial"][j] for j, rate in enumerate(row)] for row in rows]
            return sum(flows({"generator": renewed, "rates": [-sum(row) for row in rows]}))
        case "uniform":
            return 2 / (law["low"] + law["high"])
        case "deterministic":
            return 1 / law["value"]
        case "lognormal":
            return math.exp(-law["mu"] - law["sigma"] ** 2 / 2)
        case "empirical":
            return len(law["samples"]) / sum(law["samples"])
        case "weighted":
            return 1 / statistics.fmean(law["samples"], law["weights"])
        case "mixture":
            return 1 / statistics.fmean([1 / long_run_rate(part) for part in law["parts"]], law["probs"])
        case "histogram" if _is_flat(law):
            return 2 / statistics.fmean(list(map(sum, itertools.pairwise(law["bounds"]))), law["counts"])
    return sum(flows(law))
