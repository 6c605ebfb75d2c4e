"""Random laws of every kind, and the chance that each exceeds a time."""

import math

import numpy as np
from scipy import integrate, special, stats

from distrare.input.parsing import parse_job
from distrare.model.distributions import Distribution
from scripts.calibration.feature_jobs.drafts import Table, fixed
from scripts.calibration.real_jobs import LAWS, Generator, pick, random_law

GRID = 0.25
"""Weighted times are multiples of this, and so are timeouts and deadlines, so that they tie."""
MEASURED = ("weighted", "histogram", "mixture", "spliced")
UNBOUNDED = ("exponential", "phases or gamma", "heavy", "mixture", "spliced")
ALL = (*LAWS, *MEASURED, "phase-type")


def any_law(rng: Generator, *kinds: str) -> Table:
    """Of one of those kinds, with a mean near 1."""
    match kind := pick(rng, *kinds):
        case "weighted":
            steps = np.cumsum(rng.integers(1, 5, 8))
            weights = rng.uniform(0.08, 0.4) ** np.arange(8)
            return {"dist": kind, "samples": (GRID * steps).tolist(), "weights": weights.tolist()}
        case "histogram":
            bounds = [0, 0.25, 0.5, 1, 2.5, 5, 10]
            counts = np.histogram(rng.lognormal(-0.3, rng.uniform(0.5, 1), 20_000), [*bounds, math.inf])[0]
            return {"dist": kind, "bounds": bounds, "counts": counts[:-1].tolist(), "over": int(counts[-1])}
        case "mixture":
            hits, gamma = rng.uniform(0.5, 0.9), {"dist": "gamma", "shape": rng.uniform(0.5, 5), "mean": 2}
            miss = pick(rng, gamma, random_law(rng, "heavy", 2))
            return {"dist": kind, "probs": [hits, 1 - hits], "parts": [fixed(GRID), miss]}
        case "spliced":
            times = rng.lognormal(-0.2, rng.uniform(0.3, 0.8), 200).round(3).tolist()
            tail = pick(rng, "exponential", "weibull", "lognormal", "pareto")
            return {"dist": kind, "samples": times, "tail": tail}
        case "phase-type":
            return {"dist": kind, "initial": [1, 0], "generator": [[-2, rng.uniform(1, 2)], [0.1, -2]]}
    return random_law(rng, kind, 1.0)


def as_read(law: Table) -> Distribution:
    node = {"arrival_rate": 1, "service": law, "servers": "unlimited"}
    service = parse_job({"node": [node], "event": {"kind": "tail", "level": 9}}).network.nodes[0].service
    assert service is not None
    return service


def survival(law: Table, times: np.ndarray) -> np.ndarray:
    """P(X > t), where a time that differs from t by rounding alone is not over it."""
    times, mean, shape = np.maximum(times, 0), law.get("mean", 1), law.get("shape", 1)
    match law["dist"]:
        case "exponential" | "erlang" | "gamma":
            shape = law.get("phases", shape)
            found = special.gammaincc(shape, times * shape / mean)
        case "hyperexponential":
            found = np.exp(-times[..., None] * law["rates"]) @ law["probs"]
        case "weibull":
            found = np.exp(-((times * math.gamma(1 + 1 / shape) / mean) ** shape))
        case "pareto":
            found = stats.pareto.sf(times, shape, scale=mean * (shape - 1) / shape)
        case "lognormal":
            spread = 1 + law["cv"] ** 2
            found = stats.lognorm.sf(times, math.sqrt(math.log(spread)), scale=mean / math.sqrt(spread))
        case "deterministic":
            found = 1.0 * (law["value"] > times + 1e-9)
        case "weighted":
            found = (
                (law["samples"] > times[..., None] + 1e-9) @ np.array(law["weights"]) / sum(law["weights"])
            )
        case "mixture":
            found = sum(p * survival(part, times) for p, part in zip(law["probs"], law["parts"], strict=True))
        case _:  # A histogram or a fitted tail is whatever law distrare makes of the measurements.
            found = np.exp(-as_read(law).hazard_at(times))
    return np.asarray(found)


def area(law: Table, low: float, high: float) -> float:
    """Under the survival function of a smooth law. From 0 to t it is the mean of min(X, t)."""
    return float(integrate.quad(lambda time: survival(law, np.array(time)), low, high, epsabs=0)[0])
