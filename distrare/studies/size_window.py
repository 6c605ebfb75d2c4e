"""The search for a parameter that can be too large as well as too small, as a timeout can.

It first tries a ladder of values across the whole range. Those that meet the target form a window, whose
edges are then searched for as an ordinary sizing's one edge is. If none does, it looks around the best.
"""

import math
from dataclasses import dataclass, replace

from distrare.model.job import Job
from distrare.results.curve import Curve, StudyStatus
from distrare.studies import tuning
from distrare.studies.point import Point
from distrare.studies.size_axis import SizingAxis
from distrare.studies.size_search import Bracket, TriedValue
from distrare.studies.size_verdict import Findings


def _ratio(axis: SizingAxis, one: int, other: int) -> float:
    less, more = sorted((axis.value(one), axis.value(other)))
    return more / less


class _Edge(Bracket):
    """One edge of the window. The axis and the positions run from that edge inward."""

    def __init__(self, axis: SizingAxis, trials: list[TriedValue], rel_error: float) -> None:
        super().__init__(axis, trials)
        self.rel_error = rel_error

    def is_within(self, ratio: float) -> bool:
        if not (self.meets and self.misses and self.axis.parameter.dimension):
            return False
        return _ratio(self.axis, self.bottom, self.top) <= ratio

    @property
    def closed(self) -> bool:
        """Also if its ends are times about as near as the asked error can tell apart."""
        meets, misses = self.meets, self.misses
        if meets and misses and meets.excess is not None and misses.excess is not None:
            blurred = misses.excess - meets.excess <= 2 * tuning.RESOLVED * self.rel_error
            if blurred and meets.error > tuning.SMOOTH and self.is_within(tuning.FAR_EDGE):
                return True
        return self.is_within(tuning.NEAR_EDGE) or super().closed

    def untried(self) -> int | None:
        """Beside a time that is too close to call, its next few digits would be so too."""
        if self.closed or not (self.axis.parameter.dimension and self.meets and self.misses and self.unclear):
            return super().untried()
        gaps = (self.bottom, self.unclear[0].position), (self.unclear[-1].position, self.top)
        low, high = max(gaps, key=lambda gap: _ratio(self.axis, *gap))
        if self.axis.close(low, high):
            return None
        if low == self.bottom:
            return max((low + high) // 2, self.axis.scaled(high, tuning.FAR_EDGE**-0.4))
        return min((low + high) // 2, self.axis.scaled(low, tuning.FAR_EDGE**0.4))


class _NoWindow(Bracket):
    """Where no value is known to meet the target. `misses` is the one that comes nearest."""

    def __init__(self, axis: SizingAxis, trials: list[TriedValue]) -> None:
        super().__init__(axis, trials)
        self.unclear = [trial for trial in trials if trial.meets is None]
        self.misses = min(
            self.missing, key=lambda trial: math.inf if trial.excess is None else trial.excess, default=None
        )

    @property
    def closed(self) -> bool:
        return not self.unclear

    def untried(self) -> int | None:
        """One beside the best or the unclear, as long as the answer may dip to the target there."""
        known = sorted((t.position, t.excess, t) for t in self.trials if t.excess is not None)
        if not known:
            return None
        at = min(range(len(known)), key=lambda place: known[place][1])
        (position, least, best), tried = known[at], {trial.position for trial in self.trials}
        beside = [each for each in known[max(at - 1, 0) : at + 2] if each[0] != position]
        # A curve that is smooth, or has one corner, dips by less than it rises to a neighbour.
        rise = max((excess - least for _, excess, _ in beside), default=0.0)
        if rise < least - tuning.DECISIVE * best.error or rise < tuning.FLAT:
            return None
        for other, _, _ in sorted(beside, key=lambda each: -_ratio(self.axis, position, each[0])):
            middle = self.axis.position(math.sqrt(self.axis.value(position) * self.axis.value(other)))
            wide = not self.axis.parameter.dimension or _ratio(self.axis, position, other) > tuning.FAR_EDGE
            if wide and middle not in tried:
                return middle
        return None


def _mirrored(axis: SizingAxis, trials: list[TriedValue], rel_error: float) -> _Edge:
    turned = replace(
        axis, falling=not axis.falling, lowest=-axis.highest, highest=-axis.lowest, start=-axis.start
    )
    return _Edge(turned, [trial._replace(position=-trial.position) for trial in trials], rel_error)


@dataclass(frozen=True)
class Window(Findings):
    """`bracket` is the lean edge or, if the window reaches the lean end of the range, the generous one."""

    axis: SizingAxis
    trials: list[TriedValue]
    other: _Edge | None
    """The other edge, which is only sketched."""

    @classmethod
    def of(
        cls, job: Job, target: float, points: tuple[Point, ...], axis: SizingAxis, trials: list[TriedValue]
    ) -> "Window":
        meeting = [trial.position for trial in trials if trial.meets]
        if not meeting:
            return cls(job, target, points, _NoWindow(axis, trials), None, axis, trials, None)
        first = min(meeting)
        beyond = min(
            (t.position for t in trials if t.meets is False and t.position > first), default=math.inf
        )
        last = max(position for position in meeting if position < beyond)
        lean = _Edge(axis, [trial for trial in trials if trial.position <= first], job.run.rel_error)
        generous = _mirrored(
            axis, [trial for trial in trials if last <= trial.position <= beyond], job.run.rel_error
        )
        edge, other = (generous, lean) if first == axis.lowest and generous.misses else (lean, generous)
        return cls(job, target, points, edge, None, axis, trials, other)

    @property
    def floor(self) -> None:
        return None

    @property
    def kept(self) -> list[TriedValue]:
        return [*super().kept, *filter(None, (self.other.meets, self.other.misses) if self.other else ())]

    def probe(self) -> None:
        return None

    def rung(self) -> float | None:
        """The next value of the ladder: from the start down to the lean end, then up out of the window."""
        axis, found = self.axis, {trial.position: trial for trial in self.trials}
        for end, way in ((axis.lowest, -1), (axis.highest, 1)):
            position = axis.start
            while position in found and position != end:
                entered = any(trial.meets and trial.position < position for trial in self.trials)
                left = found[position].meets is False or (
                    found[position].meets is None and found[position].troubled
                )
                if way > 0 and entered and left:
                    return None
                step = max(way * (axis.scaled(position, tuning.RUNG**way) - position), 1)
                position += way * min(step, way * (end - position))
            if position not in found:
                return axis.value(position)
        return None

    def sketch(self) -> float | None:
        """The next value near the other edge."""
        other = self.other
        if not other or not other.misses or other.unclear or other.is_within(tuning.FAR_EDGE):
            return None
        return None if other.closed else other.axis.value((other.bottom + other.top) // 2)

    def curve(self, finished: bool) -> Curve:
        curve = super().curve(finished)
        if not (self.other and self.other.meets and self.other.misses):
            return curve
        meets, misses = self.other.meets, self.other.misses
        warning = (
            f"{self.parameter.name} can be too large as well as too small: {self._label(meets)} still "
            f"{'seems to meet' if meets.provisional else 'meets'} the target, but {self._label(misses)} "
            f"{'seems to miss' if misses.provisional else 'misses'} it."
        )
        return replace(curve, warnings=(*curve.warnings, warning))

    def _conclusion(self) -> tuple[StudyStatus, list[str]]:
        bracket, text = self.bracket, self.parameter.text
        values = [self._value(trial) for trial in self.trials]
        span = f"from {text(min(values))} to {text(max(values))}" if values else ""
        if not bracket.meets and bracket.closed and bracket.misses:
            return "unattainable", [
                self._short(bracket.misses),
                f"That is the best of the {len(values)} values that were tried, {span}; give another range, "
                "or change another part of the job.",
            ]
        status, said = super()._conclusion()
        if bracket.meets and self.other and self.other.meets:
            low, high = sorted(map(self._value, (bracket.meets, self.other.meets)))
            if low < high:
                unsure = any(t.provisional and low <= self._value(t) <= high for t in self.trials)
                said.append(
                    f"Of the values tried, {span}, those from {text(low)} to {text(high)} "
                    f"{'seem to ' * unsure}meet the target."
                )
            else:
                said.append(f"The answer need not move one way, and values {span} were tried.")
        return status, said
