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
from distrare.model.distributions.markovian import MOST_PHASES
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


def fixed_time(law: Any) -> float | None:
    """The law's only value, if it has only one. Ciw allows 0 and infinity, which no law of ours takes."""
    atoms = _atoms(law) or {}
    return next(iter(atoms)) if len(atoms) == 1 else None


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
        case "MixtureDistribution" if len(parts := _mixed(law)) == 1:
            return law_table(parts[0][0], place)
        case "CombinedDistribution" if law.operator is operator.add and fixed_time(law.d1) == 0:
            return law_table(law.d2, place)
        case "CombinedDistribution" if law.operator is operator.add and fixed_time(law.d2) == 0:
            return law_table(law.d1, place)
        case "Sequential" if fixed_time(law) is None:
            raise refusal(
                place,
                "the fixed order of its Sequential times, while distrare draws each time independently; "
                "if the order does not matter, give ciw.dists.Empirical the same list",
            )
    if (atoms := _atoms(law)) is not None:
        return _discrete(atoms, place)
    if (phases := _phases(law)) is not None:
        return _phase_type(*phases)
    raise refusal(place, f"its {kind} distribution")


def _mixed(law: Any) -> list[tuple[Any, float]]:
    """The parts of a mixture that can be drawn, each with its chance."""
    pairs = zip(law.dists, law.probs, strict=False)
    return [(part, weight / sum(law.probs)) for part, weight in pairs if weight]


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
        case "Binomial" if law.n <= MOST_SAMPLES:
            from scipy.stats import binom

            pairs = enumerate(binom.pmf(np.arange(law.n + 1), law.n, law.prob).tolist())
        case "MixtureDistribution":
            parts = [(_atoms(part) or {}, chance) for part, chance in _mixed(law)]
            if all(part for part, _ in parts):
                pairs = [(v, p * q) for part, p in parts for v, q in part.items()]
        case "CombinedDistribution" if (first := _atoms(law.d1)) and (second := _atoms(law.d2)):
            if law.operator is not operator.truediv or 0 not in second:
                pairs = [(law.operator(u, v), p * q) for u, p in first.items() for v, q in second.items()]
    found: dict[float, float] = {}
    for value, chance in pairs or ():
        found[value] = found.get(value, 0.0) + chance
    total = sum(found.values())
    return {value: chance / total for value, chance in found.items() if chance} or None


def _discrete(atoms: dict[float, float], place: str) -> Table:
    if min(atoms) < 0 or not 0 < max(atoms) < math.inf:
        raise refusal(place, "times that are always 0, or may be negative or infinite")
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
    if kind == "Gamma" and law.shape in range(1, MOST_PHASES + 1) and law.scale > 0:
        count = int(law.shape)
        return np.eye(count)[0], (np.eye(count, k=1) - np.eye(count)) / law.scale
    if kind in _PHASED and not law.initial_state[-1]:
        return np.array(law.initial_state[:-1], np.float64), np.array(law.absorbing_matrix, np.float64)[
            :-1, :-1
        ]
    if kind == "MixtureDistribution":
        return _mixture_phases(law)
    return _combined_phases(law) if kind == "CombinedDistribution" else None


def _mixture_phases(law: Any) -> tuple[Floats, Floats] | None:
    from scipy.linalg import block_diag

    mixed = _mixed(law)
    parts = [(chance * phases[0], phases[1]) for part, chance in mixed if (phases := _phases(part))]
    if not parts or len(parts) < len(mixed):
        return None
    return np.concatenate([first for first, _ in parts]), block_diag(*(rates for _, rates in parts))


def _combined_phases(law: Any) -> tuple[Floats, Floats] | None:
    from scipy.linalg import block_diag

    parts = [part for each in (law.d1, law.d2) if (part := _phases(each))]
    if len(parts) < 2:
        factor = fixed_time(law.d2) or fixed_time(law.d1) or 0
        scaled = law.operator is operator.mul and parts and factor > 0
        return (parts[0][0], parts[0][1] / factor) if scaled else None
    (first, before), (second, after) = parts
    generator = block_diag(before, after)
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


def _in_groups(gaps: Any) -> tuple[float, int] | None:
    """The gap and the size of the groups, if Sequential gaps such as 5, 0, 0 bring customers together."""
    sequence = list(gaps.sequence) if kind_of(gaps) == "Sequential" else []
    if not (groups := np.count_nonzero(sequence)):
        return None
    size = len(sequence) // int(groups)
    return (sequence[0], size) if sequence == [sequence[0], *[0] * (size - 1)] * groups else None


def arrival_keys(gaps: Any, sizes: Any, place: str) -> Table:
    """`arrival`, and `batch` unless customers come one by one. Neither if nobody ever comes."""
    scheduled, atoms = kind_of(gaps) == "PoissonIntervals", _atoms(sizes)
    if fixed_time(gaps) == math.inf or fixed_time(sizes) == 0:
        return {}
    if atoms is None:
        why = "come in a fixed order" if kind_of(sizes) == "Sequential" else "have no limit, or a huge one"
        raise refusal(place, f"batches of a {kind_of(sizes)} distribution, whose sizes {why}")
    if len(atoms) == 1 and (groups := _in_groups(gaps)):
        arrival, atoms = _discrete({groups[0]: 1.0}, place), {groups[1] * min(atoms): 1.0}
    else:
        arrival = {"dist": "exponential", "rate": 1.0} if scheduled else law_table(gaps, place)
    filled = 1.0
    if atoms.pop(0, 0.0):
        if arrival["dist"] != "exponential":
            raise refusal(place, "batches that may be empty")
        filled = sum(atoms.values())
        arrival["rate"] *= filled
    batch = {"sizes": list(atoms), "probs": [chance / filled for chance in atoms.values()]}
    keys: Table = {"arrival": arrival}
    if scheduled:
        keys = {
            "arrival_rate": schedule_table(gaps.endpoints, [arrival["rate"] * each for each in gaps.rates])
        }
    return keys | ({} if list(atoms) == [1] else {"batch": batch})
