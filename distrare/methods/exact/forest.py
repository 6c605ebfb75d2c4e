"""Who awaits whom, as the last part of a state's key.

The other parts say how many members each stream has, and give them their rows. A place in a line tells a
request from the others, but those in service or in a call are in no order. So their rows are dealt out by a
walk of the forest that does not depend on how it came about, and equivalent states get one key.

The key lists runs of rows whose links are alike, and whose parents' rows are evenly spaced. So a long line
of attempts takes no more room than a short one. Where `forest` is None all this compiles to nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from distrare.arrays import Array, Bools, Ints
from distrare.compiled.jit import helper
from distrare.dynamics.clocks import fields_of
from distrare.dynamics.engine.arrays import Engine, Net
from distrare.dynamics.engine.links import attach, clear_books, set_claim, unlinked
from distrare.methods.exact.index import Index, digest_of, has_room, mixed, next_key, number_of

LINK_RUN = 6
_SIZE, _PARENT, _STEP, _FIRST, _SECOND, _CLAIM = range(LINK_RUN)
"""The entries of one run. The last is twice the claim, plus 1 for an inner attempt."""
TREE = np.dtype([("digest", np.uint64), *fields_of("", "row lead first second claim").descr], align=True)
"""Of a request: its row in the key, or -1 until it has one, and its link as the key has it. `lead` is the
least row of those under it who stand in a line, and `digest` is a hash of all that is under it."""
_NO_LEAD = 2**62


class Forest(NamedTuple):
    numbers: Index
    minds_counts: Bools
    """By stream: whether the `first` and `second` of its members' links will be read again."""
    minds_inner: Bools
    """By stream: whether it can still matter to the question that a member is an inner attempt."""
    trees: Array
    """A TREE for each of the engine's rows. This and all after it are working memory."""
    walk: Ints
    by_row: Ints
    next_rows: Ints
    """By slot."""


@helper
def _describe(forest: Forest, engine: Engine, request: int, row: int, tagged: int) -> None:
    entry, link = engine.requests[np.uint64(request)], engine.calls.links[np.uint64(request)]
    tree, counts = forest.trees[np.uint64(request)], forest.minds_counts[np.uint64(entry.stream)]
    tree.row, tree.lead = row, row if row >= 0 else _NO_LEAD
    tree.first, tree.second = link.first * counts, link.second * counts
    tree.claim = 2 * link.claim + link.inner * forest.minds_inner[np.uint64(entry.stream)]
    digest = mixed(mixed(np.uint64(entry.stream), 2 * entry.phase + (request == tagged)), tree.first)
    tree.digest = mixed(mixed(digest, tree.second), tree.claim)


@helper
def _gather(
    forest: Forest, net: Net, engine: Engine, slots: Array, ordered: Bools, tagged: int
) -> tuple[int, int]:
    """Gives those in a line their rows, and begins the walk with the roots. Returns how many of each."""
    rows = roots = 0
    for index in range(len(slots)):
        slot = slots[index]
        if not net.streams[np.uint64(slot.stream)].listed:
            continue
        in_line = ordered[np.uint64(slot.stream)]
        forest.next_rows[np.uint64(slot.number)] = rows
        rows += 0 if in_line else engine.members[np.uint64(slot.number)]
        request = -1 if slot.phase else engine.ends[np.uint64(slot.stream), 0]
        while request >= 0:
            link = engine.calls.links[np.uint64(request)]
            _describe(forest, engine, request, rows if in_line else -1, tagged)
            if in_line:
                forest.by_row[np.uint64(rows)], rows = request, rows + 1
            if link.parent < 0 and (link.child >= 0 or not in_line):
                forest.walk[np.uint64(roots)], roots = request, roots + 1
            request = engine.requests[np.uint64(request)].after
    return rows, roots


@helper
def _sort(forest: Forest, start: int, end: int) -> None:
    """That stretch of the walk, by insertion, since one move leaves it nearly in order. Ties are alike."""
    walk = forest.walk
    for index in range(start + 1, end):
        request, place = walk[np.uint64(index)], index
        tree = forest.trees[np.uint64(request)]
        while place > start:
            other = forest.trees[np.uint64(walk[np.uint64(place - 1)])]
            if other.lead < tree.lead or (other.lead == tree.lead and other.digest <= tree.digest):
                break
            walk[np.uint64(place)], place = walk[np.uint64(place - 1)], place - 1
        walk[np.uint64(place)] = request


@helper
def _walk_down(forest: Forest, links: Array, roots: int, in_order: bool) -> int:
    """Breadth first. Returns the length of the walk."""
    done, start, end = 0, 0, roots
    while done < end:
        if in_order:
            _sort(forest, start, end)
        start, child = end, links[np.uint64(forest.walk[np.uint64(done)])].child
        while child >= 0:
            forest.walk[np.uint64(end)], end = child, end + 1
            child = links[np.uint64(child)].after
        done += 1
    return end


@helper
def _deal_rows(forest: Forest, net: Net, engine: Engine, roots: int, tagged: int) -> None:
    """To those who are in no line. The tagged customer has the last of its slot."""
    links, own = engine.calls.links, -1
    for index in range(_walk_down(forest, links, roots, False) - 1, roots - 1, -1):
        request = np.uint64(forest.walk[np.uint64(index)])
        tree, above = forest.trees[request], forest.trees[np.uint64(links[request].parent)]
        above.lead = min(above.lead, tree.lead)
        above.digest += mixed(mixed(tree.digest, 0), 0)
    for index in range(_walk_down(forest, links, roots, True)):
        member = forest.walk[np.uint64(index)]
        entry = engine.requests[np.uint64(member)]
        if forest.trees[np.uint64(member)].row < 0:
            slot = net.streams[np.uint64(entry.stream)].slot + entry.phase
            if member == tagged:
                own = slot
            else:
                _give_row(forest, member, slot)
    if own >= 0:
        _give_row(forest, tagged, own)


@helper
def _give_row(forest: Forest, request: int, slot: int) -> None:
    row = forest.next_rows[np.uint64(slot)]
    forest.trees[np.uint64(request)].row, forest.by_row[np.uint64(row)] = row, request
    forest.next_rows[np.uint64(slot)] = row + 1


@helper
def _continues(keys: Array, run: int, tree: Any, parent: int) -> bool:
    """Whether the run can take that request as its next."""
    spaced = keys[run + _SIZE] == 1 or parent == keys[run + _PARENT] + keys[run + _SIZE] * keys[run + _STEP]
    alike = keys[run + _FIRST] == tree.first and keys[run + _SECOND] == tree.second
    return bool(spaced and alike and keys[run + _CLAIM] == tree.claim)


@helper
def write_links(
    forest: Forest | None,
    net: Net,
    engine: Engine,
    slots: Array,
    ordered: Bools,
    tagged: int,
    state_keys: Array,
    entry: int,
) -> None:
    """Writes the number of the engine's forest to that entry of a state's key."""
    if forest is not None:
        rows, roots = _gather(forest, net, engine, slots, ordered, tagged)
        _deal_rows(forest, net, engine, roots, tagged)
        keys = forest.numbers.keys
        start = end = next_key(forest.numbers)
        for row in range(rows):
            request, run = np.uint64(forest.by_row[row]), end - LINK_RUN
            tree, above = forest.trees[request], engine.calls.links[request].parent
            parent = forest.trees[np.uint64(above)].row if above >= 0 else -1
            if end > start and _continues(keys, run, tree, parent):
                if keys[run + _SIZE] == 1:
                    keys[run + _STEP] = parent - keys[run + _PARENT]
                keys[run + _SIZE] += 1
            else:
                keys[end + _SIZE], keys[end + _PARENT], keys[end + _STEP] = 1, parent, 0
                keys[end + _FIRST], keys[end + _SECOND] = tree.first, tree.second
                keys[end + _CLAIM], end = tree.claim, end + LINK_RUN
        state_keys[np.uint64(entry)] = number_of(
            forest.numbers, keys, start, end, digest_of(keys, start, end)
        )


@helper
def load_links(forest: Forest | None, engine: Engine, state_keys: Array, entry: int) -> None:
    """Links the requests that were just loaded, as that entry of a state's key says."""
    if forest is not None:
        calls, keys, offsets, request = engine.calls, forest.numbers.keys, forest.numbers.offsets, 0
        number = state_keys[np.uint64(entry)]
        clear_books(calls)
        for row in range(engine.status[0].used):
            unlinked(calls, row)
        for run in range(offsets[np.uint64(number)], offsets[np.uint64(number + 1)], LINK_RUN):
            for member in range(keys[run + _SIZE]):
                link, parent = (
                    calls.links[np.uint64(request)],
                    keys[run + _PARENT] + member * keys[run + _STEP],
                )
                link.first, link.second = keys[run + _FIRST], keys[run + _SECOND]
                link.inner = keys[run + _CLAIM] & 1
                set_claim(calls, link, keys[run + _CLAIM] >> 1)
                if parent >= 0:
                    attach(calls, request, parent)
                request += 1


@helper
def lacks_room(forest: Forest | None) -> bool:
    """For one more key."""
    if forest is not None:
        return not has_room(forest.numbers, 1, LINK_RUN * len(forest.trees))
    return False
