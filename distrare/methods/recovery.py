"""What is reported when no attempt could be trusted."""

import math

from distrare.estimation.answer import Answer


def better(earlier: Answer | None, later: Answer) -> Answer:
    """The one with the smaller error, unless a second opinion has refuted it."""

    def rank(answer: Answer) -> tuple[bool, bool, float]:
        refuted = answer.status == "unreliable" and "audit" in answer.diagnostics
        return (
            answer.log_estimate is None,
            refuted,
            math.inf if answer.rel_error is None else answer.rel_error,
        )

    return later if earlier is None else min(later, earlier, key=rank)
