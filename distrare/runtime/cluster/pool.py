"""The driver's workers: hiring them, keeping them busy, and replacing those that fail."""

import itertools
import time
from collections import deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import ray

from distrare.errors import DistrareError
from distrare.loop import Plan, Statistics
from distrare.runtime.cluster.census import WORKER_BYTES, Census, largest_node
from distrare.runtime.cluster.crew import crew_size
from distrare.runtime.cluster.ledger import ATTEMPTS, ShardLedger
from distrare.runtime.cluster.messages import TICK_SECONDS, Inbox, Order, Reply, cause_of, raised
from distrare.runtime.cluster.share import Demand, limit_of
from distrare.runtime.cluster.worker import Worker
from distrare.runtime.merging import ShardError
from distrare.runtime.telemetry import Telemetry
from distrare.runtime.wire import pack, unpack

_CENSUS_SECONDS = 2.0
_START_SECONDS = 5.0
_PULSES_PER_PATIENCE = 6
_REHIRE_SECONDS = 30.0
"""The pause in hiring while some node cannot start workers and others can."""

INLINE_BYTES = 64_000
"""A plan up to this size travels with a worker's first span, which is quicker than the object store."""

_OPTIONS: dict[str, Any] = {"num_cpus": 1, "concurrency_groups": {"pulses": 1}, "enable_task_events": False}
_RemoteWorker: Any = ray.remote(**_OPTIONS)(Worker)


@dataclass(eq=False)
class _Member:
    """What the driver knows of one worker."""

    actor: Any
    serial: int
    started: bool = False
    work: tuple[ShardLedger, range] | None = None
    """The span that it is to return."""
    roster: tuple["_Member", ...] = ()
    """The last crew that it led, whose handles it has."""
    leading: bool = False
    lent: bool = False
    """Whether it is a hand in a crew, or may still be busy for one."""
    briefed: Order | None = None
    """The round whose plan it has."""
    asked: bool = False
    """Whether a pulse is on its way."""
    cpu_seconds: float = 0.0
    alive: float = 0.0
    """When it last gave a sign of life: a reply, or CPU time spent on its span."""


class Pool:
    """Runs on one thread."""

    def __init__(self, name: str, modules: Sequence[str], patience: float, telemetry: Telemetry) -> None:
        self._modules, self._patience, self._telemetry = modules, patience, telemetry
        self.notices: deque[str] = deque(maxlen=100)
        self._members: set[_Member] = set()
        self._idle: list[_Member] = []
        self._inbox = Inbox[tuple[Callable[[_Member, Any], None], _Member]]()
        self._serials = itertools.count()
        self._next_tick = self._next_census = self._next_pulse = self._next_hire = 0.0
        self._failed_starts = self._share = self._claimed = 0
        self._set_aside = 0.0
        """The bytes for a shard that needs more than a worker usually declares."""
        self._unstaffed_since = now = time.monotonic()
        self._census, self._demand = Census(name), Demand(limit_of(name), now)
        telemetry.workers = 0
        self._staff(now)

    def simulate(self, plan: Plan, seed: int, number: int, seconds_left: float | None = None) -> Statistics:
        """`seconds_left` is the run's nominal work on one core, this round included, if it is known."""
        packed = pack(plan)
        broadcast = ray.put(packed) if len(packed) > INLINE_BYTES else packed
        self._telemetry.bytes_broadcast += len(packed)
        ledger, order = (
            ShardLedger(plan.shards, number),
            Order(next(self._serials), seed, number, plan.shards),
        )
        self._provide(getattr(plan.task, "memory", 0.0))
        at_first, beyond = True, max((seconds_left or 0.0) - ledger.seconds_left, 0.0)
        while ledger.merger.total is None:
            now = time.monotonic()
            # Silence proves nothing while replies lie unread, as they do after a long update.
            ticking = now >= self._next_tick and self._inbox.empty()
            if ticking:
                self._next_tick = now + TICK_SECONDS
                self._check_pulses(now)
            if at_first or ticking:
                self._demand.note(now, plan.shards, beyond + ledger.seconds_left)
            at_first = False
            self._staff(now)
            self._hand_out(ledger, order, broadcast, ticking)
            self._receive()
        return ledger.merger.total

    # Work.

    def _hand_out(self, ledger: ShardLedger, order: Order, broadcast: Any, racing: bool) -> None:
        workers, now = self._telemetry.workers, time.monotonic()
        size = crew_size(workers, order.shards)
        if size > 1:
            # The same crews form each time, so their leads have the handles already.
            self._idle.sort(key=lambda member: member.serial)
        while self._idle:
            hands = tuple(self._idle[-size:-1]) if min(size, len(self._idle)) > 2 else ()
            span = ledger.take(workers - (size > 1) * workers / size, now, len(hands) or 1)
            if span is None and racing and (span := ledger.take_overdue(now, len(hands) or 1)):
                self._telemetry.retries += 1
            if span is None:
                return
            member = self._idle.pop()
            member.work, member.alive, member.leading = (ledger, span), now, bool(hands)
            if hands:
                del self._idle[-len(hands) :]
                for hand in hands:
                    hand.lent, hand.briefed = True, None
                handles = None if hands == member.roster else [hand.actor for hand in hands]
                # In a list, a reference to the plan is passed on, and not fetched.
                member.roster, call = hands, member.actor.lead.remote(handles, [broadcast], order, span)
            else:
                briefing = None if member.briefed is order else broadcast
                member.briefed, call = order, member.actor.simulate.remote(briefing, order, span)
            self._inbox.expect((self._on_span, member), call)

    def _receive(self) -> None:
        if not (received := self._inbox.receive()):
            return
        (handler, member), future = received
        if member not in self._members:
            return
        if (error := future.exception()) is None:
            handler(member, future.result())
        elif refusal := raised(error):
            # Last in line, so that the span goes to another worker if there is one.
            self._idle.insert(0, member)
            member.briefed = None
            if not isinstance(refusal, ShardError):
                self._relieve(member)
                raise refusal
            self._give_back(member, str(refusal))
        else:
            self._lose(member, cause_of(error))

    def _on_span(self, member: _Member, packed: bytes) -> None:
        reply = Reply(*unpack(packed))
        ledger, span = self._relieve(member, reply.unsettled)
        member.alive = time.monotonic()
        self._idle.append(member)
        self._telemetry.bytes_returned += len(packed)
        self._telemetry.retries += reply.retries
        if ledger.wants(span):
            ledger.done(span, reply.parts, sum(reply.durations))
            for seconds in reply.durations:
                self._telemetry.shard_done(seconds)

    def _relieve(
        self, member: _Member, unsettled: Collection[int] | None = None
    ) -> tuple[ShardLedger, range]:
        """Takes its work from it, and its crew. A hand that it cannot vouch for must first answer a call."""
        assert member.work
        for index, hand in enumerate(member.roster if member.leading else ()):
            if hand not in self._members:
                continue
            if unsettled is None or index in unsettled:
                self._inbox.expect((self._on_settled, hand), hand.actor.settle.remote())
            else:
                self._on_settled(hand, None)
        work, member.work, member.leading = member.work, None, False
        return work

    def _on_settled(self, member: _Member, _: None) -> None:
        member.lent = False
        self._idle.append(member)

    def _give_back(self, member: _Member, cause: str) -> None:
        ledger, span = self._relieve(member)
        self._telemetry.retries += ledger.wants(span)
        ledger.failed(span, cause)

    # Health.

    def _on_pulse(self, member: _Member, cpu_seconds: float | None) -> None:
        member.asked = False
        if cpu_seconds is None or abs(cpu_seconds - member.cpu_seconds) > 0.01:
            member.cpu_seconds, member.alive = cpu_seconds or 0.0, time.monotonic()
        if not member.started:
            member.started, self._failed_starts = True, 0
            self._telemetry.workers += 1
            self._telemetry.waiting = False
        if not (member.work or member.lent or member in self._idle):
            self._idle.append(member)

    def _ask(self, member: _Member) -> None:
        if not member.asked:
            member.asked = True
            pulse = member.actor.pulse.options(concurrency_group="pulses").remote()
            self._inbox.expect((self._on_pulse, member), pulse)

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
            elif now - member.alive > self._patience / _PULSES_PER_PATIENCE:
                self._ask(member)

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
            self._give_back(member, member.work[0].blame(member.work[1], cause))

    def _failed_to_start(self, cause: str) -> None:
        self._failed_starts += 1
        sentence = f"A worker could not start ({cause}): install distrare's dependencies on every node."
        if self._telemetry.workers:
            if time.monotonic() >= self._next_hire:
                self.notices.append(sentence)
            self._next_hire = time.monotonic() + _REHIRE_SECONDS
        elif self._failed_starts >= ATTEMPTS + self._share:
            raise DistrareError(sentence)

    # Staff.

    def _dismiss(self, member: _Member) -> None:
        self._members.remove(member)
        if member in self._idle:
            self._idle.remove(member)
        self._telemetry.workers -= member.started
        ray.kill(member.actor)

    def _provide(self, memory: float) -> None:
        """A task that needs much memory gets one worker that declares it, in place of all the others.

        If no node has that much, an ordinary worker gets it, and says what it could spare.
        """
        memory = memory if WORKER_BYTES < memory <= largest_node() else 0.0
        if memory > self._set_aside or (self._set_aside and not memory):
            for member in list(self._members):
                self._dismiss(member)
            self._set_aside, self._next_census = memory, 0.0

    def _staff(self, now: float) -> None:
        """Follows this job's share of the cluster. A busy worker finishes its span before it goes."""
        useful = 1 if self._set_aside else self._demand.useful
        if now >= self._next_census or useful > 2 * self._claimed == 2 * self._share:
            self._next_census, self._claimed = now + _CENSUS_SECONDS, useful
            self._share = self._census.share(useful, len(self._members))
            self._census.ask_for(self._demand.lasting - self._share)
            self._telemetry.workers_wanted = max(self._share, self._demand.lasting)
            self._note_waiting(now)
        while len(self._members) < self._share and (now >= self._next_hire or not self._members):
            memory = int(self._set_aside) or self._census.worker_bytes or None
            member = _Member(_RemoteWorker.options(memory=memory).remote(self._modules), next(self._serials))
            self._members.add(member)
            self._ask(member)
        if (surplus := len(self._members) - self._share) > 0:
            for member in [*(each for each in self._members if not each.started), *self._idle][:surplus]:
                self._dismiss(member)

    def _note_waiting(self, now: float) -> None:
        telemetry = self._telemetry
        if telemetry.workers:
            telemetry.waiting, self._unstaffed_since = False, now
        elif not telemetry.waiting and now - self._unstaffed_since > _START_SECONDS:
            # A worker that is starting holds a CPU too, so Ray's count of free ones settles nothing.
            telemetry.waiting = True
            what = f"a CPU and {self._set_aside / 1e9:.3g} GB" if self._set_aside else "CPUs"
            self.notices.append(
                f"Waiting for {what}: no worker has started yet. The run goes on when one does."
            )
