"""AES-128-CMAC (RFC 4493) of every string in a column."""

import numpy as np
from cryptography.hazmat.primitives.ciphers import algorithms
from cryptography.hazmat.primitives.cmac import CMAC
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from psa import kernels
from psa.arrays import Blocks, Bytes, Strings
from psa.kernels.aes import BATCH_BLOCKS, Aes

_BLOCK = 16
_LONG = 1024
"""Bytes above which one library call for the string costs less than its share of array steps."""


def cmac(key: bytes, strings: Strings) -> Blocks:
    """The tag of each string. The bytes of row i are the standard tag of string i."""
    aes = Aes(key)
    endings = _endings(aes)
    data = np.ascontiguousarray(strings.data)
    offsets = np.ascontiguousarray(strings.offsets, np.int64)
    tags = np.empty((len(strings), 2), np.uint64)
    if kernels.use_c_aes():
        kernels._native.cmac(key, endings, data, offsets, tags)
        return tags
    lengths = np.diff(offsets)
    if offsets[0] < 0 or offsets[-1] > len(data) or (lengths < 0).any():
        raise ValueError("offsets must ascend within the data")
    data = np.concatenate([data, np.zeros(_BLOCK, np.uint8)])
    for first in range(0, len(strings), BATCH_BLOCKS):
        rows = first + np.flatnonzero(lengths[first : first + BATCH_BLOCKS] <= _LONG)
        tags[rows] = _tag_together(aes, endings, data, offsets[rows], lengths[rows])
    for row in np.flatnonzero(lengths > _LONG):
        mac = CMAC(algorithms.AES128(key))
        mac.update(data[offsets[row] : offsets[row + 1]].tobytes())
        tags[row] = np.frombuffer(mac.finalize(), np.uint64)
    return tags


def _endings(aes: Aes) -> Blocks:
    """For a last block of 0 to 16 bytes: the mask that keeps them, and its padding ^ subkey."""
    whole = _double(int.from_bytes(aes.encrypt(np.zeros(2, np.uint64)).tobytes()))
    padded = _double(whole)
    table = b""
    for size in range(_BLOCK + 1):
        ending = whole if size == _BLOCK else padded ^ (1 << 127 - 8 * size)
        table += (b"\xff" * size).ljust(_BLOCK, b"\0") + ending.to_bytes(_BLOCK)
    return np.frombuffer(table, np.uint64).reshape(-1, 2, 2)


def _double(value: int) -> int:
    return (value << 1) ^ (value >> 127) * (1 << 128 | 0x87)


def _tag_together(
    aes: Aes,
    endings: Blocks,
    data: Bytes,
    starts: NDArray[np.int64],
    lengths: NDArray[np.int64],
) -> Blocks:
    """Run the CBC chains side by side. `data` has a block to spare after its last string."""
    block_at = sliding_window_view(data, _BLOCK)
    chains = np.zeros((len(starts), 2), np.uint64)
    leading = np.maximum(lengths - 1, 0) // _BLOCK * _BLOCK
    for done in range(0, leading.max(initial=0), _BLOCK):
        rows = np.flatnonzero(leading > done)
        chains[rows] = aes.encrypt(chains[rows] ^ block_at[starts[rows] + done].view(np.uint64))
    ending = endings.take(lengths - leading, axis=0)
    last = block_at[starts + leading].view(np.uint64) & ending[:, 0]
    return aes.encrypt(chains ^ last ^ ending[:, 1])
