"""A table's rows: for each cell the log likelihood ratio of every move, and then an alias table.

A draw is an integer of `32 - bits` bits, where `bits` hold a move's number. Its first 16 bits deal it
to one of the slots, of which there is one for each move. A slot's word is a threshold, over the number
of the move that takes the draws from that threshold on.

A log ratio gives up the last 14 of its 53 bits to the move's effect, which saves the walk a look-up.
"""

import math

import numpy as np

from distrare.arrays import Array, Floats, Ints
from distrare.compiled.jit import kernel
from distrare.dynamics.moves import Chain

# An effect's fields start at these bits: source + 1, target + 1, and the changes in total and count + 1.
TARGET, TOTAL, COUNT, EFFECT_BITS = 5, 10, 12, 14

_LINE, _HUGE_PAGE = 64, 2**21
"""In bytes."""


def aligned_zeros(size: int, dtype: type[np.generic]) -> Array:
    """An array that starts a cache line. A large one gets whole huge pages, where the system has them.

    NumPy asks for those from 4 MiB on. They spare scattered reads most of their address translation.
    """
    length = size * np.dtype(dtype).itemsize
    unit = _HUGE_PAGE if length > _HUGE_PAGE // 8 else _LINE
    room = np.zeros((-(-length // unit) + 1) * unit, dtype=np.uint8)
    return room[-room.ctypes.data % unit :][:length].view(dtype)


def move_bits(moves: int) -> int:
    return moves.bit_length()


def row_width(moves: int) -> int:
    """In doubles. Rows are padded to touch as few cache lines as they can."""
    width = moves + (moves + 1) // 2
    return 1 << (width - 1).bit_length() if 8 * width <= _LINE else width


def rows_of(chain: Chain, plain: Floats, tilted: Floats) -> Floats:
    """The rows, end to end, for (cells, moves) probabilities under the network's law and the table's."""
    cells, moves = plain.shape
    joins, leaves = (chain.target >= 0).astype(np.int64), (chain.source >= 0).astype(np.int64)
    count = 1 + joins * chain.watched[chain.target] - leaves * chain.watched[chain.source]
    effects = (
        (chain.source + 1) | (chain.target + 1) << TARGET | (1 + joins - leaves) << TOTAL | count << COUNT
    )
    rows = aligned_zeros(cells * row_width(moves), np.float64)
    _fill(plain, tilted, effects, move_bits(moves), rows)
    return rows


@kernel
def _fill(plain: Floats, tilted: Floats, effects: Ints, bits: int, rows: Floats) -> None:
    """Each move gets a whole number of the draws, at least one unless `tilted` is 0.

    The likelihood ratio is that of this number, so rounding adds no bias.
    """
    cells, moves = plain.shape
    width, draws = len(rows) // cells, 1 << (32 - bits)
    doubles, words = rows.view(np.int64), rows.view(np.uint32)
    first, surplus = np.empty(moves + 1, np.int64), np.empty(moves, np.int64)
    short, spare = np.empty(moves, np.int64), np.empty(moves, np.int64)
    for slot in range(moves + 1):
        first[slot] = -(-slot * 2**16 // moves) << (16 - bits)
    for cell in range(cells):
        rest, largest, aliases = draws, 0, 2 * (cell * width + moves)
        for move in range(moves):
            surplus[move] = max(int(tilted[cell, move] * draws), 1) if tilted[cell, move] > 0 else 0
            rest -= surplus[move]
            largest = move if surplus[move] > surplus[largest] else largest
        surplus[largest] += rest

        shorts, spares = 0, 0
        for move in range(moves):
            if surplus[move]:
                # The tiny term keeps a ratio of 1 from turning into a subnormal number.
                log_ratio = np.float64(math.log(plain[cell, move] * draws / surplus[move]) + 1e-99).view(
                    np.int64
                )
                nearest = (log_ratio - effects[move] + (1 << (EFFECT_BITS - 1))) >> EFFECT_BITS
                doubles[cell * width + move] = nearest << EFFECT_BITS | effects[move]
            surplus[move] -= first[move + 1] - first[move]
            words[aliases + move] = move
            short[shorts], spare[spares] = move, move
            shorts += surplus[move] < 0
            spares += surplus[move] > 0
        while shorts:
            slot, other = short[shorts - 1], spare[spares - 1]
            words[aliases + slot] = (first[slot + 1] + surplus[slot]) << bits | other
            surplus[other] += surplus[slot]
            spares -= surplus[other] <= 0
            short[shorts - 1] = other
            shorts -= surplus[other] >= 0
