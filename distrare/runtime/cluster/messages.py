"""What the driver, the leads of crews and the workers send each other, and how replies are awaited."""

import queue
from concurrent.futures import Future
from typing import Any, Generic, NamedTuple, TypeVar

from ray.exceptions import RayTaskError

from distrare.errors import DistrareError
from distrare.runtime.merging import Parts

K = TypeVar("K")

TICK_SECONDS = 0.25


class Order(NamedTuple):
    """Which round a span belongs to."""

    serial: int
    """Names the plan. A round's number does not, since a round may be played ahead in vain."""
    seed: int
    number: int
    shards: int


class Reply(NamedTuple):
    """It travels packed."""

    parts: Parts
    durations: tuple[float, ...]
    """Each shard's seconds."""
    retries: int = 0
    unsettled: tuple[int, ...] = ()
    """From a lead: the hands that are lost or still busy."""


class Inbox(Generic[K]):
    """Replies in the order of their arrival, for one thread. Ray's callbacks only put them in a queue."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[tuple[K, Future[Any]]] = queue.SimpleQueue()

    def expect(self, key: K, reference: Any) -> None:
        reference.future().add_done_callback(lambda future: self._queue.put((key, future)))

    def empty(self) -> bool:
        return self._queue.empty()

    def receive(self) -> tuple[K, Future[Any]] | None:
        """None after a tick without one."""
        try:
            return self._queue.get(timeout=TICK_SECONDS)
        except queue.Empty:
            return None


def raised(error: BaseException) -> DistrareError | None:
    """The error, if a worker raised it and lives on. Only a `ShardError` is worth another try."""
    cause = error.cause if isinstance(error, RayTaskError) else None
    return cause if isinstance(cause, DistrareError) else None


def cause_of(error: BaseException) -> str:
    """The gist of one of Ray's long messages."""
    if isinstance(error, RayTaskError):
        return f"{type(error.cause).__name__}: {error.cause}"
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [type(error).__name__]
    if "Traceback" in str(error) or "creation task" in lines[0]:
        return lines[-1]
    if "memory" in lines[0]:
        return "its node ran out of memory"
    return "it was killed, crashed or went with its node"
