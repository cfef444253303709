"""Streams of random correlated OTs: the sender gets K, and the receiver K ^ choice * Delta.

The low bit of Delta is 1 and that of K is 0, so the low bit of the receiver's block is its choice.

The constructors talk to each other. After that only the sender's `take` sends and only the
receiver's `take` reads, so both must take the same counts at the same places among their messages.
"""

from collections.abc import Iterator

import numpy as np

from psa.arrays import Blocks
from psa.crypto import ferret, iknp
from psa.crypto.prg import Prg
from psa.net.channel import Channel


def traffic(total: int) -> int:
    """The bytes that both sides send for a stream of `total`."""
    return min(iknp.traffic(total), _ferret_traffic(total)) if total else 0


def _ferret_traffic(total: int) -> int:
    return iknp.traffic(ferret.base_cots(total)) + ferret.traffic(total)


def _ferret_pays(total: int) -> bool:
    return _ferret_traffic(total) < iknp.traffic(total)


class _Stream:
    def __init__(self, total: int) -> None:
        self._left = total
        self._ready: Blocks = np.empty((0, 2), np.uint64)
        self._batches: Iterator[Blocks] = iter(())

    def take(self, count: int) -> Blocks:
        """The next `count` blocks, which are the caller's to keep or to overwrite."""
        if not 0 <= count <= self._left:
            raise ValueError(f"{count} COTs were asked for, and {self._left} are left")
        self._left -= count
        parts = []
        while count > len(self._ready):
            if len(self._ready):
                parts.append(self._ready)
                count -= len(self._ready)
            self._ready = next(self._batches)
        last, self._ready = self._ready[:count], self._ready[count:]
        return np.concatenate([*parts, last]) if parts else last


class CotSender(_Stream):
    def __init__(self, channel: Channel, rng: Prg, run_id: bytes, total: int) -> None:
        super().__init__(total)
        self.delta: Blocks = rng.words(1, 2)
        self.delta[0, 0] |= np.uint64(1)
        if _ferret_pays(total):
            base = iknp.send_cots(channel, rng, run_id, self.delta, ferret.base_cots(total))
            self._batches = ferret.Sender(channel, rng, run_id, self.delta).stream(base, total)
        elif total:
            self._ready = iknp.send_cots(channel, rng, run_id, self.delta, total)


class CotReceiver(_Stream):
    def __init__(self, channel: Channel, rng: Prg, run_id: bytes, total: int) -> None:
        super().__init__(total)
        if _ferret_pays(total):
            base = iknp.receive_cots(channel, rng, run_id, ferret.base_cots(total))
            self._batches = ferret.Receiver(channel, run_id).stream(base, total)
        elif total:
            self._ready = iknp.receive_cots(channel, rng, run_id, total)
