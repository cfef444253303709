"""Linear systems over GF(2) whose rows are bands of 256 bits, with blocks as the unknowns.

Row i holds column starts[i] + j if bit j of bands[i] is set. Rows come in ascending order of
their starts, and the number of columns is a multiple of four.
"""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from psa import kernels
from psa.arrays import Blocks, Bytes, Indices, Words

BAND_BITS = 256
BAND_WORDS = BAND_BITS // 64

_BATCH = 256
_SEGMENTS = 32
_SEGMENT = 1024


def solve(columns: int, batches: Iterable[tuple[Indices, Words, Blocks]]) -> Blocks | None:
    """The cells for which each row sums to its value, or None if the rows contradict each other.

    A batch is (starts, bands, values). Free cells are zero. Which cells are free does not depend
    on the order of elimination, so both kernels give the same bytes.
    """
    eliminate, substitute = _eliminate, _substitute
    if kernels.use_c():
        eliminate, substitute = kernels._native.band_eliminate, kernels._native.band_substitute
    # pivots[i] is the row that leads at column i, or zero, and cells[i] is at first its value.
    pivots = np.zeros((columns, BAND_WORDS), np.uint64)
    cells = np.zeros((columns, 2), np.uint64)
    if not all(eliminate(pivots, cells, *batch) for batch in batches):
        return None
    substitute(pivots, cells)
    return cells


def multiply(cells: Blocks, starts: Indices, bands: Words) -> Blocks:
    """For each row, the sum of the cells that it holds."""
    sums = np.empty((len(starts), 2), np.uint64)
    if kernels.use_c():
        kernels._native.band_multiply(cells, starts, bands, sums)
        return sums
    windows = sliding_window_view(cells.reshape(-1), 2 * BAND_BITS)
    for first in range(0, len(starts), _BATCH):
        batch = slice(first, first + _BATCH)
        reached = windows[2 * starts[batch].astype(np.intp)]
        sums[batch] = _sum_chosen(reached.reshape(-1, BAND_BITS, 2), bands[batch])
    return sums


def _sum_chosen(reached: Words, bands: Words) -> Blocks:
    bits = _bits(bands)
    halves = [np.bitwise_xor.reduce(reached[..., word] * bits, axis=-1) for word in range(2)]
    return np.stack(halves, axis=-1)


def _bits(bands: Words) -> Bytes:
    return np.unpackbits(np.ascontiguousarray(bands).view(np.uint8), axis=-1, bitorder="little")


def _eliminate(
    pivots: Words, cells: Blocks, starts: Indices, bands: Words, values: Blocks, /
) -> bool:
    """Reduce all the rows at once. Of those that lead at a column with no pivot, one becomes it."""
    leads = starts.astype(np.intp)
    while True:
        empty = ~bands.any(axis=1)
        if values[empty].any():
            return False
        left = np.flatnonzero(~empty)
        if not len(left):
            return True
        leads, bands, values = leads[left], bands.take(left, axis=0), values.take(left, axis=0)
        leads += _shift_to_lead(bands)
        vacant = np.flatnonzero(pivots[leads, 0] == 0)
        claimed, first = np.unique(leads[vacant], return_index=True)
        pivots[claimed], cells[claimed] = bands[vacant[first]], values[vacant[first]]
        bands ^= pivots.take(leads, axis=0)
        values ^= cells.take(leads, axis=0)


def _shift_to_lead(bands: Words) -> Bytes:
    """Shift each band down, in place, until its lowest bit is set. Returns by how much."""
    shifts = np.zeros(len(bands), np.uint8)
    while not (bands[:, 0] & 1).all():
        zeros = np.bitwise_count(~bands[:, :1] & (bands[:, :1] - 1))
        carried = bands[:, 1:] << (64 - zeros)
        bands >>= zeros
        bands[:, :-1] |= carried
        shifts += zeros[:, 0]
    return shifts


def _substitute(pivots: Words, cells: Blocks, /) -> None:
    """Back-substitute from the last column down, a run of segments at a time."""
    above = np.zeros((BAND_BITS, 2), np.uint64)
    for first in reversed(range(0, len(cells), _SEGMENTS * _SEGMENT)):
        run = slice(first, first + _SEGMENTS * _SEGMENT)
        solved = _substitute_apart(_segments(pivots[run]), _segments(cells[run]))
        for segment in solved[::-1]:
            segment[:, :2] ^= _sum_chosen(above, segment[:, 2:])
            above = segment[:BAND_BITS, :2]
        cells[run] = solved[..., :2].reshape(-1, 2)[: len(cells[run])]


def _segments(rows: Words) -> Words:
    return np.pad(rows, [(0, -len(rows) % _SEGMENT), (0, 0)]).reshape(-1, _SEGMENT, rows.shape[1])


def _substitute_apart(pivots: Words, values: Words) -> Words:
    """Solve all the segments in step, each with the 256 cells above it left as unknowns.

    A cell comes out as a block, then a band that says which of those unknowns to add to it.
    """
    cells = np.zeros((2 + BAND_WORDS, len(pivots), _SEGMENT + BAND_BITS), np.uint64)
    cells[:2, :, :_SEGMENT] = values.transpose(2, 0, 1)
    unknowns = np.packbits(np.eye(BAND_BITS, dtype=bool), axis=1, bitorder="little")
    cells[2:, :, _SEGMENT:] = unknowns.view(np.uint64).T[:, None]
    for column in reversed(range(_SEGMENT)):
        held = cells[..., column : column + BAND_BITS] * _bits(pivots[:, column]).astype(np.uint64)
        cells[..., column] = np.bitwise_xor.reduce(held, axis=-1)
    return cells[..., :_SEGMENT].transpose(1, 2, 0)
