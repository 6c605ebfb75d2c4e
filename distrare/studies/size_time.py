"""The search for a time. Each run leaves a whole curve, which shows where the target is crossed.

The next runs go just far enough to either side of that to be decided. The curves only guide the search:
its interval rests on those two runs alone.
"""

import itertools
import math

from distrare.model.methods import METHODS
from distrare.studies import tuning
from distrare.studies.point import Point
from distrare.studies.size_axis import SizingAxis
from distrare.studies.size_search import Bracket, TriedValue


class TimeBracket(Bracket):
    def __init__(
        self,
        axis: SizingAxis,
        trials: list[TriedValue],
        points: tuple[Point, ...],
        target: float,
        rel_error: float,
    ) -> None:
        super().__init__(axis, trials)
        self.points, self.target, self.rel_error = points, target, rel_error

    def _error(self, trial: TriedValue) -> float:
        """That which its method will reach."""
        return trial.error if METHODS[self.points[trial.number].answer.method].certain else self.rel_error

    @property
    def closed(self) -> bool:
        """Also if its ends are about as near as the asked error can tell apart."""
        meets, misses = self.meets, self.misses
        if super().closed or not meets or not misses or meets.excess is None or misses.excess is None:
            return super().closed
        errors = self._error(meets) + self._error(misses)
        sampled = not METHODS[self.points[meets.number].answer.method].certain
        near = sampled and self.axis.close(self.bottom, self.top)
        return near or misses.excess - meets.excess <= tuning.RESOLVED * errors

    def _crossing(self, trial: TriedValue) -> tuple[float, float] | None:
        """The time at which its curve meets the target, and the time over which it changes by a factor e."""
        rising = self.axis.sign < 0
        curve = [
            (math.log(point["time"]) if rising else point["time"], point["log10_estimate"] * math.log(10))
            for point in self.points[trial.number].answer.diagnostics.get("tail", ())
            if point["time"] or not rising
        ]
        aim, span = math.log(self.target), max(len(curve) // 16, 1)
        if len(curve) < 2:
            return None
        if not rising and curve[0][0] == 0 and curve[0][1] < aim:
            return 0.0, 0.0
        short = len(list(itertools.takewhile(lambda point: (point[1] < aim) == rising, curve)))
        anchor = min(max(short, 1), len(curve) - 1)
        # A wider span for a sampled curve, whose noise would swamp the slope of one cell.
        first = max(anchor - (span if trial.error > tuning.SMOOTH else 1), 0)
        (x0, y0), (x1, y1) = curve[first], curve[anchor]
        if not (y1 - y0) * self.axis.sign < 0:
            return None
        scale = (x1 - x0) / (y1 - y0)
        root = x1 + (aim - y1) * scale
        if not rising:
            return min(max(root, 0.0), tuning.LONGEST_LEAP * x1), -scale
        leap = 2 * math.log(tuning.LONGEST_LEAP)
        time = math.exp(min(max(root, x0 - leap), x1 + leap))
        return time, time * scale

    def untried(self) -> int | None:
        known = [trial for trial in self.trials if trial.excess is not None]
        if self.closed or not known or len(self.trials) > tuning.MOST_GUIDED:
            return super().untried()
        nearest = min(known, key=lambda trial: abs(trial.excess or 0.0))
        if (crossing := self._crossing(nearest)) is None:
            return super().untried()
        (time, scale), axis, error = crossing, self.axis, self._error(nearest)
        margin = min(
            max(tuning.ASIDE * error * scale, tuning.LEAST_ASIDE * time * (error > tuning.SMOOTH)), time / 2
        )
        safe, short = (axis.position(time + side * axis.sign * margin) for side in (1, -1))
        safe += (axis.value(safe) - time) * axis.sign < 0
        short -= (axis.value(short) - time) * axis.sign >= 0
        # First the side on which the bracket is further off.
        tried = {trial.position for trial in self.trials}
        for guess in (
            (safe, short) if self.top - safe >= short - self.bottom or not self.meets else (short, safe)
        ):
            guess = min(max(guess, axis.lowest), axis.highest)
            if self.bottom < guess < self.top and guess not in tried:
                return guess
        return super().untried()
