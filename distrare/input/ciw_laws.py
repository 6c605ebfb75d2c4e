"""Ciw's distributions as the tables of ours."""

import math
import operator
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.errors import InputError
from distrare.model.limits import MOST_SAMPLES

Table = dict[str, Any]
_PHASED = ("PhaseType", "Erlang", "HyperExponential", "HyperErlang", "Coxian")


def refusal(place: str, feature: str) -> InputError:
    return InputError(f"Cannot carry over {place} from Ciw exactly, because of {feature}.")


def kind_of(value: Any) -> str:
    """The name of Ciw's own class or function. A user's subclass may behave otherwise, so it matches none."""
    named = value if hasattr(value, "__name__") else type(value)
    own = str(named.__module__).partition(".")[0] == "ciw"
    return str(named.__name__) if own else f"custom {named.__name__}"


def law_table(law: Any, place: str) -> Table:
    match kind := kind_of(law):
        case "Exponential":
            return {"dist": "exponential", "rate": law.rate}
        case "Erlang":
            return {"dist": "erlang", "phases": law.num_phases, "rate": law.rate}
        case "Gamma" | "Weibull":
            return {"dist": kind.lower(), "shape": law.shape, "scale": law.scale}
        case "Uniform" if law.lower < law.upper:
            return {"dist": "uniform", "low": law.lower, "high": law.upper}
        case "Lognormal":
            # Newer releases keep the normal's parameters apart from the law's own mean and sd.
            mu, sigma = (law._mean, law._sd) if hasattr(law, "_mean") else (law.mean, law.sd)
            return {"dist": "lognormal", "mu": mu, "sigma": sigma}
        case "Empirical":
            return {"dist": "empirical", "samples": [float(time) for time in law.observations]}
        case "HyperErlang" if len(law.rates) == 1:
            return {"dist": "erlang", "phases": law.phase_lengths[0], "rate": law.rates[0]}
    if (atoms := _atoms(law)) is not None:
        return _discrete(atoms, place)
    if (phases := _phases(law)) is not None:
        return _phase_type(*phases)
    raise refusal(place, f"its {kind} distribution")


def _atoms(law: Any) -> dict[float, float] | None:
    """The chance of each value, if there are finitely many."""
    pairs: Any = None
    match kind_of(law):
        case "Deterministic":
            pairs = [(law.value, 1.0)]
        case "Uniform" if law.lower == law.upper:
            pairs = [(law.lower, 1.0)]
        case "Sequential" if len(set(law.sequence)) == 1:
            pairs = [(law.sequence[0], 1.0)]
        case "Empirical":
            pairs = Counter(law.observations).items()
        case "Pmf":
            pairs = zip(law.values, law.probs, strict=True)
        case "Binomial":
            pairs = [
                (k, math.comb(law.n, k) * law.prob**k * (1 - law.prob) ** (law.n - k))
                for k in range(law.n + 1)
            ]
        case "MixtureDistribution" if all(parts := [_atoms(part) for part in law.dists]):
            pairs = [
                (v, p * q) for part, p in zip(parts, law.probs, strict=True) for v, q in (part or {}).items()
            ]
        case "CombinedDistribution" if (first := _atoms(law.d1)) and (second := _atoms(law.d2)):
            pairs = [(law.operator(u, v), p * q) for u, p in first.items() for v, q in second.items()]
    found: dict[float, float] = {}
    for value, chance in pairs or ():
        found[value] = found.get(value, 0.0) + chance
    return {value: chance / sum(found.values()) for value, chance in found.items() if chance} or None


def _discrete(atoms: dict[float, float], place: str) -> Table:
    if len(atoms) == 1:
        return {"dist": "deterministic", "value": next(iter(atoms))}
    size = math.lcm(
        *(Fraction(chance).limit_denominator(MOST_SAMPLES).denominator for chance in atoms.values())
    )
    if size > MOST_SAMPLES or any(
        not math.isclose(round(p * size), p * size, rel_tol=1e-12) for p in atoms.values()
    ):
        raise refusal(place, f"probabilities that no {MOST_SAMPLES:,} equally likely times can give")
    return {
        "dist": "empirical",
        "samples": [float(v) for v, p in atoms.items() for _ in range(round(p * size))],
    }


def _phases(law: Any) -> tuple[Floats, Floats] | None:
    """The first phase's law and the transient generator. Sums, mixtures and multiples have them too."""
    kind = kind_of(law)
    if kind == "Exponential":
        return np.ones(1), np.array([[-law.rate]], dtype=np.float64)
    if kind in _PHASED and not law.initial_state[-1]:
        return np.array(law.initial_state[:-1], np.float64), np.array(law.absorbing_matrix, np.float64)[
            :-1, :-1
        ]
    if kind not in ("MixtureDistribution", "CombinedDistribution"):
        return None
    from scipy.linalg import block_diag

    given = law.dists if kind == "MixtureDistribution" else (law.d1, law.d2)
    parts = [part for each in given if (part := _phases(each)) is not None]
    if len(parts) < len(given):
        factor = _atoms(given[1]) or _atoms(given[0]) or {}
        scaled = (
            kind == "CombinedDistribution" and law.operator is operator.mul and parts and len(factor) == 1
        )
        return (parts[0][0], parts[0][1] / min(factor)) if scaled and min(factor) > 0 else None
    generator = block_diag(*(part[1] for part in parts))
    if kind == "MixtureDistribution":
        return np.concatenate([p * part[0] for p, part in zip(law.probs, parts, strict=True)]) / sum(
            law.probs
        ), generator
    (first, before), (second, _) = parts
    generator[: len(first), len(first) :] = np.outer((-before.sum(axis=1)).clip(0), second)
    return (np.append(first, 0 * second), generator) if law.operator is operator.add else None


def _phase_type(initial: Floats, generator: Floats) -> Table:
    rates, used = -np.diag(generator), initial > 0
    if (generator <= 0).all():
        return {"dist": "hyperexponential", "probs": initial[used].tolist(), "rates": rates[used].tolist()}
    return {"dist": "phase-type", "initial": initial.tolist(), "generator": generator.tolist()}


def schedule_table(ends: Sequence[float], values: Sequence[float]) -> Table:
    """Ciw gives the time at which each value ends, and repeats after the last."""
    return {"at": [0, *ends[:-1]], "values": list(values), "period": ends[-1]}


def arrival_keys(gaps: Any, sizes: Any, place: str) -> Table:
    """`arrival`, and `batch` unless customers come one by one."""
    scheduled, atoms = kind_of(gaps) == "PoissonIntervals", _atoms(sizes)
    arrival: Table = {"dist": "exponential", "rate": 1.0} if scheduled else law_table(gaps, place)
    if atoms is None:
        raise refusal(place, f"batches of a {kind_of(sizes)} distribution, which has no largest size")
    if empty := atoms.pop(0, 0.0):
        if arrival["dist"] != "exponential" or not atoms:
            raise refusal(place, "batches that may be empty")
        arrival["rate"] *= 1 - empty
    batch = {"sizes": list(atoms), "probs": [chance / (1 - empty) for chance in atoms.values()]}
    keys: Table = {"arrival": arrival}
    if scheduled:
        keys = {
            "arrival_rate": schedule_table(gaps.endpoints, [arrival["rate"] * each for each in gaps.rates])
        }
    return keys | ({} if list(atoms) == [1] else {"batch": batch})
