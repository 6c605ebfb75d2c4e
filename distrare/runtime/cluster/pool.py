"""The driver's workers: hiring them, keeping them busy, and replacing those that fail."""

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayTaskError

from distrare.errors import DistrareError
from distrare.loop import Plan, Statistics
from distrare.runtime.cluster.ledger import ATTEMPTS, Ledger
from distrare.runtime.cluster.share import fair_share
from distrare.runtime.cluster.worker import Worker
from distrare.runtime.merging import Block, ShardError
from distrare.runtime.telemetry import Telemetry
from distrare.runtime.wire import pack, unpack

_TICK_SECONDS = 0.25
_CENSUS_SECONDS = 2.0
_START_SECONDS = 5.0
_PULSES_PER_PATIENCE = 6
_REHIRE_SECONDS = 30.0
"""The pause in hiring while some node cannot start workers and others can."""

_INLINE_BYTES = 64_000
"""A plan up to this size travels with a worker's first block, which is quicker than the object store."""

_OPTIONS: dict[str, Any] = {"num_cpus": 1, "concurrency_groups": {"pulses": 1}, "enable_task_events": False}
_RemoteWorker: Any = ray.remote(**_OPTIONS)(Worker)


@dataclass(eq=False)
class _Member:
    """What the driver knows of one worker."""

    actor: Any
    started: bool = False
    work: tuple[Ledger, Block] | None = None
    briefed: Ledger | None = None
    """The round whose plan it has."""
    asked: bool = False
    """Whether a pulse is on its way."""
    cpu_seconds: float = 0.0
    alive: float = 0.0
    """When it last gave a sign of life: a reply, or CPU time spent on its block."""


class Pool:
    """Runs on one thread. Ray's callbacks only put replies in a queue."""

    def __init__(self, name: str, modules: Sequence[str], patience: float, telemetry: Telemetry) -> None:
        self._name, self._modules, self._patience, self._telemetry = name, modules, patience, telemetry
        self.notices: deque[str] = deque(maxlen=100)
        self._members: set[_Member] = set()
        self._idle: list[_Member] = []
        self._replies: queue.SimpleQueue[tuple[Callable[[_Member, Any], None], _Member, Future[Any]]]
        self._replies = queue.SimpleQueue()
        self._next_tick = self._next_census = self._next_pulse = self._next_hire = 0.0
        self._failed_starts = 0
        self._unstaffed_since = time.monotonic()
        telemetry.workers = 0
        self._staff(time.monotonic())

    def simulate(self, plan: Plan, seed: int, number: int) -> Statistics:
        packed = pack(plan)
        broadcast = ray.put(packed) if len(packed) > _INLINE_BYTES else packed
        self._telemetry.bytes_broadcast += len(packed)
        ledger = Ledger(plan.shards, number)
        while ledger.total is None:
            now = time.monotonic()
            # Silence proves nothing while replies lie unread, as they do after a long update.
            ticking = now >= self._next_tick and self._replies.empty()
            if ticking:
                self._next_tick = now + _TICK_SECONDS
                self._check_pulses(now)
            self._staff(now)
            while self._idle:
                block = ledger.take(self._telemetry.workers, now)
                if block is None and ticking and (block := ledger.take_overdue(now)):
                    self._telemetry.retries += 1
                if block is None:
                    break
                member = self._idle.pop()
                briefing = None if member.briefed is ledger else broadcast
                member.work, member.briefed, member.alive = (ledger, block), ledger, now
                self._expect(
                    self._on_block, member, member.actor.simulate.remote(briefing, seed, number, *block)
                )
            self._receive()
        return ledger.total

    def _expect(self, handler: Callable[[_Member, Any], None], member: _Member, reference: Any) -> None:
        reference.future().add_done_callback(lambda future: self._replies.put((handler, member, future)))

    def _receive(self) -> None:
        try:
            handler, member, future = self._replies.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            return
        if member not in self._members:
            return
        error = future.exception()
        if error is None:
            handler(member, future.result())
        elif isinstance(error, RayTaskError) and isinstance(error.cause, ShardError):
            self._give_back(member, str(error.cause))
            # Last in line, so that the block goes to another worker if there is one.
            self._idle.insert(0, member)
        elif isinstance(error, RayTaskError) and isinstance(error.cause, DistrareError):
            member.work = None
            self._idle.append(member)
            raise error.cause
        else:
            self._lose(member, cause_of(error))

    def _on_block(self, member: _Member, reply: bytes) -> None:
        assert member.work
        (ledger, block), member.work = member.work, None
        member.alive = time.monotonic()
        self._idle.append(member)
        self._telemetry.bytes_returned += len(reply)
        if ledger.wants(block):
            statistics, durations = unpack(reply)
            ledger.done(block, statistics, sum(durations))
            for seconds in durations:
                self._telemetry.shard_done(seconds)

    def _on_pulse(self, member: _Member, cpu_seconds: float) -> None:
        member.asked = False
        if member.work is None or abs(cpu_seconds - member.cpu_seconds) > 0.01:
            member.cpu_seconds, member.alive = cpu_seconds, time.monotonic()
        if not member.started:
            member.started, self._failed_starts = True, 0
            self._telemetry.workers += 1
            self._telemetry.waiting = False
        if member.work is None and member not in self._idle:
            self._idle.append(member)

    def _ask(self, member: _Member) -> None:
        if not member.asked:
            member.asked = True
            self._expect(
                self._on_pulse, member, member.actor.pulse.options(concurrency_group="pulses").remote()
            )

    def _check_pulses(self, now: float) -> None:
        """A shard is a pure function, so one that still uses CPU time is left to finish, however long."""
        if now < self._next_pulse:
            return
        away = now - self._next_pulse
        self._next_pulse = now + self._patience / _PULSES_PER_PATIENCE
        for member in [member for member in self._members if member.started]:
            # Time in which the driver was not asking does not count against a worker.
            member.alive = min(member.alive + away, now)
            # A call that holds the GIL looks like a hang, so each retry gets longer.
            patience = self._patience * 4 ** (member.work[0].failures(member.work[1]) if member.work else 0)
            if now - member.alive > patience:
                self._lose(member, f"no sign of life for {patience:g} s")
            else:
                self._ask(member)

    def _give_back(self, member: _Member, cause: str) -> None:
        if member.work:
            (ledger, block), member.work = member.work, None
            self._telemetry.retries += ledger.wants(block)
            ledger.failed(block, cause)

    def _lose(self, member: _Member, cause: str) -> None:
        self._dismiss(member)
        self._next_census = 0.0
        if not member.started:
            self._failed_to_start(cause)
            return
        self._telemetry.workers_lost += 1
        self.notices.append(f"A worker was lost ({cause}); its shards will run again.")
        # Its neighbours may have gone with it. Each must answer before it gets more work.
        while self._idle:
            self._ask(self._idle.pop())
        if member.work:
            ledger, block = member.work
            shards = block.indices(ledger.shards)
            which = f"Shard {shards[0]}" if len(shards) == 1 else f"One of shards {shards[0]} to {shards[-1]}"
            self._give_back(
                member, f"{which} of round {ledger.number} ends each worker that runs it ({cause})"
            )

    def _failed_to_start(self, cause: str) -> None:
        self._failed_starts += 1
        sentence = f"A worker could not start ({cause}): install distrare's dependencies on every node."
        if self._telemetry.workers:
            if time.monotonic() >= self._next_hire:
                self.notices.append(sentence)
            self._next_hire = time.monotonic() + _REHIRE_SECONDS
        elif self._failed_starts >= ATTEMPTS + self._telemetry.workers_wanted:
            raise DistrareError(sentence)

    def _dismiss(self, member: _Member) -> None:
        self._members.remove(member)
        if member in self._idle:
            self._idle.remove(member)
        self._telemetry.workers -= member.started
        ray.kill(member.actor)

    def _staff(self, now: float) -> None:
        """Follows this job's share of the cluster. A busy worker finishes its block before it goes."""
        telemetry = self._telemetry
        if now >= self._next_census:
            self._next_census = now + _CENSUS_SECONDS
            names = [actor["name"] for actor in ray.util.list_named_actors(all_namespaces=True)]
            cpus = math.floor(ray.cluster_resources().get("CPU", 0))
            telemetry.workers_wanted = fair_share(self._name, names, cpus)
            self._note_waiting(now)
        while len(self._members) < telemetry.workers_wanted and (now >= self._next_hire or not self._members):
            member = _Member(_RemoteWorker.remote(self._modules))
            self._members.add(member)
            self._ask(member)
        if (surplus := len(self._members) - telemetry.workers_wanted) > 0:
            for member in [*(member for member in self._members if not member.started), *self._idle][
                :surplus
            ]:
                self._dismiss(member)

    def _note_waiting(self, now: float) -> None:
        telemetry = self._telemetry
        if telemetry.workers:
            telemetry.waiting, self._unstaffed_since = False, now
        elif not telemetry.waiting and now - self._unstaffed_since > _START_SECONDS:
            # A worker that is starting holds a CPU too, so Ray's count of free ones settles nothing.
            telemetry.waiting = True
            self.notices.append("Waiting for CPUs: no worker has started yet. The run goes on when one does.")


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
