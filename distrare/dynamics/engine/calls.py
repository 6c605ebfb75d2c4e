"""What callers, legs and attempts do.

One event can set off a chain: an answer ends a call, which cancels its other legs and begins the next. Each
step waits its turn on an agenda, so nothing recurses. `rules.happen` works the agenda off, and carries out
the steps in which a customer joins or leaves a node. Such a *move* is the stream in whose role the customer
acts, its request, and the node that has lost it or -1.
"""

from typing import Any

import numpy as np

from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import (
    CALLING,
    HEDGING,
    NEW,
    SERVING,
    SOURCE,
    STOPPED,
    TIMING,
    WAITING,
    Engine,
    Net,
)
from distrare.dynamics.engine.draws import decide
from distrare.dynamics.engine.event_list import stop_clock
from distrare.dynamics.engine.journal import RETRIED, count
from distrare.dynamics.engine.links import (
    ANSWER,
    BEGIN_CALLS,
    DROP,
    IDLE,
    LAUNCH,
    NO_CLAIM,
    REMOVE,
    SUCCESS,
    TIME_OUT,
    TRY,
    UNWANTED,
    Calls,
    attach,
    detach,
    is_inner,
    owes_answer,
    push,
    set_claim,
)
from distrare.dynamics.engine.observers import DROPS_OUT, count_failure, observe
from distrare.dynamics.engine.requests import discard, new_request, put, take
from distrare.dynamics.engine.retries import count_answer, draw_replicas, may_retry, pick_lane
from distrare.dynamics.engine.timelines import close_span

NO_MOVE = -1


@helper
def leave_network(engine: Engine, request: int, cause: int) -> None:
    if owes_answer(engine.calls, request, cause):
        engine.requests[np.uint64(request)].stream = -1
    else:
        discard(engine, request)


@helper
def drop_out(engine: Engine, stream: Any, request: int, cause: int) -> None:
    """A customer who was taken out of that stream leaves the network unserved."""
    if stream.followed and not is_inner(engine.calls, request):
        observe(engine.times, engine, request, stream.node, DROPS_OUT)
        count_failure(engine.calls, engine, request, cause)
    leave_network(engine, request, cause)


@helper
def _stream_of(net: Net, engine: Engine, request: int) -> Any:
    return net.streams[np.uint64(engine.requests[np.uint64(request)].stream)]


@helper
def _take_out(chooser: Any, net: Net, engine: Engine, request: int) -> None:
    entry = engine.requests[np.uint64(request)]
    stop_clock(chooser, net, engine, entry)
    take(net, engine, request, entry.stream)


@helper
def _is_customer(net: Net, engine: Engine, request: int) -> bool:
    """One who is not in the network has no stream."""
    return bool(engine.requests[np.uint64(request)].stream < 0 or _stream_of(net, engine, request).present)


@helper
def _release(
    chooser: Any, net: Net, engine: Engine, calls: Calls, request: int, cancel: bool, cause: int
) -> None:
    """A leg, a deadline or an attempt is no longer awaited."""
    link, present = calls.links[np.uint64(request)], engine.requests[np.uint64(request)].stream >= 0
    if present:
        close_span(engine.times, net, engine, request)
    detach(calls, request)
    set_claim(calls, link, NO_CLAIM)
    if present and _stream_of(net, engine, request).present:
        if cancel:
            push(calls, request, REMOVE, cause)
        return
    if present:
        _take_out(chooser, net, engine, request)
    if link.task == IDLE:
        discard(engine, request)
    else:
        link.task = DROP


@helper
def _stop_awaiting(
    chooser: Any, net: Net, engine: Engine, calls: Calls, root: int, cancel: bool, cause: int
) -> None:
    """Releases a request and all under it. An attempt that is not cancelled keeps its own tree."""
    request = root
    while True:
        link = calls.links[np.uint64(request)]
        if link.child >= 0 and (cancel or not _is_customer(net, engine, request)):
            request = link.child
            continue
        parent = link.parent
        _release(chooser, net, engine, calls, request, cancel, cause)
        if request == root:
            return
        request = parent


@helper
def _set_timer(chooser: Any, net: Net, engine: Engine, leg: int, number: int) -> None:
    _take_out(chooser, net, engine, leg)
    put(net, engine, leg, number, 0, NEW, False)


@helper
def _claim(site: Any, is_retry: bool) -> int:
    return int(2 * site.account + is_retry) if site.account >= 0 else NO_CLAIM


@helper
def _goes_on(chooser: Any, net: Net, engine: Engine, calls: Calls, site: Any, leg: int) -> bool:
    """After one of a leg's attempts has failed: whether it still awaits another, or will make one."""
    link = calls.links[np.uint64(leg)]
    set_claim(calls, link, NO_CLAIM)
    again = may_retry(net, engine, calls, site, link.second)
    if again:
        set_claim(calls, link, _claim(site, True))
    if again or link.child >= 0:
        pausing = site.pausing + min(link.second, site.pauses) - 1
        _set_timer(chooser, net, engine, leg, pausing if again else site.trying)
    return bool(again or link.child >= 0)


@helper
def _report(
    chooser: Any, net: Net, engine: Engine, calls: Calls, request: int, cause: int
) -> tuple[int, int]:
    """Passes an attempt's outcome up. Returns the caller whose call that decides or -1, and the cause."""
    caller, succeeded = -1, cause == SUCCESS
    while request >= 0:
        parent = calls.links[np.uint64(request)].parent
        above, stream = calls.links[np.uint64(parent)], _stream_of(net, engine, parent)
        site = calls.sites[np.uint64(stream.site)]
        _stop_awaiting(
            chooser, net, engine, calls, request, site.cancel == 1, UNWANTED if succeeded else cause
        )
        if stream.role == CALLING:
            if caller < 0:
                above.first -= succeeded
                above.second -= not succeeded
                if above.first > 0 and above.second >= 0:
                    return -1, cause
            # The call is decided, and its other legs are released in turn.
            caller, request = parent, above.child
            continue
        if stream.role != TIMING:
            count_answer(net, engine, site, succeeded)
            if not succeeded and _goes_on(chooser, net, engine, calls, site, parent):
                return -1, cause
            if not succeeded and site.refusal and above.second < site.attempts:
                cause = cause % calls.plain_causes + site.refusal
        request = parent
    return caller, cause


@helper
def _add(
    net: Net, engine: Engine, calls: Calls, parent: int, number: int, destination: int, claim: int
) -> None:
    """Puts a new leg into the stream `number`, or if that is -1 makes an attempt. It starts in its turn."""
    request = new_request(engine)
    if request >= 0:
        entry, link = engine.requests[np.uint64(request)], calls.links[np.uint64(request)]
        entry.stream, entry.place = -1, STOPPED
        if number >= 0:
            put(net, engine, request, number, 0, NEW, False)
        lane = _stream_of(net, engine, parent).lane
        link.first, link.inner = (
            destination,
            calls.links[np.uint64(parent)].inner | net.streams[lane].followed,
        )
        attach(calls, request, parent)
        set_claim(calls, link, claim)
        push(calls, request, TRY if number >= 0 else LAUNCH, SUCCESS)


@helper
def _begin_call(chooser: Any, net: Net, engine: Engine, calls: Calls, caller: int, site: Any) -> None:
    put(net, engine, caller, site.calling, 0, NEW, False)
    link = calls.links[np.uint64(caller)]
    link.first, link.second = site.needed, site.legs - site.needed
    for index in range(site.target, site.target + site.targets):
        target = calls.targets[np.uint64(index)]
        odd = target.legs % target.replicas * target.pinned
        draw_replicas(chooser, engine, calls, target.replicas, odd)
        for leg in range(target.legs):
            replica = calls.drawn[leg] if leg < odd else (leg - odd) % target.replicas
            destination = target.lane + replica * net.classes if target.pinned else -1 - index
            _add(net, engine, calls, caller, site.trying, destination, NO_CLAIM)


@helper
def _try(chooser: Any, net: Net, engine: Engine, calls: Calls, leg: int) -> None:
    """A leg has begun, or its timer has run out."""
    link, stream = calls.links[np.uint64(leg)], _stream_of(net, engine, leg)
    site = calls.sites[np.uint64(stream.site)]
    goes = stream.role != HEDGING or may_retry(net, engine, calls, site, link.second)
    set_claim(calls, link, NO_CLAIM)
    if goes:
        _add(net, engine, calls, leg, -1, link.first, _claim(site, link.second > 0))
        link.second += 1
    hedges = goes and site.hedging >= 0 and link.second < site.attempts
    if hedges or stream.timed:
        _set_timer(chooser, net, engine, leg, site.hedging if hedges else site.trying)


@helper
def _launch(chooser: Any, net: Net, engine: Engine, calls: Calls, attempt: int) -> int:
    """Gives an attempt its deadline, and returns the lane that it comes to."""
    link = calls.links[np.uint64(attempt)]
    site = calls.sites[np.uint64(_stream_of(net, engine, link.parent).site)]
    again = site.attempts > 1 and calls.links[np.uint64(link.parent)].second > 1
    if site.timing >= 0:
        deadline = put(net, engine, -1, site.timing, 0, NEW, False)
        if deadline >= 0:
            attach(calls, deadline, link.parent)
            detach(calls, attempt)
            attach(calls, attempt, deadline)
    lane: int = link.first
    if lane < 0:
        lane = pick_lane(chooser, net, engine, calls, calls.targets[np.uint64(-1 - lane)])
    count(engine.journal, net.lanes[np.uint64(lane)].node, RETRIED, again)
    return lane


@helper
def _next_site(chooser: Any, net: Net, engine: Engine, calls: Calls, stream: Any) -> int:
    """The next call that a customer in that stream makes, or -1."""
    index: int = stream.site + (stream.role == CALLING)
    while index <= calls.sites[np.uint64(stream.site)].last:
        choice = calls.sites[np.uint64(index)].choice
        if choice < 0 or net.options[choice + decide(chooser, net, engine, choice, net.options[choice - 1])]:
            return index
        index += 1
    return -1


@helper
def is_for_calls(calls: Calls | None, stream: Any, request: int) -> bool:
    """Whether the clock that has fired is a call's timer, or a service that calls follow."""
    if calls is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
        if stream.site >= 0:
            task = BEGIN_CALLS if stream.role == SERVING else TIME_OUT if stream.role == TIMING else TRY
            push(
                calls,
                request,
                task,
                calls.sites[np.uint64(stream.site)].cause if task == TIME_OUT else SUCCESS,
            )
            return True
    return False


@helper
def next_move(calls: Calls | None, chooser: Any, net: Net, engine: Engine) -> tuple[int, int, int]:
    """Works the agenda off as far as the next move. Its stream is NO_MOVE if there is none."""
    if calls is not None:
        books, lanes = calls.books[0], len(net.lanes)
        while books.head >= 0 and not engine.status[0].out_of_room:
            request = books.head
            link = calls.links[np.uint64(request)]
            task, cause, books.head, link.task = link.task, link.cause, link.queued, IDLE
            if task == LAUNCH:
                return SOURCE * lanes + _launch(chooser, net, engine, calls, request), request, -1
            if task == DROP:
                discard(engine, request)
                continue
            if task == TRY:
                _try(chooser, net, engine, calls, request)
                continue
            if task in (ANSWER, TIME_OUT):
                request, cause = _report(chooser, net, engine, calls, request, cause)
                if request < 0:
                    continue
            stream = _stream_of(net, engine, request)
            _take_out(chooser, net, engine, request)
            if cause != SUCCESS:
                drop_out(engine, stream, request, cause)
                return WAITING * lanes + stream.lane, -1, int(stream.node)
            index = _next_site(chooser, net, engine, calls, stream)
            if index < 0:
                return SERVING * lanes + stream.lane, request, int(stream.node)
            site = calls.sites[np.uint64(index)]
            _begin_call(chooser, net, engine, calls, request, site)
            if stream.busy > net.streams[np.uint64(site.calling)].busy:
                return WAITING * lanes + stream.lane, -1, int(stream.node)
    return NO_MOVE, -1, -1
