"""What the parts of a job share."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from distrare.model import limits
from distrare.model.features import defaults_of

# The dimension tells the reader of jobs which units a key takes, and how it changes with the job's unit.
SignedRate = Annotated[float, Field(json_schema_extra={"dimension": "rate"})]
Rate = Annotated[SignedRate, Field(ge=0)]
PositiveRate = Annotated[SignedRate, Field(gt=0)]
Time = Annotated[float, Field(ge=0, json_schema_extra={"dimension": "time"})]
PositiveTime = Annotated[float, Field(gt=0, json_schema_extra={"dimension": "time"})]
LogTime = Annotated[float, Field(json_schema_extra={"dimension": "log-time"})]
Probability = Annotated[float, Field(ge=0, le=1)]
Name = Annotated[str, Field(max_length=limits.MOST_NAME_LENGTH)]

_MOST_SHOWN = 6


class _Omitted(int):
    def __repr__(self) -> str:
        return f"<{self:,} entries>"


class Part(BaseModel):
    """A validated, immutable part of a job."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        defaults = defaults_of(type(self))
        for key, value in super().__repr_args__():
            if key in defaults and value == defaults[key]:
                continue
            long = isinstance(value, tuple | dict) and len(value) > _MOST_SHOWN
            yield key, _Omitted(len(value)) if long else value
