"""Streams of random correlated OTs."""

import numpy as np

from psa.arrays import Blocks
from psa.crypto import iknp
from psa.crypto.prg import Prg
from psa.net.channel import Channel


class _Stream:
    _ready: Blocks

    def take(self, count: int) -> Blocks:
        taken, self._ready = self._ready[:count], self._ready[count:]
        return taken


class CotSender(_Stream):
    def __init__(self, channel: Channel, rng: Prg, run_id: bytes, total: int) -> None:
        self.delta: Blocks = rng.words(1, 2)
        self.delta[0, 0] |= np.uint64(1)
        self._ready = iknp.send_cots(channel, rng, run_id, self.delta, total)


class CotReceiver(_Stream):
    def __init__(self, channel: Channel, rng: Prg, run_id: bytes, total: int) -> None:
        self._ready = iknp.receive_cots(channel, rng, run_id, total)
