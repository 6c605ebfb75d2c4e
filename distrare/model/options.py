"""The options of a run, declared once. The `[run]` table, its schema and the flags are all made from these.

Importing this module costs nothing, so `--help` can.
"""

from datetime import timedelta
from typing import Annotated, Any, Literal, TypedDict, get_args

from distrare.model import limits

MethodName = Literal[
    "auto", "ce-state", "split", "ce-static", "sdh", "jn", "pw", "reversal", "coupling", "exact", "naive"
]
Smoothing = Literal["auto", "modes", "multiscale", "none", "average", "spline", "kernel"]
Update = Literal["precise", "linear"]


class Flag:
    """An option's help and its bounds, in a form that both Typer's side and pydantic can read."""

    def __init__(self, metavar: str, help: str, **bounds: Any) -> None:
        self.metavar, self.help, self.bounds = metavar, help, bounds

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import Field

        return handler.generate_schema(Annotated[source, Field(**self.bounds)])

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Any:
        return {**handler(schema), "description": self.help}


def _choice(names: Any, purpose: str = "") -> Flag:
    first, *others, last = get_args(names)
    return Flag("NAME", f"{purpose}{', '.join([f'{first} (the default)', *others])} or {last}.")


class RunKeys:
    method: Annotated[MethodName, _choice(MethodName)] = "auto"
    rel_error: Annotated[
        float, Flag("R", "Standard error over estimate. Default: 0.01.", ge=limits.LEAST_REL_ERROR, lt=1)
    ] = 0.01
    replications: Annotated[
        int | None,
        Flag("N", "Paths in the final estimate, whatever its error.", ge=2, le=limits.MOST_REPLICATIONS),
    ] = None
    max_seconds: Annotated[
        float, Flag("S", "Stop with the answer so far. Default: 300.", gt=0, le=limits.MOST_SECONDS)
    ] = 300.0
    seed: Annotated[
        int | None,
        Flag("N", "Fixes the answer to the bit. Default: drawn and shown.", ge=0, le=limits.MOST_SEED),
    ] = None
    smoothing: Annotated[Smoothing, _choice(Smoothing, "For ce-state: ")] = "auto"
    layers: Annotated[
        int | None, Flag("N", "For ce-state: boundary layers of the table.", ge=1, le=limits.MOST_LAYERS)
    ] = None
    dependence_range: Annotated[
        int | None, Flag("N", "For sdh: the dependence range b.", ge=1, le=limits.MOST_LEVEL)
    ] = None
    update: Annotated[Update, _choice(Update, "For ce-state with general times: ")] = "precise"


FLAGS: dict[str, Flag] = {
    "level": Flag("L", "The count that the event is about."),
    "time": Flag("T", "The time of a delay or a within event, such as 250ms."),
    **{key: hint.__metadata__[0] for key, hint in RunKeys.__annotations__.items()},
}


class Overrides(TypedDict, total=False):
    """`FLAGS` as keyword arguments, for type checkers. None leaves the job's own value."""

    level: int | None
    time: float | str | timedelta | None
    method: MethodName | None
    rel_error: float | None
    replications: int | None
    max_seconds: float | str | timedelta | None
    seed: int | None
    smoothing: Smoothing | None
    layers: int | None
    dependence_range: int | None
    update: str | None
