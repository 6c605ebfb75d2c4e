"""What is reported when no attempt could be trusted."""

import math
from typing import Self

from distrare.estimation.answer import Answer
from distrare.loop import Progress
from distrare.model.methods import METHODS
from distrare.model.words import shown
from distrare.records import record


def better(earlier: Answer | None, later: Answer) -> Answer:
    """The one with the smaller error, unless it is refuted, or rests on a measure that is in doubt."""

    def rank(answer: Answer) -> tuple[bool, bool, bool, float]:
        refuted = answer.status == "unreliable" and "audit" in answer.diagnostics
        return (
            answer.log_estimate is None,
            refuted,
            METHODS[answer.method].has_measure and not (answer.verdict or answer.resampled),
            math.inf if answer.rel_error is None else answer.rel_error,
        )

    return later if earlier is None else min(later, earlier, key=rank)


@record("given-up")
class GivenUp:
    """A run that has found out that it can give no estimate."""

    method: str
    warning: str

    @classmethod
    def unsettled(cls, method: str) -> Self:
        return cls(
            method,
            "The network does not settle within 67 million events, so it has no long-run value that "
            "simulation can find: lower the load on its busiest nodes, or give them smaller capacities.",
        )

    @classmethod
    def drifting(cls, method: str, node: str) -> Self:
        return cls(
            method,
            f"The queue at node {shown(node)} drifts upward without end, so the network is unstable: "
            "serve faster there or at the nodes that block it, or give it a capacity or a patience.",
        )

    @classmethod
    def storm(cls, method: str, node: str, outage: str | None = None) -> Self:
        """`outage` is the length of the one that started it, if it did not start by itself."""
        start = f"after an outage of {outage} there" if outage else "within a short run"
        return cls(
            method,
            f"The network can tip into a retry storm: {start}, retries kept node {shown(node)} "
            "overloaded and it did not recover. A long-run figure would describe only the calm. Ask for "
            f'kind = "mean-time" or "within", with a high level at node {shown(node)}, to learn how soon it '
            "tips over; or prevent it with a throttle, a budget or fewer attempts.",
        )

    @classmethod
    def collapse(cls, method: str, node: str, outage: str) -> Self:
        return cls(
            method,
            f"Node {shown(node)} can collapse: after an outage of {outage} there, it kept up so badly under "
            "its load that it did not recover. A long-run figure would describe only the calm. Ask for "
            'kind = "mean-time" or "within", with a high level there, to learn how soon it tips over; or '
            "prevent it by admitting fewer at once.",
        )

    @classmethod
    def no_steady_state(cls, method: str, node: str) -> Self:
        return cls(
            method,
            f"An overload of node {shown(node)} could keep itself going, so the network may have no steady "
            'state to start from. Remove start = "steady", and begin the schedule with a calm '
            "stretch instead.",
        )

    @classmethod
    def endless_cycles(cls, method: str) -> Self:
        return cls(
            method,
            "Once under way the network all but never empties, so a busy cycle says little about it: "
            'ask for kind = "tail" or "mean-time".',
        )

    def plan(self) -> None:
        return None

    def advance(self, statistics: object) -> Self:
        return self

    def progress(self) -> Progress:
        return Progress(self.method, "surveying")

    def answer(self) -> Answer:
        return Answer(self.method, "unreliable", warnings=(self.warning,))

    def retarget(self, rel_error: float) -> Self:
        return self
