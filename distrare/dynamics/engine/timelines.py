"""The timeline of each watched customer: its waits, services and calls, and those of its attempts.

A *span* is the time that a request spends in one stream. Spans are only ever appended to one table, each
with the number of the same customer's span before it, so the copies of a state share their past. A request's
*mark* is the start of its present span, and the last span of its timeline. Very short spans are left out.

Nothing is kept unless the journal has marks, and nothing is compiled unless the question is about time.
"""

from typing import Any

import numpy as np

from distrare.arrays import Floats
from distrare.compiled.jit import helper
from distrare.dynamics.engine.arrays import TIMING, Engine, Net
from distrare.dynamics.engine.journal import Journal
from distrare.dynamics.engine.links import Calls

SINCE, LAST = range(2)
MARKS = 2
BEFORE, STREAM, START, END = range(4)
SPAN = 4
NO_SPAN, BROKEN = -1, -2
"""A timeline is BROKEN if the table had no room for one of its spans."""


@helper
def begin_timeline(journal: Journal | None, request: int) -> None:
    if journal is not None:  # noqa: SIM102 (Numba drops the branch only if the test stands alone)
        if len(journal.marks):
            journal.marks[request, SINCE], journal.marks[request, LAST] = journal.head[0].clock, NO_SPAN


@helper
def _customer_of(calls: Calls | None, net: Net, engine: Engine, request: int) -> int:
    """The one on whose behalf the request was made. A deadline does not know whether it is inner."""
    if calls is not None:
        while calls.links[np.uint64(request)].parent >= 0 and (
            calls.links[np.uint64(request)].inner
            or net.streams[max(engine.requests[request].stream, 0)].role == TIMING
        ):
            request = calls.links[np.uint64(request)].parent
    return request


@helper
def _close_span(journal: Journal, net: Net, engine: Engine, request: int) -> None:
    head, since = journal.head[0], journal.marks[request, SINCE]
    journal.marks[request, SINCE] = head.clock
    if head.clock - since > head.shortest:
        owner, number = _customer_of(engine.calls, net, engine, request), engine.requests[request].stream
        if net.streams[max(engine.requests[owner].stream, 0)].followed:
            last, room = journal.marks[owner, LAST], head.spans < len(journal.spans)
            journal.marks[owner, LAST] = head.spans if room else BROKEN
            if room:
                span = journal.spans[head.spans]
                span[BEFORE], span[STREAM], span[START], span[END] = last, number, since, head.clock
                head.spans += 1


@helper
def close_span(times: Any, net: Net, engine: Engine, request: int) -> None:
    """The request leaves its stream, or is no longer awaited."""
    if times is not None:
        _close_if_kept(engine.journal, net, engine, request)


@helper
def _close_if_kept(journal: Journal | None, net: Net, engine: Engine, request: int) -> None:
    if journal is not None:  # noqa: SIM102
        if len(journal.marks):
            _close_span(journal, net, engine, request)


@helper
def note_late(journal: Journal | None, request: int, stayed: float) -> None:
    """A watched customer has earned the reward."""
    if journal is not None:  # noqa: SIM102
        if len(journal.marks) and request >= 0:
            head = journal.head[0]
            head.late, head.late_until = int(journal.marks[request, LAST]), head.clock
            head.late_since = head.clock - stayed


@helper
def store_mark(journal: Journal | None, row: Floats, place: int, request: int) -> None:
    """The marks follow the page, in the order in which the requests are stored."""
    if journal is not None:  # noqa: SIM102
        if len(journal.marks):
            column = journal.head[0].column + len(journal.page) + MARKS * place
            row[column + SINCE], row[column + LAST] = (
                journal.marks[request, SINCE],
                journal.marks[request, LAST],
            )


@helper
def load_marks(journal: Journal, row: Floats, requests: int) -> None:
    journal.head[0].late = NO_SPAN
    for request in range(requests if len(journal.marks) else 0):
        column = journal.head[0].column + len(journal.page) + MARKS * request
        journal.marks[request, SINCE], journal.marks[request, LAST] = row[column + SINCE], row[column + LAST]
