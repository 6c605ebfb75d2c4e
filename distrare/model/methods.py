"""The methods: one record for each. Other code reads these records, and never tests for a name."""

from dataclasses import dataclass

from distrare.model.features import (
    BULK_ARRIVALS,
    CALL_DISPATCH,
    CALLS,
    CLASSES,
    CYCLES,
    DISPATCH,
    EVENTS,
    FAILURES,
    FIRST_COME,
    FULL_NODES,
    IMPATIENCE,
    JACKSON,
    LOAD,
    MARKOVIAN,
    POOLS,
    RETRIES,
    SCHEDULES,
    TIMED,
    Features,
)
from distrare.model.options import MethodName


@dataclass(frozen=True, kw_only=True)
class Method:
    name: MethodName
    module: str
    """Under `distrare.methods`. See `catalogue` there for what it must offer."""
    features: Features
    """Those that it is right for. It refuses all others."""
    reduces: bool = False
    """Whether it first drops the nodes that do not matter, and their features with them."""
    chooses: bool = False
    """Whether it only hands the job to others."""
    safety_net: bool = False
    """Whether it has a rough estimate soon, and can be stopped at any time as a second opinion."""
    caution: float | None = None
    """What `auto` multiplies its forecast of cost by. None if `auto` never chooses it."""
    unchecked: str | None = None
    """Why it needs no second opinion. None if it does."""
    learns_measure: bool = False
    """Whether it can start from the measure of another run."""
    guesses: bool = False
    """Whether it can fail with narrow error bars on ordinary jobs, and so needs a sharp second opinion."""
    certain: bool = False
    """Whether its error is a bound, and not a standard error."""
    plain: bool = False
    """Whether it samples the event at its own probability, so that not seeing it bounds that."""

    @property
    def has_measure(self) -> bool:
        return self.unchecked is None


_BY_PRODUCT_FORM = "The method corrects a product form by bounded weights, and guesses no measure."

_WHOLE_JACKSON = EVENTS - {"loss", "nodes"} | JACKSON

AUTO = Method(
    name="auto", module="auto", features=frozenset(), chooses=True, unchecked="No method had begun."
)
EXACT = Method(
    name="exact",
    module="exact.entry",
    features=(EVENTS | TIMED | MARKOVIAN).union(
        FULL_NODES, IMPATIENCE, BULK_ARRIVALS, FAILURES, DISPATCH, CLASSES, POOLS, LOAD, SCHEDULES, {"lifo"}
    )
    | {"failure", "calls", "holds_server", "call.prob", "call.fan_out", "call.wait_for", "call.cancel"}
    | {"call.shortest", "call.choices", "call.round-robin", "call.attempts", "call.throttle", "call.budget"},
    caution=0.5,
    unchecked="The answer is computed with a bound on its error, and nothing is sampled.",
    certain=True,
)
REVERSAL = Method(
    name="reversal",
    module="reversal.entry",
    features=CYCLES | JACKSON | {"nodes"},
    caution=1,
    unchecked=_BY_PRODUCT_FORM,
)
COUPLING = Method(
    name="coupling",
    module="coupling.entry",
    features=JACKSON | {"loss", "nodes", "capacity"},
    reduces=True,
    caution=1,
    unchecked=_BY_PRODUCT_FORM,
)
CE_STATE = Method(
    name="ce-state",
    module="cross_entropy.ce_state",
    features=(EVENTS | TIMED | FIRST_COME).union(
        FULL_NODES, IMPATIENCE, BULK_ARRIVALS, FAILURES, DISPATCH, CLASSES, POOLS, {"lifo", "round-robin"}
    )
    | LOAD
    | CALLS
    | CALL_DISPATCH
    | RETRIES
    | SCHEDULES
    | {"failure", "steady"},
    caution=3,
    learns_measure=True,
)
SPLIT = Method(
    name="split",
    module="splitting.entry",
    features=(EVENTS | TIMED | FIRST_COME).union(
        FULL_NODES, IMPATIENCE, BULK_ARRIVALS, FAILURES, DISPATCH, CLASSES, POOLS, {"lifo", "round-robin"}
    )
    | LOAD
    | CALLS
    | CALL_DISPATCH
    | RETRIES
    | SCHEDULES
    | {"failure", "steady"},
    safety_net=True,
    caution=3,
    unchecked="Splitting runs the network under its own law, so there is no measure that could be wrong.",
)
CE_STATIC = Method(
    name="ce-static",
    module="cross_entropy.ce_static",
    features=EVENTS | FIRST_COME,
    learns_measure=True,
    guesses=True,
)
SDH = Method(name="sdh", module="heuristics.sdh", features=_WHOLE_JACKSON, guesses=True)
JN = Method(name="jn", module="heuristics.jn", features=EVENTS | JACKSON | {"capacity"}, guesses=True)
PW = Method(name="pw", module="heuristics.pw", features=_WHOLE_JACKSON, guesses=True)
NAIVE = Method(
    name="naive",
    module="naive",
    features=(EVENTS | TIMED | FIRST_COME).union(
        FULL_NODES, IMPATIENCE, BULK_ARRIVALS, FAILURES, DISPATCH, CLASSES, POOLS, {"lifo", "round-robin"}
    )
    | LOAD
    | CALLS
    | CALL_DISPATCH
    | RETRIES
    | SCHEDULES
    | {"failure", "steady"},
    unchecked="The network runs under its own law, so there is no measure that could be wrong.",
    plain=True,
)

METHODS: dict[str, Method] = {
    method.name: method
    for method in (AUTO, CE_STATE, SPLIT, CE_STATIC, SDH, JN, PW, REVERSAL, COUPLING, EXACT, NAIVE)
}
