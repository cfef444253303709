"""Arithmetic in GF(2^128), modulo X^128 + X^7 + X^2 + X + 1.

Bit i of a block is the coefficient of X^i, and addition is XOR. No step branches on an element
or uses one as an index.
"""

import numpy as np
from numpy.typing import NDArray

from psa import kernels
from psa.arrays import Blocks, Words
from psa.kernels.aes import Aes

DEGREE = 128
COLUMNS = 1 << 16
WEIGHT = 10
"""The sparse matrix has `COLUMNS` columns, and this many entries in a row."""

_BATCH = 1 << 12
_BATCH_ROWS = _BATCH // WEIGHT
_HALF, _LOW_HALF = np.uint64(32), np.uint64(0xFFFFFFFF)
_EVERY_FOURTH_BIT = [np.uint64(0x1111111111111111 << shift) for shift in range(4)]


def add_multiples(sums: Blocks, elements: Blocks, factor: Blocks) -> None:
    """sums[i] += elements[i] * factor, where `factor` is one block."""
    if kernels.use_c_aes():
        kernels._native.field_add_multiples(sums, elements, factor)
        return
    for first in range(0, len(sums), _BATCH):
        batch = slice(first, first + _BATCH)
        sums[batch] ^= _multiply(elements[batch], factor)


def add_matrix_product(sums: Words, table: Words, key: bytes, first_row: int) -> None:
    """sums[v] += M table[:, v], for one or two vectors of `COLUMNS` blocks, side by side.

    M is the rows from `first_row` on of the sparse pseudorandom matrix that `key` names.
    """
    if kernels.use_c_aes():
        kernels._native.field_add_matrix_product(sums, table, key, first_row)
        return
    aes = Aes(key)
    for first in range(0, sums.shape[1], _BATCH_ROWS):
        batch = sums[:, first : first + _BATCH_ROWS]
        columns, factors = _matrix_rows(aes, first_row + first, batch.shape[1])
        entries = table.take(columns, axis=0)
        for vector, vector_sums in enumerate(batch):
            vector_sums ^= np.bitwise_xor.reduce(_multiply(entries[:, :, vector], factors))


def combine(blocks: Blocks) -> tuple[Blocks, Blocks]:
    """For each run of 128 blocks, the sum of X^i blocks[i], and the same of their lowest bits."""
    count = len(blocks) // DEGREE
    sums, low_bits = np.empty((2, count, 2), np.uint64)
    if kernels.use_c_aes():
        kernels._native.field_combine(blocks, sums, low_bits)
        return sums, low_bits
    # Block 64 h + i is shifted by h words and i bits, and so spills into a third word.
    words = np.ascontiguousarray(blocks.reshape(count, 2, 64, 2).transpose(3, 1, 0, 2))
    shifts = np.arange(64, dtype=np.uint64)
    kept = np.bitwise_xor.reduce(words << shifts, axis=-1)
    spilled = np.bitwise_xor.reduce(words >> (64 - shifts), axis=-1)
    product = np.zeros((4, count), np.uint64)
    for word in range(2):
        product[word : word + 2] ^= kept[word]
        product[word + 1 : word + 3] ^= spilled[word]
    low_bits.T[:] = np.bitwise_xor.reduce((words[0] & 1) << shifts, axis=-1)
    return _reduce(list(product)), low_bits


def _matrix_rows(aes: Aes, first: int, count: int) -> tuple[NDArray[np.uint16], Blocks]:
    """The columns and the values of each row's entries, by entry and then by row."""
    counters = np.empty((WEIGHT + 2, count, 2), np.uint64)
    counters[..., 0] = np.arange(first, first + count)
    counters[..., 1] = np.arange(WEIGHT + 2)[:, None]
    stream = aes.encrypt(counters)
    return np.hstack([*stream[WEIGHT:]]).view(np.uint16).T[:WEIGHT], stream[:WEIGHT]


def _multiply(left: Blocks, right: Blocks) -> Blocks:
    limbs = _carryless(_limbs(left), _limbs(right))
    # Entry i stands at bit 32 i, so the odd ones straddle two words.
    words = limbs[::2]
    for word, straddling in enumerate(limbs[1::2]):
        words[word] ^= straddling << _HALF
        words[word + 1] ^= straddling >> _HALF
    return _reduce(words)


def _limbs(blocks: Blocks) -> list[Words]:
    low, high = blocks[..., 0], blocks[..., 1]
    return [low & _LOW_HALF, low >> _HALF, high & _LOW_HALF, high >> _HALF]


def _carryless(left: list[Words], right: list[Words]) -> list[Words]:
    """Karatsuba's product of 2^k limbs of 32 bits, as 2^(k+1) - 1 overlapping limbs of 64."""
    half = len(left) // 2
    if not half:
        return [_carryless_32(left[0], right[0])]
    low, high = _carryless(left[:half], right[:half]), _carryless(left[half:], right[half:])
    crossed = _carryless(
        [left[i] ^ left[half + i] for i in range(half)],
        [right[i] ^ right[half + i] for i in range(half)],
    )
    product = [*low, np.zeros_like(low[0]), *high]
    for i, middle in enumerate(crossed):
        product[half + i] = product[half + i] ^ middle ^ low[i] ^ high[i]
    return product


def _carryless_32(left: Words, right: Words) -> Words:
    """Integer products of every fourth bit: at most 8 terms meet, so carries die in the gaps."""
    lefts = [left & bits for bits in _EVERY_FOURTH_BIT]
    rights = [right & bits for bits in _EVERY_FOURTH_BIT]
    product = np.zeros_like(left)
    for phase, bits in enumerate(_EVERY_FOURTH_BIT):
        terms = lefts[0] * rights[phase]
        for i in range(1, 4):
            terms ^= lefts[i] * rights[phase - i]
        terms &= bits
        product |= terms
    return product


def _reduce(words: list[Words]) -> Blocks:
    """Fold the upper two of four words down, by X^128 = X^7 + X^2 + X + 1."""
    for upper in (3, 2):
        word = words[upper]
        words[upper - 2] ^= word ^ (word << 1) ^ (word << 2) ^ (word << 7)
        words[upper - 1] ^= (word >> 63) ^ (word >> 62) ^ (word >> 57)
    return np.stack(words[:2], axis=-1)
