"""What the parts of a job share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Probability = Annotated[float, Field(ge=0, le=1)]


class Part(BaseModel):
    """A validated, immutable part of a job."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
