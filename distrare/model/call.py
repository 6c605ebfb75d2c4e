"""A call: what a customer asks of other nodes after its own service, and how it tries again."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from distrare.model import limits
from distrare.model.base import Name, Part, PositiveTime, Probability
from distrare.model.distributions import AnyDistribution, Deterministic, Distribution
from distrare.model.distributions.origin import WithOrigin
from distrare.model.features import Dispatch, Features, keys_in_use

TOKEN_PARTS = 1000
"""Tokens are counted in thousandths, as in gRPC."""
TIMES = ("timeout", "max_backoff", "hedge")
"""The keys of a call that are bare times."""
Legs = Annotated[int, Field(ge=1, le=limits.MOST_LEGS)]


class Throttle(Part):
    """gRPC's limit on retries: a failed attempt takes a token, and a retry needs over half of them."""

    max_tokens: float = Field(default=10, ge=1 / TOKEN_PARTS, le=limits.MOST_TOKENS)
    token_ratio: float = Field(
        default=0.1, ge=1 / TOKEN_PARTS, le=limits.MOST_TOKENS, description="The tokens that a success adds."
    )


class Budget(Part):
    """Envoy's limit on retries: a share of the attempts under way."""

    share: Probability = 0.2
    min: int = Field(default=3, ge=0, le=limits.MOST_SERVERS, description="So many are always allowed.")


class Call(WithOrigin):
    """A request to other nodes. It has one or more legs, and each leg is a series of attempts."""

    to: tuple[Name, ...] = Field(
        min_length=1, max_length=limits.MOST_LEGS, description="A node, or a list with one leg for each."
    )
    fan_out: Literal["all"] | Legs | None = Field(
        default=None, description='That many legs to different replicas, or with "all" one to each.'
    )
    wait_for: Legs | None = Field(default=None, description="The legs that must succeed. Default: all.")
    dispatch: Dispatch | None = Field(
        default=None, description="The rule by which an attempt picks a replica. Default: at random."
    )
    choices: int | None = Field(
        default=None, ge=1, le=limits.MOST_NODES, description="How many replicas dispatch looks at."
    )
    prob: Probability = Field(default=1.0, description="The chance that the call is made.")
    timeout: PositiveTime | None = Field(default=None, description="For each attempt, from its start.")
    attempts: int = Field(
        default=1, ge=1, le=limits.MOST_ATTEMPTS, description="The most in one leg, the first included."
    )
    backoff: AnyDistribution | None = Field(
        default=None, description="A time or a law: the pause after a failed attempt."
    )
    backoff_multiplier: float = Field(
        default=1.0, ge=1e-3, le=1e3, description="Each pause is this many times as long as the one before."
    )
    max_backoff: PositiveTime | None = Field(default=None, description="No pause is longer.")
    hedge: PositiveTime | None = Field(
        default=None, description="The next attempt starts this long after the last, if there is no answer."
    )
    cancel: bool = Field(
        default=False, description="Whether an attempt that is no longer awaited is removed at once."
    )
    throttle: Throttle | None = None
    budget: Budget | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"to": data} if isinstance(data, str) else data

    @field_validator("to", mode="before")
    @classmethod
    def _from_one(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given

    @field_validator("backoff", mode="before")
    @classmethod
    def _from_time(cls, given: Any) -> Any:
        if isinstance(given, int | float) and not isinstance(given, bool):
            return {"dist": "deterministic", "value": given} if given else None
        return given

    def legs_to(self, replicas: int) -> int:
        """The number of legs to one of its nodes, if that has so many replicas."""
        return replicas if self.fan_out == "all" else self.fan_out or 1

    def pause_after(self, attempt: int) -> float:
        """About the mean pause, once that many attempts have been made."""
        mean = self.backoff.mean_time * self.backoff_multiplier ** (attempt - 1) if self.backoff else 0.0
        return min(mean, self.max_backoff or mean)

    @property
    def longest(self) -> float | None:
        """About the time in which a leg uses up its attempts, if each times out."""
        pauses = sum(map(self.pause_after, range(1, self.attempts)))
        return self.timeout and self.attempts * self.timeout + pauses

    @property
    def timers(self) -> dict[str, Distribution]:
        """The laws of its clocks, by their keys."""
        times = {"timeout": self.timeout, "hedge": self.hedge}
        found: dict[str, Distribution] = {key: Deterministic(value=t) for key, t in times.items() if t}
        return found | ({"backoff": self.backoff} if self.backoff else {})

    @property
    def features(self) -> Features:
        """Its keys are marked, since a node has some of the same names."""
        return frozenset(f"call.{self.dispatch if key == 'dispatch' else key}" for key in keys_in_use(self))
