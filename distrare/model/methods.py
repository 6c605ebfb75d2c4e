"""The methods: one record for each. Other code reads these records, and never tests for a name."""

from dataclasses import dataclass
from typing import Literal

MethodName = Literal[
    "auto", "ce-state", "split", "ce-static", "sdh", "jn", "pw", "reversal", "coupling", "exact", "naive"
]


@dataclass(frozen=True, kw_only=True)
class Method:
    name: MethodName
    module: str
    """Under `distrare.methods`. See `catalogue` there for what it must offer."""
    caution: float | None = None
    """What `auto` multiplies its forecast of cost by. None if `auto` never chooses it."""
    unchecked: str | None = None
    """Why it needs no second opinion. None if it does."""
    learns_measure: bool = False
    """Whether it can start from the measure of another run."""
    guesses: bool = False
    """Whether it can fail with narrow error bars on ordinary jobs, and so needs a sharp second opinion."""
    surveyed: bool = False
    """Whether it needs the long-run kinds to be cut into cycles beforehand."""
    certain: bool = False
    """Whether its error is a bound, and not a standard error."""
    unit: str = "paths"
    """What its replications are."""
    plain: bool = False
    """Whether it samples the event at its own probability, so that not seeing it bounds that."""

    @property
    def has_measure(self) -> bool:
        return self.unchecked is None


_BY_PRODUCT_FORM = "The method corrects a product form by bounded weights, and guesses no measure."

AUTO = Method(name="auto", module="auto", unchecked="No method had begun.")
EXACT = Method(
    name="exact",
    module="exact",
    caution=0.5,
    unchecked="The answer is computed with a bound on its error, and nothing is sampled.",
    certain=True,
)
REVERSAL = Method(name="reversal", module="reversal", caution=1, unchecked=_BY_PRODUCT_FORM)
COUPLING = Method(name="coupling", module="coupling", caution=1, unchecked=_BY_PRODUCT_FORM)
CE_STATE = Method(name="ce-state", module="ce_state", caution=3, learns_measure=True, surveyed=True)
SPLIT = Method(
    name="split",
    module="splitting.entry",
    caution=3,
    unit="populations",
    unchecked="Splitting runs the network under its own law, so there is no measure that could be wrong.",
)
CE_STATIC = Method(name="ce-static", module="ce_static", learns_measure=True, guesses=True, surveyed=True)
SDH = Method(name="sdh", module="sdh", guesses=True, surveyed=True)
JN = Method(name="jn", module="jn", guesses=True, surveyed=True)
PW = Method(name="pw", module="pw", guesses=True, surveyed=True)
NAIVE = Method(
    name="naive",
    module="naive",
    unchecked="The network runs under its own law, so there is no measure that could be wrong.",
    surveyed=True,
    plain=True,
)

METHODS: dict[str, Method] = {
    method.name: method
    for method in (AUTO, CE_STATE, SPLIT, CE_STATIC, SDH, JN, PW, REVERSAL, COUPLING, EXACT, NAIVE)
}
