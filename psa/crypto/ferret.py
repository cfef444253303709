"""Correlated OT from LPN: Ferret (Yang, Weng, Lan, Zhang and Wang, 2020), semi-honest.

A round spends k COTs as its secret and h on each of t trees, and yields t * 2^h. Its first
k + t * h outputs are kept for the next round, and never handed out.

Each tree's noisy position is spelt by the choice bits of its h COTs, which are random already. So
the receiver sends nothing, and no round waits for a reply. Trees are grown only when their outputs
are due; a round that stops early shows fewer LPN samples than a whole one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from psa.arrays import Blocks
from psa.crypto.lpn import B9 as LPN
from psa.crypto.prg import Prg, derive_key
from psa.kernels.ot import Expander, room_for_secret
from psa.net.channel import Channel

_BASE_COTS = LPN.k + LPN.t * LPN.h
_BATCH_TREES = 800
"""Enough to repay loading the secret into the cache, and to hold the next round's base."""


def base_cots(total: int) -> int:
    """How many COTs it takes to start a stream of `total`."""
    return LPN.k + _trees_by_round(total)[0] * LPN.h


def traffic(total: int) -> int:
    """The bytes that a stream of `total` sends, once it has started."""
    return sum(_trees_by_round(total)) * LPN.h * 16


def _trees_by_round(total: int) -> list[int]:
    full_rounds = max(0, (total - _BASE_COTS - 1) // (LPN.outputs - _BASE_COTS))
    rest = total - full_rounds * (LPN.outputs - _BASE_COTS)
    return [LPN.t] * full_rounds + [-(-rest // LPN.leaves)]


class _Side(ABC):
    def __init__(self, channel: Channel, run_id: bytes) -> None:
        self._channel = channel
        self._expander = Expander(
            derive_key(run_id, "ferret tree"), derive_key(run_id, "ferret matrix")
        )

    def stream(self, base: Blocks, total: int) -> Iterator[Blocks]:
        """Turn `base_cots(total)` COTs into batches of at least `total` in all."""
        rounds, secret = _trees_by_round(total), room_for_secret()
        for number, trees in enumerate(rounds):
            secret[:], level_cots = base[: LPN.k], base[LPN.k :].copy()
            for start in range(0, trees, _BATCH_TREES):
                stop = min(start + _BATCH_TREES, trees)
                out = np.empty(((stop - start) * LPN.leaves, 2), np.uint64)
                cots = level_cots[start * LPN.h : stop * LPN.h]
                self._expand(secret, number * LPN.t + start, cots, out)
                if start == 0 and number + 1 < len(rounds):
                    base, out = out[:_BASE_COTS], out[_BASE_COTS:]
                yield out

    @abstractmethod
    def _expand(self, secret: Blocks, first_tree: int, cots: Blocks, out: Blocks) -> None:
        """Fill `out` from one tree for every h of `cots`."""


class Sender(_Side):
    def __init__(self, channel: Channel, rng: Prg, run_id: bytes, delta: Blocks) -> None:
        super().__init__(channel, run_id)
        self._rng, self._delta = rng, delta

    def _expand(self, secret: Blocks, first_tree: int, cots: Blocks, out: Blocks) -> None:
        roots = self._rng.words(len(cots) // LPN.h, 2)
        sums = self._expander.send(secret, first_tree, self._delta, roots, out)
        self._channel.send_array("ferret sums", sums ^ cots)


class Receiver(_Side):
    def _expand(self, secret: Blocks, first_tree: int, cots: Blocks, out: Blocks) -> None:
        sums = self._channel.receive_array("ferret sums", cots.shape, np.uint64)
        self._expander.receive(secret, first_tree, cots, sums, out)
