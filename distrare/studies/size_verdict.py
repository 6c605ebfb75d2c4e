"""What the points of a sizing show: the value, or the floor that no value gets under, in words."""

import math
from dataclasses import dataclass, replace

from distrare.errors import InputError
from distrare.estimation.answer import Answer, log10
from distrare.input.grid import ParameterGrid
from distrare.input.parameter import Parameter, value_text
from distrare.model.job import Job
from distrare.model.methods import METHODS
from distrare.model.replicas import replica_names
from distrare.results.curve import Choice, Curve, Reading, StudyStatus
from distrare.results.summary import digits_for, magnitude, percent, with_unit
from distrare.studies.point import Point, point_warnings
from distrare.studies.size_axis import REACH
from distrare.studies.size_search import Bracket, TriedValue
from distrare.studies.tuning import DECISIVE


@dataclass(frozen=True)
class Findings:
    job: Job
    target: float
    points: tuple[Point, ...]
    bracket: Bracket
    unlimited: TriedValue | None
    """The node without a capacity, or the failure without a time, if that was tried."""

    @property
    def parameter(self) -> Parameter:
        return self.bracket.axis.parameter

    @property
    def floor(self) -> TriedValue | None:
        """The point which shows that more of the same does not reach the target."""
        if self.bracket.meets:
            return None
        if self.unlimited and self.unlimited.meets is not None and not self.bracket.axis.falling:
            return None if self.unlimited.meets else self.unlimited
        plateau = self.bracket.plateau()
        if self.bracket.closed and plateau and any(trial.provisional for trial in plateau):
            return None  # The end of the range is the cheaper proof.
        if plateau and self._may_level_off(plateau[0]) and self.probe() is None:
            return plateau[-1]
        return None

    @property
    def ample(self) -> TriedValue | None:
        """Where the largest capacity is sought: the node without one, if that meets the target."""
        fits = self.bracket.axis.falling and self.unlimited and self.unlimited.meets
        return self.unlimited if fits and not self.bracket.misses else None

    @property
    def evidence(self) -> list[TriedValue]:
        if self.ample:
            return [self.ample]
        return [trial for trial in (self.bracket.meets, self.floor or self.bracket.misses) if trial]

    @property
    def unproven(self) -> list[TriedValue]:
        """The points that the conclusion would quote, and that have only provisional figures."""
        quoted = self.evidence
        if self.floor and self.floor is not self.unlimited and (plateau := self.bracket.plateau()):
            quoted.append(self.bracket.missing[0] if self._worsens else plateau[1])
        return [trial for trial in quoted if trial.provisional]

    @property
    def kept(self) -> list[TriedValue]:
        """The points that may be sampled further, and so keep their states."""
        ends = filter(None, (self.bracket.meets, self.bracket.misses))
        return [*ends, *self.bracket.unclear, *self.evidence, *self.unproven]

    def probe(self) -> float | None:
        """A value off the search's path that tells whether the target can be met at all."""
        bracket, axis = self.bracket, self.bracket.axis
        if self.parameter.is_time and self.job.question.counts_failures:
            # Some fail however long they are given.
            return self._no_capacity() if bracket.misses and not (bracket.meets or self.unlimited) else None
        if axis.falling or self.parameter.is_time:
            # Only a range that the user gave ends short of no capacity at all.
            unbounded = self.parameter.key == "capacity" and axis.value(axis.lowest) >= REACH
            wanted = unbounded and bracket.meets and not bracket.misses and self.unlimited is None
            return self._no_capacity() if wanted else None
        if bracket.meets or len(bracket.missing) < 2:
            return None
        if self._other_losers and self.unlimited is None:
            root = bracket.root
            if root is None or root > axis.scaled(bracket.bottom, 2) or len(bracket.missing) > 3:
                return self._no_capacity()
        if (
            self._worsens
            and not self.parameter.is_rate
            and all(t.position > axis.lowest for t in bracket.trials)
        ):
            return axis.value(axis.lowest)
        dip = bracket.dip() if bracket.plateau() else None
        return None if dip is None else axis.value(dip)

    def _no_capacity(self) -> float | None:
        """None if the job would be unstable, or nobody could fail."""
        try:
            self.parameter.applied(self.job, math.inf)
        except InputError:
            return None
        return math.inf

    @property
    def _other_losers(self) -> list[str]:
        """When a capacity is sized, the other nodes whose losses count."""
        nodes = zip(self.job.network.nodes, self.job.watched, strict=True)
        others = [n.name for n, watched in nodes if watched and n.capacity and n.name != self.parameter.node]
        return others if self.parameter.key == "capacity" else []

    @property
    def _worsens(self) -> bool:
        first, last = self.bracket.missing[0], self.bracket.missing[-1]
        if first.excess is None or last.excess is None:
            return False
        return last.excess - first.excess > DECISIVE * math.hypot(first.error, last.error) + 1e-9

    def _load(self, trial: TriedValue) -> tuple[float, int]:
        """The load and the servers of the varied node at that point."""
        network = self.parameter.applied(self.job, self.points[trial.number].value).network
        index = network.names.index(self.parameter.node or "")
        return float(network.loads[index]), network.nodes[index].servers

    def _may_level_off(self, trial: TriedValue) -> bool:
        """Whether a flat stretch from here on is a floor. A swamped node's curve is flat for a while."""
        if self.parameter.node is None or self.bracket.axis.falling:
            return False
        load, servers = self._load(trial)
        if self.parameter.key == "capacity":
            return trial.position >= servers and (load >= 1 or bool(self._other_losers))
        return load * (servers if self.parameter.is_rate else 1) < 1

    def curve(self, finished: bool) -> Curve:
        bracket = self.bracket
        status, verdict = self._conclusion()
        unclear = [] if self.floor or self.ample or bracket.closed else bracket.unclear
        warnings = point_warnings(
            ParameterGrid((self.parameter,)), tuple(self.points[t.number] for t in self.evidence + unclear)
        )
        if bracket.contrary:
            warnings += (
                f"More is not always better here: {self._label(bracket.contrary[0])} misses the target. "
                "A sweep shows the whole curve.",
            )
        meets, misses = self.ample or bracket.meets, self.floor or bracket.misses
        implied = self._implied
        choice = Choice(
            self.target,
            implied.value if implied else self._value(meets) if meets else None,
            self._value(misses) if misses else None,
            tuple(map(self._value, unclear)),
            tuple(verdict),
        )
        found = {point.value: point.reading for point in self.points}
        found |= {implied.value: implied} if implied else {}
        readings = tuple(found[value] for value in sorted(found))
        return Curve(self.parameter, readings, status if finished else "budget-exhausted", warnings, choice)

    @property
    def _implied(self) -> Reading | None:
        """A bound at the lean end of the range, where a still leaner value meets the target."""
        meets, axis = self.bracket.meets, self.bracket.axis
        if meets is None or axis.least is None or meets.position >= axis.least:
            return None
        proof = self.points[meets.number].answer
        low, high = (proof.log_ci_low, None) if self.job.question.inverted else (-math.inf, proof.log_ci_high)
        verdict = f"This is a bound: more servers do no worse than {self._label(meets)}."
        answer = Answer(proof.method, "ok", log_ci_low=low, log_ci_high=high, verdict=(verdict,))
        return Reading(axis.value(axis.least), replace(answer, unserved=proof.unserved))

    def _conclusion(self) -> tuple[StudyStatus, list[str]]:
        bracket = self.bracket
        least, most = ("smallest", "largest")[:: bracket.axis.sign]
        if floor := self.floor:
            return self._at_floor(floor)
        if ample := self.ample:
            return "ok", [f"{self._figure(ample)}, which meets the target. So any capacity does."]
        said = [f"{self._figure(bracket.meets)}, which meets the target."] if bracket.meets else []
        if implied := self._implied:
            label = self.parameter.label(implied.value)
            return "ok", [*said, f"So does {label}, the smallest value in the range searched."]
        if bracket.misses:
            said.append(
                f"{self._figure(bracket.misses)}, which misses it." if said else self._short(bracket.misses)
            )
        if bracket.closed:
            if not bracket.meets:
                said += [f"That is the {most} value {self._edge(+1)}", *self._culprit(bracket.misses)]
                return "unattainable", said
            return "ok", said if bracket.misses else [*said, f"That is the {least} value {self._edge(-1)}"]
        for trial in bracket.unclear:
            point = self.points[trial.number]
            if point.answer.status == "unreliable":
                said.append(f"{self._label(trial)} has no answer that can be trusted.")
            elif not trial.troubled:
                said.append(f"{self._figure(trial)}, which cannot be told from the target.")
        if bracket.meets:
            said.append(f"So {self._label(bracket.meets)} is safe, but may not be the {least} value that is.")
        if any(self.points[trial.number].answer.status == "unreliable" for trial in bracket.unclear):
            return "unreliable", said
        if any(not trial.troubled for trial in bracket.unclear):
            said.append("A smaller --rel-error, or the method exact, may settle it.")
        return "undecided", said

    def _at_floor(self, floor: TriedValue) -> tuple[StudyStatus, list[str]]:
        said, name, node = [self._short(floor)], self.parameter.name, self.parameter.node
        if floor is not self.unlimited:
            plateau = self.bracket.plateau()
            assert plateau is not None
            if self._worsens:
                said.append(f"Going that way makes it worse: {self._figure(self.bracket.missing[0])}.")
                if self.parameter.is_rate:
                    return "undecided", [*said, f"Sweep {name} the other way to see whether that helps."]
                return "unattainable", said + self._culprit(floor)
            said.append(f"The answer has levelled off: {self._figure(plateau[1])}.")
        if self.parameter.key != "capacity":
            said.append(f"What is left does not depend on {name}; change another part of the job.")
            said += self._culprit(floor)
        elif floor is not self.unlimited and (load := self._load(floor)[0]) >= 1:
            said.append(
                f"{node} is offered {load:.3g} times what it can serve, and no buffer holds the excess."
            )
        else:
            said.append(
                f"The losses at {', '.join(self._other_losers)} form a floor; enlarge a buffer there."
            )
        return "unattainable", said

    def _culprit(self, trial: TriedValue | None) -> list[str]:
        """A sentence, if the run there has told the nodes apart, and found that others lose the most."""
        if not trial or not self.parameter.node:
            return []
        for way in self.points[trial.number].answer.details.get("ways", []):
            network = self.parameter.applied(self.job, self._value(trial)).network
            nodes = [
                name for name, own in replica_names(network).items() if set(own) & set(way["losing_nodes"])
            ]
            if way["share"] > 0.5 and nodes and self.parameter.node not in nodes:
                share = "Nearly all" if way["share"] > 0.95 else "Most"
                return [f"{share} of those customers leave at {', '.join(nodes)}, so size that first."]
        return []

    def _edge(self, direction: int) -> str:
        """Why the search ends there."""
        axis = self.bracket.axis
        beyond = axis.value((axis.highest if direction > 0 else axis.least or axis.lowest) + direction)
        if beyond <= 0:
            return "there is."
        try:
            self.parameter.applied(self.job, beyond)
        except InputError as error:
            return f"allowed. {error}"
        return "in the range searched."

    def _value(self, trial: TriedValue) -> float:
        return self.points[trial.number].value

    def _label(self, trial: TriedValue) -> str:
        return self.parameter.label(self._value(trial))

    def _united(self, number: str) -> str:
        return with_unit(number, self.job.question.unit)

    def _short(self, trial: TriedValue) -> str:
        return f"{self._figure(trial)}, which misses the target of {self._united(value_text(self.target))}."

    def _figure(self, trial: TriedValue) -> str:
        answer = self.points[trial.number].answer
        if answer.log_estimate is None:
            word, end = ("at most", answer.log_ci_high)
            if self.job.question.inverted:
                word, end = "at least", answer.log_ci_low
            return f"{self._label(trial)} gives {word} {self._united(magnitude(log10(end)))}"
        number = magnitude(answer.log_estimate / math.log(10), digits_for(answer.rel_error))
        error = (
            f" ± {percent(answer.rel_error)}"
            if answer.rel_error and not METHODS[answer.method].certain
            else ""
        )
        return f"{self._label(trial)} gives {self._united(number)}{error}"
