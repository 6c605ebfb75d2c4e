"""The runs inside a run, and how its answer depends on theirs.

A state that holds others may have a method `parts`, which lists those that its answer is made of.
"""

from typing import Any, NamedTuple


class Part(NamedTuple):
    state: Any
    share: float
    """Of the times that the event happens."""
    slope: float
    """The derivative of the logarithm of the whole answer by that of the part's. NaN if it is not known."""


def innermost(state: Any) -> list[Part]:
    """The parts of its parts, down to the states that have none."""
    if not hasattr(state, "parts"):
        return [Part(state, 1.0, 1.0)]
    return [
        Part(inner.state, part.share * inner.share, part.slope * inner.slope)
        for part in state.parts()
        for inner in innermost(part.state)
    ]
