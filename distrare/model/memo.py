"""A cache for what follows from a job's network and event, which have no hash of their own."""

import functools
from collections.abc import Callable, Hashable
from typing import Concatenate, ParamSpec, TypeVar, cast

from distrare.model.identity import ByIdentity
from distrare.model.job import Job

P = ParamSpec("P")
T = TypeVar("T")


class _SameQuestion(ByIdentity[Job]):
    """Equal for jobs that differ only in their run's options."""

    def __hash__(self) -> int:
        return hash((id(self.value.network), id(self.value.event)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _SameQuestion):
            return False
        return other.value.network is self.value.network and other.value.event is self.value.event


def once_per_question(function: Callable[Concatenate[Job, P], T]) -> Callable[Concatenate[Job, P], T]:
    """Keeps the latest few results of a function that does not read the job's options."""

    @functools.lru_cache(maxsize=8)
    def cached(key: _SameQuestion, *others: Hashable) -> T:
        return cast(Callable[..., T], function)(key.value, *others)

    @functools.wraps(function)
    def recalled(job: Job, *others: Hashable) -> T:
        return cached(_SameQuestion(job), *others)

    return cast(Callable[Concatenate[Job, P], T], recalled)
