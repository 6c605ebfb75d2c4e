"""The answer through a period: mergeable sums for each of its bins, and the figures that they give."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from distrare.arrays import Floats
from distrare.dynamics.profile_bins import ProfileBins
from distrare.records import record

Entry = dict[str, Any]
KEYS = ("profile", "stretches")
"""Of the diagnostics: a list of entries by bin, and one by stretch between two changes of the schedules."""


@record("profile")
class Profile:
    """Sums over independent runs."""

    rewards: Floats
    squares: Floats
    """These two are by bin, and then by stretch."""
    costs: Floats
    count: int

    @classmethod
    def of(cls, bins: ProfileBins, rewards: Floats, costs: Floats) -> Self:
        return cls(bins.both(rewards), bins.both(rewards) ** 2, costs.copy(), 1)

    def merge(self, other: "Profile") -> "Profile":
        rewards, squares = self.rewards + other.rewards, self.squares + other.squares
        return Profile(rewards, squares, self.costs + other.costs, self.count + other.count)

    def weighted(self, weight: float) -> "Profile":
        return Profile(weight * self.rewards, weight**2 * self.squares, weight * self.costs, self.count)

    @property
    def variances(self) -> Floats:
        """Of each sum."""
        spread = (self.squares - self.rewards**2 / self.count).clip(0)
        return np.asarray(spread * self.count / max(self.count - 1, 1))


def _entries(
    edges: Floats, rewards: Floats, errors: Floats, costs: Floats | None, log_ratio: float
) -> list[Entry]:
    """For those that count. Without `costs` each has only its share of the answer."""
    shares, entries = rewards / rewards.sum(), []
    parts = [None] * len(shares) if costs is None else (costs / costs.sum()).tolist()
    for index, (share, part) in enumerate(zip(shares.tolist(), parts, strict=True)):
        if part != 0:
            entry: Entry = {"from": float(edges[index]), "to": float(edges[index + 1]), "share": share}
            known = (log_ratio + math.log(share / part)) / math.log(10) if share and part else None
            error = float(errors[index] / rewards[index]) if share else None
            entries.append(entry | {"weight": part, "log10_estimate": known, "rel_error": error})
    return entries


def profile_figures(
    bins: ProfileBins, rewards: Floats, costs: Floats | None, log_ratio: float, errors: Floats | None = None
) -> dict[str, list[Entry]]:
    """For the diagnostics. `log_ratio` is that of the whole period, and `errors` are as in `Profile`."""
    errors, size = 0 * bins.both(rewards) if errors is None else errors, len(rewards)
    edges = np.append(bins.edges[bins.firsts], bins.edges[-1])
    joint = None if costs is None else bins.by_stretch(costs)
    return {
        "profile": _entries(bins.edges, rewards, errors[:size], costs, log_ratio),
        "stretches": _entries(edges, bins.by_stretch(rewards), errors[size:], joint, log_ratio),
    }


def sampled_profile(
    bins: ProfileBins, parts: Sequence[tuple[float, Profile]], log_ratio: float, has_costs: bool
) -> dict[str, list[Entry]]:
    """Each of the parts has its share of the answer. Squares of the very smallest rewards would underflow."""
    scaled = [
        each.weighted(share / each.rewards.sum()) for share, each in parts if each.rewards.sum() > 1e-150
    ]
    if not sum(each.rewards.sum() for each in scaled):
        return {}
    rewards = np.sum([each.rewards for each in scaled], axis=0)[: len(bins.edges) - 1]
    errors = np.sqrt(np.sum([each.variances for each in scaled], axis=0))
    costs = np.sum([each.costs for _, each in parts], axis=0) if has_costs else None
    return profile_figures(bins, rewards, costs, log_ratio, errors)


def joined(entries: Sequence[Entry]) -> Entry:
    """Neighbouring bins as one. Their errors are added, as if they all erred alike."""
    share, first = math.fsum(each["share"] for each in entries), max(entries, key=lambda each: each["share"])
    weight = None if first["weight"] is None else math.fsum(each["weight"] for each in entries)
    known = first["log10_estimate"]
    if known is not None:
        known += math.log10(share / first["share"] * first["weight"] / weight)
    error = (
        math.fsum(each["share"] * (each["rel_error"] or 0.0) for each in entries) / share if share else None
    )
    span = {"from": entries[0]["from"], "to": entries[-1]["to"], "share": share}
    return span | {"weight": weight, "log10_estimate": known, "rel_error": error}
