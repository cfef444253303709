"""One level of the looping algorithm, for every subnetwork of that level at once.

A subnetwork has an entry layer, an even and an odd half, and an exit layer. The two wires of a
switch must use different halves. That rule ties the switches into loops, each with two solutions;
we take the one that leaves the loop's last exit switch straight.
"""

import numpy as np

from psa import kernels
from psa.arrays import Bytes, Indices

_BATCH_WIRES = 1 << 15


def route_level(sources: Indices) -> tuple[Bytes, Bytes, Indices]:
    """Set the outer layers so that output j of subnetwork r carries its input `sources[r, j]`.

    Returns the entry and the exit layer as packed bits, 1 for crossed, with switch k of subnetwork
    r at bit `k * len(sources) + r`; and the sources of all even halves, then of all odd halves.
    """
    networks, wires = sources.shape
    halves = np.empty((2 * networks, wires // 2), np.uint32)
    if kernels.use_c():
        entry_bits, exit_bits = np.empty((2, -(-sources.size // 16)), np.uint8)
        scratch = np.empty(wires // 2 * 5, np.uint32)
        kernels._native.route_level(sources, wires, halves, entry_bits, exit_bits, scratch)
        return entry_bits, exit_bits, halves

    entries, exits = np.empty((2, networks, wires // 2), np.uint8)
    step = max(1, _BATCH_WIRES // wires)
    for start in range(0, networks, step):
        batch = slice(start, start + step)
        source = sources[batch]
        exits[batch] = crossed = _crossed_exits(source)
        even = np.where(crossed, source[:, 1::2], source[:, ::2])
        odd = even ^ source[:, 1::2] ^ source[:, ::2]
        np.put_along_axis(entries[batch], even >> 1, even & 1, axis=1)
        halves[:networks][batch] = even >> 1
        halves[networks:][batch] = odd >> 1
    return _packed(entries), _packed(exits), halves


def _packed(settings: Bytes) -> Bytes:
    return np.packbits(settings.T, bitorder="little")


def _crossed_exits(sources: Indices) -> Bytes:
    """Follow all loops at once, by pointer doubling."""
    networks, wires = sources.shape
    outputs = np.arange(sources.size)
    inputs = (sources + outputs[::wires, None]).reshape(-1)
    output_of = np.empty_like(outputs)
    output_of[inputs] = outputs
    # An output and the one `ahead` of it use the same half: the even one if the last such is even.
    ahead = output_of[inputs ^ 1] ^ 1
    last = outputs.astype(np.uint32)
    for _ in range((wires // 2 - 1).bit_length()):
        np.maximum(last, last.take(ahead), out=last)
        ahead = ahead.take(ahead)
    return (last[::2] & 1).astype(np.uint8).reshape(networks, -1)
