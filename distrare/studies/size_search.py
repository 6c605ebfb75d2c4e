"""Which value a sizing tries next, from what the values tried so far have shown."""

import math
from typing import NamedTuple

from distrare.model.methods import METHODS
from distrare.studies import tuning
from distrare.studies.point import Point
from distrare.studies.size_axis import SizingAxis


class TriedValue(NamedTuple):
    """A point as the search sees it."""

    number: int
    """Its place among the points."""
    position: int
    excess: float | None
    """The logarithm of the factor by which it misses the target; negative if it meets it."""
    error: float
    meets: bool | None
    """None unless the evidence settles it, or a provisional figure lies far to one side."""
    troubled: bool
    """Whether it is unreliable, refused or unfinished."""
    provisional: bool = False
    """Whether `meets` rests on such a figure, which may guide the search but proves nothing."""

    @classmethod
    def of(cls, number: int, position: int, point: Point, target: float, sign: int) -> "TriedValue":
        """`sign` is -1 where the answer must be at least the target."""
        answer, log_target = point.answer, math.log(target)
        excess = None if answer.log_estimate is None else float(sign * (answer.log_estimate - log_target))
        error = math.inf if answer.rel_error is None else answer.rel_error
        meets = None
        if answer.status == "ok" and excess is not None:
            if math.isinf(excess) or abs(excess) > tuning.DECISIVE * error + 1e-12:
                meets = excess < 0
            elif error < tuning.TIE:
                meets = True
        elif METHODS[answer.method].plain and answer.status != "unreliable":
            # Its interval holds however few hits it has; the factor widens it beyond 99.9%.
            low, high = answer.log_ci_low, answer.log_ci_high
            if high is not None and high + math.log(3) < log_target:
                meets = sign > 0
            elif low is not None and low - math.log(3) > log_target and error < 0.5:
                meets = sign < 0
        finite = excess is not None and math.isfinite(excess) and not point.partial
        return cls(number, position, excess if finite else None, error, meets, answer.status != "ok")

    def glanced(self) -> "TriedValue":
        """On the side of its provisional figure, if that is clear."""
        if self.meets is not None or not self.troubled or self.excess is None:
            return self
        clear = abs(self.excess) > tuning.DECISIVE * self.error + tuning.PROVISIONAL_MARGIN
        return self._replace(meets=self.excess < 0, provisional=True) if clear else self


class Bracket:
    """The leanest value known to meet the target, the nearest known to miss it, and those between."""

    def __init__(self, axis: SizingAxis, trials: list[TriedValue]) -> None:
        self.axis, self.trials = axis, trials
        ordered = sorted(trials, key=lambda trial: trial.position)
        self.meets = next((trial for trial in ordered if trial.meets), None)
        self.top = self.meets.position if self.meets else axis.highest + 1
        self.missing = [trial for trial in ordered if trial.meets is False and trial.position < self.top]
        self.misses = self.missing[-1] if self.missing else None
        self.bottom = self.misses.position if self.misses else axis.lowest - 1
        if self.meets and axis.least is not None and self.top <= axis.least:
            # No leaner value is wanted, so none needs to miss.
            self.misses, self.bottom = None, self.top - 1
        self.unclear = [trial for trial in ordered if self.bottom < trial.position < self.top]
        self.contrary = [trial for trial in ordered if trial.meets is False and trial.position > self.top]
        """Misses beyond a value that meets the target."""

    @property
    def closed(self) -> bool:
        if self.meets and self.misses and self.unclear:
            return self.axis.close(self.bottom, self.top)
        return self.top - self.bottom == 1

    @property
    def root(self) -> int | None:
        """Where the line through the two estimates nearest the target crosses it, if it slopes that way."""
        known = sorted(
            (abs(t.excess), t.position, t.excess, t.error) for t in self.trials if t.excess is not None
        )
        for _, position, excess, error in known[1:]:
            _, nearest, least, own_error = known[0]
            if abs(excess - least) > 2 * math.hypot(error, own_error) + 1e-9:
                slope = (excess - least) / (self.axis.coordinate(position) - self.axis.coordinate(nearest))
                return self.axis.at(self.axis.coordinate(nearest) - least / slope) if slope < 0 else None
        return None

    def untried(self) -> int | None:
        """The position to try next; None when no new one can narrow the bracket."""
        if not self.trials:
            return self.axis.start
        if self.closed:
            return self.dip()
        root = self.root
        if not self.unclear:
            return self._within(root)
        first, last = self.unclear[0], self.unclear[-1]
        if first.position == self.axis.highest and first.troubled and self._has_stalled:
            return None  # Only the end of the range can show that no value will do.
        if root is not None and (first.troubled or last.troubled):
            guess = self._near(root)
            if self.bottom < guess < self.top and all(trial.position != guess for trial in self.unclear):
                return guess
        # Work outward from the unclear values in growing steps, or back off from a troubled one.
        step = max(last.position - first.position, 1)
        if first.position - self.bottom > 1:
            halfway = (self.bottom + first.position) // 2
            return max(
                self.axis.scaled(first.position, 0.5) if first.troubled else first.position - step, halfway
            )
        if self.top - last.position > 1:
            return min(last.position + step, (last.position + self.top) // 2)
        return None

    @property
    def _has_stalled(self) -> bool:
        """Whether the last two misses are alike, and much better than the first."""
        known = [(trial.excess, trial.error) for trial in self.missing if trial.excess is not None]
        if len(known) < 3:
            return False
        (first, _), (before, error), (last, own_error) = known[0], *known[-2:]
        return before - last < tuning.DECISIVE * math.hypot(error, own_error) + tuning.FLAT < first - last

    def _near(self, position: int) -> int:
        """No further than a factor of 4 beyond the values tried."""
        tried = [trial.position for trial in self.trials]
        return min(max(position, self.axis.scaled(min(tried), 1 / 4)), self.axis.step_up(max(tried)))

    def _within(self, root: int | None) -> int:
        bottom, top, axis = self.bottom, self.top, self.axis
        creeping = len(self.trials) > 3 and len({trial.meets for trial in self.trials[-3:]}) == 1
        if self.meets and self.misses:
            guess = (bottom + top) // 2 if root is None or creeping or not bottom <= root <= top else root
        else:
            edge, direction = (top, -1) if self.meets else (bottom, 1)
            guess = axis.scaled(edge, (1.25 if len(self.trials) == 1 else 2) ** direction)
            guess = self._near(guess if root is None else root)
            if creeping:
                stride = 2 * abs(self.trials[-1].position - self.trials[-2].position)
                guess = self._near(edge + direction * max(stride, direction * (guess - edge)))
            if self.meets and guess <= bottom:
                # The lean end may be the edge of stability, where runs are slow.
                guess = (bottom + top) // 2
        if self.meets and axis.least is not None:
            guess = max(guess, axis.least)
        return min(max(guess, bottom + 1), top - 1)

    def dip(self) -> int | None:
        """Where all values miss: one next to the best, if a dip there could still reach the target.

        A pool's own losses fall as it grows, but it then passes more of a burst on to the next node.
        """
        known = [(trial, trial.excess) for trial in self.missing if trial.excess is not None]
        if self.meets or len(known) < 2:
            return None
        best, least = min(known, key=lambda each: each[1])

        def is_as_good(trial: TriedValue, excess: float) -> bool:
            return excess - least <= tuning.DECISIVE * math.hypot(trial.error, best.error) + 1e-9

        knee = next(place for place, each in enumerate(known) if is_as_good(*each))
        flat, rise = is_as_good(*known[-1]), known[-1][1] - least
        if knee == len(known) - 1 or least > max(tuning.DEEPEST_DIP, 0 if flat else rise):
            return None
        at, tried = known[knee][0].position, {trial.position for trial in self.trials}
        for other, _ in [*known[:knee][-1:], *[known[knee + 1]] * (not flat)]:
            ends = sorted((at, other.position))
            if (middle := sum(ends) // 2) not in tried and not self.axis.close(*ends):
                return middle
        return None

    def plateau(self) -> tuple[TriedValue, TriedValue, TriedValue] | None:
        """Three misses, each twice as generous as the last, that level off well short of the target."""
        chain: list[tuple[TriedValue, float]] = []
        for trial in reversed(self.missing):
            if trial.excess is not None and (
                not chain or self.axis.scaled(trial.position, 2) <= chain[-1][0].position
            ):
                chain.append((trial, trial.excess))
        if self.meets or self.unclear or len(chain) < 3:
            return None
        (last, left), (middle, before), (first, earlier) = chain[:3]
        noise = tuning.DECISIVE * math.hypot(last.error, middle.error) + 1e-9
        gain = before - left
        if (
            gain < tuning.FLAT + noise
            and gain <= max(earlier - before, 0) + 2 * noise
            and left > gain + noise
        ):
            return first, middle, last
        return None
