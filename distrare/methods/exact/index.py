"""A hash table that numbers keys in the order in which they are met. A key is a row of integers."""

from typing import NamedTuple

import numpy as np

from distrare.arrays import Array, Ints
from distrare.compiled.jit import bare_kernel, helper
from distrare.compiled.prefetch import prefetch

_MIX = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)


class Index(NamedTuple):
    """Key k is keys[offsets[k] : offsets[k + 1]]. Key 0 is empty, and is in the index from the start."""

    size: Ints
    """A single entry: how many keys there are."""
    keys: Array
    offsets: Ints
    table: Array
    """Each entry is 0, or has a key's hash in its high half and its number in the low one."""


def new_index(room: int, entries: int, old: Index | None = None) -> Index:
    """With room for that many keys, of that many entries together. It holds the keys of the `old` one."""
    index = Index(
        np.ones(1, np.int64),
        np.empty(entries, np.int32),
        np.zeros(room + 1, np.int64),
        np.zeros(room * 3 // 2 + 1, np.uint64),
    )
    if old:
        index.size[0] = size = old.size[0]
        index.offsets[: size + 1] = old.offsets[: size + 1]
        index.keys[: old.offsets[size]] = old.keys[: old.offsets[size]]
        _copy_table(old.table, index.table)
    return index


@helper
def _first_place(table: Array, digest: np.uint64) -> np.uint64:
    return digest * np.uint64(len(table)) >> _HALF


@helper
def _next_place(table: Array, place: np.uint64) -> np.uint64:
    return place + np.uint64(1) if place + np.uint64(1) < np.uint64(len(table)) else np.uint64(0)


@bare_kernel
def _copy_table(old: Array, new: Array) -> None:
    for entry in old:
        if entry:
            place = _first_place(new, entry >> _HALF)
            while new[place]:
                place = _next_place(new, place)
            new[place] = entry


@helper
def next_key(index: Index) -> int:
    """The place in `keys` at which the next new key will stand."""
    return int(index.offsets[np.uint64(index.size[0])])


@helper
def has_room(index: Index, keys: int, entries: int) -> bool:
    return bool((index.size[0] + keys < len(index.offsets)) & (next_key(index) + entries <= len(index.keys)))


@helper
def mixed(digest: np.uint64, value: int) -> np.uint64:
    """A hash of both."""
    digest = (digest + _MIX + np.uint64(value)) * _MIX
    return digest ^ digest >> _HALF


@helper
def digest_of(keys: Array, start: int, end: int) -> np.uint64:
    digest = _MIX
    for entry in range(start, end):
        digest = (digest + np.uint64(keys[np.uint64(entry)])) * _MIX
    return (digest ^ digest >> _HALF) * _MIX >> _HALF


@helper
def expect(index: Index, digest: np.uint64) -> None:
    """Says that this key will soon be looked up. A large table is slow to answer, and can start now."""
    prefetch(index.table, _first_place(index.table, digest))


@helper
def _is_key(index: Index, number: np.uint64, keys: Array, start: int, end: int) -> bool:
    shift = index.offsets[number] - start
    if index.offsets[number + np.uint64(1)] != end + shift:
        return False
    entry = start
    while entry < end and keys[np.uint64(entry)] == index.keys[np.uint64(entry + shift)]:
        entry += 1
    return entry == end


@helper
def number_of(index: Index, keys: Array, start: int, end: int, digest: np.uint64) -> int:
    """That of keys[start:end], which is kept if it is new."""
    if end == start:
        return 0
    place = _first_place(index.table, digest)
    while index.table[place]:
        known = index.table[place] & _LOW_HALF
        if index.table[place] >> _HALF == digest and _is_key(index, known, keys, start, end):
            return int(np.int64(known))
        place = _next_place(index.table, place)
    new: int = index.size[0]
    own = next_key(index)
    for entry in range(start, end):
        index.keys[np.uint64(own)], own = keys[np.uint64(entry)], own + 1
    index.table[place] = digest << _HALF | np.uint64(new)
    index.offsets[np.uint64(new + 1)], index.size[0] = own, new + 1
    return new
