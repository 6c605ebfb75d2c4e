"""Several measures tried side by side in one round, and the judgement between them."""

import math
from collections.abc import Sequence

from distrare.estimation.tally import Tally
from distrare.loop import Shard
from distrare.measures.experiment import Experiment
from distrare.records import record


@record("tallies")
class Tallies:
    tallies: tuple[Tally, ...]

    @property
    def transitions(self) -> int:
        return sum(tally.transitions for tally in self.tallies)

    def merge(self, other: "Tallies") -> "Tallies":
        return Tallies(tuple(a.merge(b) for a, b in zip(self.tallies, other.tallies, strict=True)))


@record("trials")
class Trials:
    """Each shard runs its paths under every experiment."""

    experiments: tuple[Experiment, ...]

    def simulate(self, shard: Shard) -> Tallies:
        return Tallies(tuple(experiment.simulate(shard) for experiment in self.experiments))


def cautious_variances(tallies: Sequence[Tally]) -> list[float]:
    """Each measure's relative variance per path, as far as samples of one quantity can tell together.

    A bad measure shows a low variance and a low mean, because it never drew the paths that carry the
    weight. The highest mean that any sample supports exposes it: if n paths miss a share d of the
    mean, then paths rarer than 1 / n carry it, and they add at least d^2 n to the variance.
    """
    usable = [tally.weights.hits > 1 and not tally.unfinished for tally in tallies]
    weights = [tally.weights for tally in tallies]
    errors = [math.sqrt(sample.rel_variance / max(sample.count, 1)) for sample in weights]
    supported = [w.log_mean - 2 * error for w, error, ok in zip(weights, errors, usable, strict=True) if ok]
    variances = []
    for sample, error, ok in zip(weights, errors, usable, strict=True):
        if not ok:
            variances.append(math.inf)
            continue
        missed = -math.expm1(min(sample.log_mean + 2 * error - max(supported), 0))
        doubt = math.sqrt(max(sample.moment(4) - sample.moment(2) ** 2, 0) / sample.count)
        variances.append(sample.rel_variance + 2 * doubt + missed**2 * sample.count)
    return variances
