"""The laws that come from measurements: samples, weighted samples, histograms, and samples with a tail."""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from distrare.arrays import Floats
from distrare.model.base import PositiveTime, Time
from distrare.model.distributions.law import NARROW, Branches, Distribution
from distrare.model.distributions.pieces import Family, Pieces, Tail, bisected, mean_part
from distrare.model.limits import MOST_BUCKETS, MOST_SAMPLES, MOST_WEIGHTED

FEWEST_FOR_A_TAIL = 50
MOST_COUNT = 10**15
Count = Annotated[float, Field(ge=0, le=MOST_COUNT)]

_FEWEST_IN_A_TAIL = 5
_ROUNDED = 2e-3
"""A reported mean may lie this far outside what its buckets allow."""
_GROUPS = 40
"""Of equal shares of the body. It is also cut wherever its times grow by `_GROUP_RATIO`."""
_GROUP_RATIO = 1.2
_MOST_LOCAL_SLOPE = 10.0


class Empirical(Distribution):
    """Measured times, drawn independently and each with the same probability.

    Nothing is smoothed or extrapolated, so no time exceeds the largest sample.
    """

    dist: Literal["empirical"] = "empirical"
    samples: tuple[Time, ...] = Field(min_length=1, max_length=MOST_SAMPLES)

    def _check(self) -> None:
        _check_positive(self.samples)

    @property
    def mean_time(self) -> float:
        return math.fsum(self.samples) / len(self.samples)

    @property
    def squared_variation(self) -> float:
        return float(np.var(np.array(self.samples) / self.mean_time))

    @property
    def support(self) -> tuple[float, float]:
        return min(self.samples), max(self.samples)

    def branches(self) -> Branches:
        """The shortest time and the longest. Those between them can do no more than these."""
        counts = [self.samples.count(end) for end in self.support]
        return Branches(np.array(counts) / len(self.samples), np.array(self.support))

    def atoms(self) -> tuple[float, ...]:
        return self.samples

    @property
    def measured_count(self) -> int:
        return len(self.samples)

    def _resample(self, rng: np.random.Generator) -> Self:
        return type(self)(samples=_drawn_again(self.samples, rng))


def _check_positive(samples: tuple[float, ...]) -> None:
    if not any(samples):
        raise ValueError("at least one of the samples must be positive")


def _drawn_again(samples: tuple[float, ...], rng: np.random.Generator) -> tuple[float, ...]:
    return tuple(rng.choice(np.array(samples), len(samples)).tolist())


class Weighted(Distribution):
    """Times that are drawn in proportion to their `weights`."""

    descriptive: ClassVar[tuple[str, ...]] = ("measurements",)

    dist: Literal["weighted"] = "weighted"
    samples: tuple[Time, ...] = Field(min_length=1, max_length=MOST_WEIGHTED)
    weights: tuple[Count, ...] = Field(min_length=1, max_length=MOST_WEIGHTED)
    measurements: int | None = Field(
        default=None, ge=1, le=MOST_COUNT, description="How many times were measured, if any were."
    )

    def _check(self) -> None:
        if len(self.weights) != len(self.samples):
            raise ValueError(f"give one weight for each of the {len(self.samples)} samples")
        _check_shares(self.weights, "weights")
        _check_positive(self.atoms())

    @property
    def mean_time(self) -> float:
        return math.fsum(np.multiply(self.samples, self.weights)) / math.fsum(self.weights)

    @property
    def squared_variation(self) -> float:
        times, chances = self.masses()
        return float(chances @ (times / self.mean_time - 1) ** 2)

    @property
    def support(self) -> tuple[float, float]:
        return min(self.atoms()), max(self.atoms())

    def branches(self) -> Branches:
        times, chances = self.masses()
        return Branches(chances[[0, -1]], times[[0, -1]])

    def atoms(self) -> tuple[float, ...]:
        return tuple(time for time, weight in zip(self.samples, self.weights, strict=True) if weight)

    def atom_weights(self) -> tuple[float, ...]:
        return tuple(filter(None, self.weights))

    @property
    def measured_count(self) -> int | None:
        return self.measurements

    def _resample(self, rng: np.random.Generator) -> Self:
        counts = rng.multinomial(self.measurements or 1, np.divide(self.weights, math.fsum(self.weights)))
        return type(self)(**self.model_dump() | {"weights": counts.tolist()})


def _check_shares(weights: tuple[float, ...], key: str) -> None:
    if not any(weights):
        raise ValueError(f"at least one of the {key} must be positive")
    if min(filter(None, weights)) < 1e-15 * sum(weights):
        raise ValueError(f"one of the {key} is under 1e-15 of their sum; make it 0, or larger")


class _InPieces(Distribution):
    descriptive: ClassVar[tuple[str, ...]] = ("mean", "over", "tail")

    def _cut(self) -> Pieces:
        raise NotImplementedError

    @cached_property
    def _pieces(self) -> Pieces:
        """The name keeps it from being listed among the law's fields."""
        return self._cut()

    @property
    def mean_time(self) -> float:
        return float(self._pieces.shares @ self._pieces.means)

    @property
    def squared_variation(self) -> float:
        pieces, mean = self._pieces, self.mean_time
        return float(pieces.shares @ (pieces.variances + (pieces.means - mean) ** 2)) / mean**2

    @property
    def support(self) -> tuple[float, float]:
        return float(self._pieces.lows[0]), math.inf if self._pieces.tail else float(self._pieces.highs[-1])

    @property
    def heavy_tailed(self) -> bool:
        return bool(self._pieces.tail and self._pieces.tail.heavy)

    @property
    def tail_power(self) -> float | None:
        tail = self._pieces.tail
        return 1 / tail.spread if tail and tail.family == "pareto" else None

    @property
    def top(self) -> tuple[float, float]:
        """Where the tail begins, or else the last bucket, and its share of the times."""
        pieces = self._pieces
        return (pieces.tail.start, pieces.shares[-1]) if pieces.tail else (pieces.lows[-1], pieces.shares[-2])

    def branches(self) -> Branches:
        """The first piece and the last, as for samples."""
        ends = [0, -1 if self._pieces.tail else -2]
        return Branches(self._pieces.shares[ends], self._pieces.means[ends])

    def time_at(self, hazard: Floats) -> Floats:
        return self._pieces.time_at(hazard)

    def hazard_at(self, time: Floats) -> Floats:
        return self._pieces.hazard_at(time)

    def corners(self) -> Floats:
        return self._pieces.hazards[1:]


class Histogram(_InPieces):
    """Times that fall between successive `bounds`, in proportion to the `counts`.

    Each bucket's density slopes as its neighbours suggest. All then lean alike, until the mean is right.
    """

    dist: Literal["histogram"] = "histogram"
    bounds: tuple[Time, ...] = Field(min_length=2, max_length=MOST_BUCKETS + 1)
    counts: tuple[Count, ...] = Field(min_length=1, max_length=MOST_BUCKETS)
    over: Count = Field(default=0, description="The count of the times over the last bound.")
    mean: PositiveTime | None = Field(default=None, description="That of all the times, if it is known.")
    tail: Family = Field(default="lognormal", description="The shape of the times over the last bound.")

    def _check(self) -> None:
        if len(self.bounds) != len(self.counts) + 1:
            raise ValueError(
                f"give {len(self.counts) + 1} bounds for {len(self.counts)} counts, the least first"
            )
        if min(np.diff(self.bounds)) <= 0:
            raise ValueError("the bounds must go up")
        if self.over and not any(self.counts):
            raise ValueError("every time is over the last bound; measure with wider buckets")
        _check_shares((*self.counts, self.over), "counts")

    def _cut(self) -> Pieces:
        counts, used = np.array(self.counts), np.flatnonzero(self.counts)
        lows, highs = np.array(self.bounds[:-1])[used], np.array(self.bounds[1:])[used]
        shares = np.append(counts[used], self.over) / (counts.sum() + self.over)
        slopes, last = _local_slopes(lows, highs, shares[:-1]), self.bounds[-1]
        # A first guess at the open bucket: the share falls by the same power of the time as before it.
        excess = last
        if self.over:
            power = math.log1p(shares[-2] / shares[-1]) / math.log(last / max(lows[-1], last / 4))
            excess = last / max(power, 1.0)

        def leaning(lean: float) -> tuple[Floats, float]:
            """What a slight lean cannot explain is put down to the open bucket, if there is one."""
            steep = min(lean, 1.0) if self.over else lean
            return slopes + steep, last + excess * math.exp(min(max(lean, -15), 30))

        def miss(lean: Floats) -> Floats:
            leant, top = leaning(math.sinh(lean))
            return np.array(shares @ np.append(lows + (highs - lows) * mean_part(leant), top) - self.mean)

        lean, ends = 0.0, np.array([-15.0, 15.0])
        if self.mean:
            if max(float(miss(ends[0])), -float(miss(ends[1]))) > _ROUNDED * self.mean:
                raise ValueError("no times in those buckets can have that mean; check it, and its unit")
            lean = math.sinh(bisected(miss, *ends))
        leant, top = leaning(lean)
        tail = Tail.with_mean(self.tail, last, -math.log(shares[-1]), top) if self.over else None
        return Pieces(lows, highs, shares, leant, tail)

    @property
    def measured_count(self) -> int | None:
        """None if the counts are shares."""
        counts = (*self.counts, self.over)
        return int(sum(counts)) if all(count == int(count) for count in counts) else None

    def _resample(self, rng: np.random.Generator) -> Self:
        pieces, total = self._pieces, self.measured_count or 1
        drawn, counts = rng.multinomial(total, pieces.shares), np.zeros(len(self.counts))
        counts[np.flatnonzero(self.counts)] = drawn[:-1]
        changes: dict[str, Any] = {"counts": counts.tolist(), "over": int(drawn[-1])}
        if self.mean:
            # The sum of each bucket's times varies too. A gamma law keeps it over the bucket's lower bound.
            lows = np.append(pieces.lows, self.bounds[-1] * bool(self.over))
            excess = (pieces.means - lows).clip(1e-300)
            scales = (pieces.variances / excess).clip(1e-12 * excess, 1e3 * excess)
            sums = drawn * lows + rng.gamma(drawn * excess / scales, scales)
            changes["mean"] = float(sums.sum() / total)
        return type(self)(**self.model_dump() | changes)


def _local_slopes(lows: Floats, highs: Floats, shares: Floats) -> Floats:
    """The density is taken for a power of the time, from each bucket's one neighbour to the other."""
    starts = np.where(lows > 0, lows, highs / 4)
    places, logs = np.log(starts) + np.log(highs), 2 * np.log(shares / (highs - lows))
    numbers, joined = np.arange(len(lows)), highs[:-1] == lows[1:]
    before, after = numbers - np.append(False, joined), numbers + np.append(joined, False)
    powers = (logs[after] - logs[before]) / (places[after] - places[before]).clip(1e-300)
    return np.asarray((powers * np.log(highs / starts)).clip(-_MOST_LOCAL_SLOPE, _MOST_LOCAL_SLOPE))


class Spliced(_InPieces):
    """Measured times, of which the longest give way to a `tail` without end that has their share and mean.

    The others are put into narrow groups, and each group becomes a bucket with its share and mean.
    """

    dist: Literal["spliced"] = "spliced"
    samples: tuple[Time, ...] = Field(min_length=1, max_length=MOST_SAMPLES)
    tail: Family = Field(description="The shape of the longest times.")

    def _check(self) -> None:
        if len(self.samples) < FEWEST_FOR_A_TAIL:
            raise ValueError(
                f"a tail is fitted to {FEWEST_FOR_A_TAIL} times or more; measure more, or remove it"
            )

    def _cut(self) -> Pieces:
        times = np.sort(self.samples)
        wanted = max(min(len(times) // 10, round(4 * math.sqrt(len(times)))), 10)
        count = int(np.searchsorted(times, times[-wanted - 1], side="right"))
        if len(times) - count < _FEWEST_IN_A_TAIL:
            raise ValueError("too many of the longest times are equal for a tail to be fitted; remove it")
        body, start = times[:count], float(times[count - 1] + times[count]) / 2
        floor = NARROW * float(times.mean())
        distinct = np.flatnonzero(np.diff(body, prepend=-math.inf) > 4 * floor)
        by_time = np.floor(np.log(body[distinct].clip(start * 1e-6)) / math.log(_GROUP_RATIO))
        firsts = distinct[np.diff(by_time + distinct * _GROUPS // count, prepend=-math.inf) > 0]
        sizes = np.diff(firsts, append=count)
        least, most, means = body[firsts], body[firsts + sizes - 1], np.add.reduceat(body, firsts) / sizes
        middles = (most[:-1] + least[1:]) / 2
        # A bucket reaches halfway to the next, but not far into a gap, nor so far that it must be steep.
        lows = np.maximum(np.append(least[0], middles), 0.95 * least)
        highs = np.minimum(np.append(middles, start), 1.05 * most + floor)
        lows = np.maximum(lows, means - 4 * (highs - means))
        highs = np.minimum(highs, means + 4 * (means - lows).clip(0) + floor)
        parts = ((means - lows) / (highs - lows).clip(1e-300)).clip(0.1, 0.9)
        slopes = bisected(lambda slope: mean_part(slope) - parts, parts * 0 - 12, parts * 0 + 12)
        shares = np.append(sizes, len(times) - count) / len(times)
        tail = Tail.with_mean(self.tail, start, -math.log(shares[-1]), float(times[count:].mean()))
        return Pieces(lows, highs, shares, slopes, tail)

    @property
    def measured_count(self) -> int:
        return len(self.samples)

    def _resample(self, rng: np.random.Generator) -> Self:
        return type(self)(samples=_drawn_again(self.samples, rng), tail=self.tail)
