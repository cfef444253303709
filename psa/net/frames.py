"""What one ZeroMQ message holds: the msgpack value `[number, lane, body]`."""

from typing import NamedTuple

import msgpack

from psa.net.channel import nonsense

CONTROL, MAIN, RELAY = LANES = range(3)
"""CONTROL keeps the link alive. MAIN is for the link's other end, RELAY for the other owner."""


class Frame(NamedTuple):
    number: int
    """Counts from 0 in each direction, so that a loss or a silent reconnection shows."""
    lane: int
    body: bytes


def encode(frame: Frame) -> bytes:
    encoded: bytes = msgpack.packb(frame)
    return encoded


def decode(data: bytes | memoryview, sender: str) -> Frame:
    try:
        value = msgpack.unpackb(data, max_array_len=3, max_map_len=0, max_str_len=0, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise nonsense(sender, "a truncated or malformed frame") from None
    match value:
        case [int(number), int(lane), bytes(body)] if lane in LANES:
            return Frame(number, lane, body)
    raise nonsense(sender, "a frame of the wrong shape")
