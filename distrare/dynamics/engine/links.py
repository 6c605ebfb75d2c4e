"""Who awaits whom, in a network with calls.

A caller is the root of a tree. Under it stands each leg of its call, under a leg the deadline of each
attempt, and under that the attempt itself, which may be a caller in turn. A call with one attempt needs no
row for its legs, and one without a timeout needs no deadlines. All these are requests, and each has a LINK
beside its row. A stored state keeps the links after its entries.

Functions whose `calls` may be None compile to nothing for the other networks.
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import fields_of

IDLE, BEGIN_CALLS, TRY, LAUNCH, TIME_OUT, ANSWER, REMOVE, DROP = range(8)
"""What is to be done with a request before the next event."""
SUCCESS, LATE, UNWANTED = -1, 0, 1
"""The first causes of a failure. Each lane has two more, and then each site has one for its timeouts. These
*plain* causes come once more for each call whose refused retries are told apart."""
NO_CLAIM = -1
COLUMNS = 2
"""Of a stored state, for each request."""
_BITS = 16

SITE = fields_of(
    "share",
    "lane last choice target targets legs needed attempts cancel cause "
    "calling timing trying hedging pausing pauses tokens spent most_tokens ratio steps account least "
    "refusal",
)
"""A call, as one lane makes it. `choice` is the first option of whether it is made. From `calling` to `spent`
come its streams, or -1: those from `pausing` on are for the back-off after each attempt. The members of
`tokens` are the thousandths that its throttle lacks, and those of `spent` the same in fewer `steps`, for a
gauge. `account` is its row of `Calls.accounts` if it has a budget, with a `share` and a `least`. If `refusal`
is not 0, a leg that is refused a retry fails by its last attempt's plain cause plus that number."""
TARGET = fields_of("", "lane replicas legs pinned choices turn")
"""One node that a call names. Its legs are `pinned` if each keeps to one replica. Otherwise an attempt takes
the emptiest of `choices` replicas, or goes by the round robin whose stream is `turn`."""
LINK = np.dtype(
    [
        (name, np.int32)
        for name in "parent child before after task queued cause order inner claim first second".split()  # noqa: SIM905
    ],
    align=True,
)
"""`before` and `after` are its siblings, and `queued` follows it on the agenda. An `inner` attempt is made on
behalf of a customer who is followed. `claim` is the entry of `Calls.accounts` that counts it. For a caller,
`first` is the legs that must still succeed, and `second` those that may still fail. For a leg or an attempt,
`first` is its lane, or else -1 less its target; `second` is the attempts that a leg has made."""
BOOKS = fields_of("", "head tail stored column")
"""The ends of the agenda, the requests stored so far, and where the links begin in a stored state."""


class Calls(NamedTuple):
    sites: Array
    targets: Array
    rewarded: Floats
    """By cause: what a watched customer's failure adds to the meter."""
    plain_causes: int
    books: Array
    """A single BOOKS. This and all after it are working memory."""
    links: Array
    accounts: Ints
    """For each budget: the first attempts under way, and then the retries."""
    deck: Ints
    drawn: Ints
    """Scratch: the numbers from 0 up, and some of them that were drawn. `drawn` also lists stored rows."""


@helper
def lost_at(lane: int) -> int:
    return 2 + 2 * lane


@helper
def gave_up_at(lane: int) -> int:
    return 3 + 2 * lane


@helper
def is_inner(calls: Calls | None, request: int) -> bool:
    if calls is not None:
        return bool(request >= 0 and calls.links[np.uint64(request)].inner == 1)
    return False


@helper
def clear_books(calls: Calls | None) -> None:
    if calls is not None:
        calls.books[0].head = -1
        for index in range(len(calls.accounts)):
            calls.accounts[index] = 0


@helper
def unlinked(calls: Calls | None, request: int) -> None:
    """Makes a row's link that of a customer whom nobody awaits."""
    if calls is not None:
        link = calls.links[np.uint64(request)]
        link.parent, link.child, link.task, link.inner, link.claim = -1, -1, IDLE, 0, NO_CLAIM
        link.first = link.second = 0


@helper
def attach(calls: Calls, request: int, parent: int) -> None:
    link, above = calls.links[np.uint64(request)], calls.links[np.uint64(parent)]
    link.parent, link.before, link.after = parent, -1, above.child
    if above.child >= 0:
        calls.links[np.uint64(above.child)].before = request
    above.child = request


@helper
def detach(calls: Calls, request: int) -> None:
    link = calls.links[np.uint64(request)]
    if link.before < 0:
        calls.links[np.uint64(link.parent)].child = link.after
    else:
        calls.links[np.uint64(link.before)].after = link.after
    if link.after >= 0:
        calls.links[np.uint64(link.after)].before = link.before
    link.parent = -1


@helper
def set_claim(calls: Calls, link: Any, claim: int) -> None:
    if link.claim != NO_CLAIM:
        calls.accounts[link.claim] -= 1
    if claim != NO_CLAIM:
        calls.accounts[claim] += 1
    link.claim = claim


@helper
def push(calls: Calls, request: int, task: int, cause: int) -> None:
    """Puts a request last on the agenda. It must not be there already."""
    books, link = calls.books[0], calls.links[np.uint64(request)]
    link.task, link.cause, link.queued = task, cause, -1
    if books.head < 0:
        books.head = request
    else:
        calls.links[np.uint64(books.tail)].queued = request
    books.tail = request


@helper
def owes_answer(calls: Calls | None, request: int, cause: int) -> bool:
    """For a customer who has left the network. If it is awaited, it keeps its row until it has answered."""
    if calls is not None:
        if request >= 0 and calls.links[np.uint64(request)].task == REMOVE:
            # It was pushed out just before it would have been cancelled, and stands on the agenda.
            calls.links[np.uint64(request)].task = DROP
            return True
        if request >= 0 and calls.links[np.uint64(request)].parent >= 0:
            push(calls, request, ANSWER, cause)
            return True
    return False


@helper
def note_stored(calls: Calls | None, request: int) -> None:
    """Requests are loaded into the rows from 0 up, in the order in which they are stored."""
    if calls is not None:
        books = calls.books[0]
        calls.links[np.uint64(request)].order, calls.drawn[np.uint64(books.stored)] = books.stored, request
        books.stored += 1


@helper
def store_links(calls: Calls | None, row: Floats) -> None:
    """Whole numbers share a float, which holds 53 bits exactly."""
    if calls is not None:
        books = calls.books[0]
        for index in range(books.stored):
            link, column = calls.links[np.uint64(calls.drawn[index])], books.column + COLUMNS * index
            parent = calls.links[np.uint64(link.parent)].order if link.parent >= 0 else -1
            row[np.uint64(column)] = ((parent + 1) << (_BITS + 2)) + 2 * (link.claim + 1) + link.inner
            row[np.uint64(column + 1)] = (np.int64(link.first) << _BITS) + link.second
        books.stored = 0


@helper
def load_links(calls: Calls | None, row: Floats, requests: int) -> None:
    if calls is not None:
        for request in range(requests):
            unlinked(calls, request)
        for request in range(requests):
            link, column = calls.links[np.uint64(request)], calls.books[0].column + COLUMNS * request
            one, two = int(row[np.uint64(column)]), int(row[np.uint64(column + 1)])
            link.inner, link.first, link.second = one & 1, two >> _BITS, two & ((1 << _BITS) - 1)
            set_claim(calls, link, ((one >> 1) & ((2 << _BITS) - 1)) - 1)
            if one >> (_BITS + 2):
                attach(calls, request, (one >> (_BITS + 2)) - 1)
