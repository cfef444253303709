"""A permutation correlation from an oblivious switching network: the offline half of the OSN.

The sender starts with random rows a and the receiver with zeros. Each switch of a Benes network,
set by the receiver's rho, turns shares of its inputs into fresh shares of its outputs, at the cost
of one OT and one message of a row's length. At the end the two hold b and c, with b + c = a[rho].

For each run of switches:

    receiver -> sender   flips: the switches' settings ^ the COTs' random choices
    sender -> receiver   one row for each switch

docs/osn.md says where this departs from the paper.
"""

from collections import deque
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from psa.arrays import Blocks, Bytes, Indices, Sharing, Words
from psa.crypto import cot
from psa.crypto.prg import Prg, derive_key
from psa.kernels.switches import Run, Wires, low_bits
from psa.net.channel import PIECE_BYTES, WINDOW_BYTES, Channel
from psa.shuffle import benes
from psa.shuffle.correlation import ReceiverHalf, SenderHalf

_LEAD = WINDOW_BYTES // PIECE_BYTES
"""COTs and flips are made this many runs early: the window fills before a round trip is felt."""

T = TypeVar("T")


def send_network(
    channel: Channel, rng: Prg, run_id: bytes, rows: int, width: int, sharing: Sharing
) -> SenderHalf:
    a = rng.words(rows, width)
    wires = Wires(a.copy(), sharing, derive_key(run_id, "osn pads"))
    if rows > 1 and width:
        stream = cot.CotSender(channel, rng, run_id, benes.switch_count(rows))
        buffer = np.empty((_run_size(width), width), np.uint64)
        for run, cots in _early((run, stream.take(run.size)) for run in _runs(rows, width)):
            flips = channel.receive_array("osn flips", _bytes_for(run.size), np.uint8)
            message = buffer[: run.size]
            wires.send(run, cots, stream.delta, flips, message)
            channel.send_array("osn rows", message)
    return SenderHalf(a, wires.rows)


def receive_network(
    channel: Channel, rng: Prg, run_id: bytes, rows: int, width: int, sharing: Sharing
) -> ReceiverHalf:
    rho = rng.permutation(rows)
    wires = Wires(np.zeros((rows, width), np.uint64), sharing, derive_key(run_id, "osn pads"))
    if rows > 1 and width:
        stream = cot.CotReceiver(channel, rng, run_id, benes.switch_count(rows))
        for run, cots, crossed in _early(_choose(channel, stream, rho, width)):
            wires.receive(run, cots, crossed, _receive_rows(channel, run.size, width))
    return ReceiverHalf(rho, wires.rows)


def network_bytes(rows: int, width: int) -> int:
    """What both sides send, less the framing."""
    switches = benes.switch_count(rows) if width else 0
    return cot.traffic(switches) + _bytes_for(switches) + switches * width * 8


def _choose(
    channel: Channel, stream: cot.CotReceiver, rho: Indices, width: int
) -> Iterator[tuple[Run, Blocks, Bytes]]:
    """Turn each run's random choices into its switches' settings."""
    settings = benes.route(rho)
    for run in _runs(len(rho), width):
        if run.first == 0:
            layer = next(settings)
        crossed = layer[run.first // 8 : _bytes_for(run.first + run.size)]
        cots = stream.take(run.size)
        channel.send_array("osn flips", crossed ^ low_bits(cots))
        yield run, cots, crossed


def _receive_rows(channel: Channel, count: int, width: int) -> Words:
    """Rows that come in one piece, as all but the very widest do, are used where they lie."""
    size = count * width * 8
    if size > PIECE_BYTES:
        return channel.receive_array("osn rows", (count, width), np.uint64)
    return np.frombuffer(channel.receive_view("osn rows", size), np.uint64).reshape(count, width)


def _runs(rows: int, width: int) -> Iterator[Run]:
    most, number = _run_size(width), 0
    for stride, switches in benes.layers(rows):
        for first in range(0, switches, most):
            yield Run(stride, first, min(most, switches - first), number + first)
        number += switches


def _run_size(width: int) -> int:
    """As many switches as fill one piece, with rows or with COTs, in whole bytes of settings."""
    return max(PIECE_BYTES // (8 * max(width, 2)) // 8, 1) * 8


def _early(items: Iterator[T]) -> Iterator[T]:
    """Yield the items in order, each after the `_LEAD` that follow it have been made."""
    made: deque[T] = deque()
    for item in items:
        made.append(item)
        if len(made) > _LEAD:
            yield made.popleft()
    yield from made


def _bytes_for(bits: int) -> int:
    return -(-bits // 8)
