"""What one ZeroMQ message holds: the msgpack value `[number, lane, body]`.

Its integers always take their full width, so the body lies at a fixed place and needs no copy.
"""

import struct
from typing import NamedTuple

from psa.net.channel import BINARY, Message, nonsense

CONTROL, MAIN, RELAY = LANES = range(3)
"""CONTROL keeps the link alive. MAIN is for the link's other end, RELAY for the other owner."""

_HEAD = struct.Struct(">2sQBcI")
_ARRAY_OF_3_THEN_UINT64 = b"\x93\xcf"


class Frame(NamedTuple):
    number: int
    """Counts from 0 in each direction, so that a loss or a silent reconnection shows."""
    lane: int
    body: Message


def encode(frame: Frame) -> bytes:
    number, lane, body = frame
    return _HEAD.pack(_ARRAY_OF_3_THEN_UINT64, number, lane, BINARY, len(body)) + body


def decode(data: Message, sender: str) -> Frame:
    if len(data) < _HEAD.size:
        raise nonsense(sender, "a truncated frame")
    opening, number, lane, kind, size = _HEAD.unpack_from(data)
    if opening != _ARRAY_OF_3_THEN_UINT64 or lane not in LANES or kind != BINARY:
        raise nonsense(sender, "a frame of the wrong shape")
    if len(data) != _HEAD.size + size:
        raise nonsense(sender, "a truncated or overlong frame")
    return Frame(number, lane, data[_HEAD.size :])
