"""What a sweep or a sizing concludes."""

from typing import Literal

from distrare.estimation.answer import Answer, Status
from distrare.input.grid import ParameterGrid
from distrare.input.parameter import Parameter
from distrare.records import record

StudyStatus = Status | Literal["unattainable", "undecided"]


@record("reading")
class Reading:
    """The answer at one value, without its measure."""

    value: float
    answer: Answer
    transitions: int = 0
    others: tuple[float, ...] = ()
    """In a grid, the values of the curve's `others`."""

    @property
    def values(self) -> tuple[float, ...]:
        return *self.others, self.value


@record("choice")
class Choice:
    """What a sizing found."""

    target: float
    meets: float | None = None
    """The leanest value that is shown to meet the target."""
    misses: float | None = None
    """The value next to it that is shown to miss; without `meets`, the most generous one tried."""
    unclear: tuple[float, ...] = ()
    """Values between the two that were tried without a decision."""
    verdict: tuple[str, ...] = ()


@record("curve")
class Curve:
    parameter: Parameter
    readings: tuple[Reading, ...]
    status: StudyStatus
    warnings: tuple[str, ...] = ()
    choice: Choice | None = None
    others: tuple[Parameter, ...] = ()
    """In a grid, the parameters that change more slowly than `parameter`."""

    @property
    def grid(self) -> ParameterGrid:
        return ParameterGrid((*self.others, self.parameter))
