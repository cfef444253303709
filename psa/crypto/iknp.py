"""Correlated OT from 128 base OTs: Ishai, Kilian, Nissim and Petrank (2003), semi-honest.

The receiver stretches both keys of base OT i into rows T_i and T'_i, and sends T_i ^ T'_i ^ r,
where r holds its choice bits. The sender chose by bit i of Delta, so it can compute
T_i ^ Delta_i * r. Read by columns, the two matrices differ by r_j * Delta.

Bit 0 of Delta is public and 1, so row 0 needs no OT: the sender's is zero and the receiver's is r.
That makes the low bit of each of the receiver's blocks its choice.
"""

import numpy as np

from psa.arrays import Blocks, Words
from psa.crypto import base_ot
from psa.crypto.prg import Prg
from psa.net.channel import Channel

BASE_OTS = 127


def send_cots(channel: Channel, rng: Prg, run_id: bytes, delta: Blocks, count: int) -> Blocks:
    secret_bits = np.unpackbits(delta.view(np.uint8), bitorder="little")[1:]
    keys = base_ot.receive_keys(channel, rng, run_id, secret_bits.tolist())
    rows = _stretch(keys, count)
    masked_choices = channel.receive_array("iknp rows", rows.shape, np.uint64)
    rows ^= masked_choices * secret_bits[:, None]
    return _columns(np.vstack([np.zeros_like(rows[0]), rows]))[:count]


def receive_cots(channel: Channel, rng: Prg, run_id: bytes, count: int) -> Blocks:
    pairs = base_ot.send_keys(channel, rng, run_id, BASE_OTS)
    rows = _stretch([zero for zero, _ in pairs], count)
    masks = _stretch([one for _, one in pairs], count)
    choices = rng.words(rows.shape[1])
    channel.send_array("iknp rows", rows ^ masks ^ choices)
    return _columns(np.vstack([choices, rows]))[:count]


def traffic(count: int) -> int:
    """The bytes that both sides send for `count` COTs."""
    return (BASE_OTS + 1) * base_ot.POINT_BYTES + BASE_OTS * 8 * -(-count // 64)


def _stretch(keys: list[bytes], bits: int) -> Words:
    rows = np.empty((len(keys), -(-bits // 64)), np.uint64)
    for key, row in zip(keys, rows, strict=True):
        Prg(key).fill(row)
    return rows


def _columns(rows: Words) -> Blocks:
    """Transpose a matrix of 128 rows of bits, which is overwritten, in squares of 64 by 64."""
    for step in (32, 16, 8, 4, 2, 1):
        low_bits = np.uint64((2**64 - 1) // (2**step + 1))
        pairs = rows.reshape(-1, 2, step, rows.shape[1])
        upper, lower = pairs[:, 0], pairs[:, 1]
        difference = ((upper >> np.uint64(step)) ^ lower) & low_bits
        lower ^= difference
        upper ^= difference << np.uint64(step)
    return np.ascontiguousarray(rows.reshape(2, 64, -1).T).reshape(-1, 2)
