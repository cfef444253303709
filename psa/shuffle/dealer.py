"""A permutation correlation at linear cost, dealt by the owner who is not its sender.

A and B come from a seed that the two owners share, and rho from a seed that the dealer gives the
server, with C = A[rho] - B. The dealer knows all of it, so it must see nothing of the online step.
"""

import numpy as np

from psa.arrays import Sharing, minus, take_rows
from psa.crypto.prg import KEY_BYTES, Prg
from psa.net.channel import Channel
from psa.shuffle.correlation import ReceiverHalf, SenderHalf


def dealt_sender_half(shared: Prg, rows: int, width: int) -> SenderHalf:
    return SenderHalf(shared.words(rows, width), shared.words(rows, width))


def deal(server: Channel, rng: Prg, shared: Prg, rows: int, width: int, sharing: Sharing) -> None:
    seed = rng.key()
    server.send("permutation seed", seed)
    half = dealt_sender_half(shared, rows, width)
    c = take_rows(half.a, Prg(seed).permutation(rows))
    server.send_array("dealt rows", minus(sharing)(c, half.b, out=c))


def receive_dealt(dealer: Channel, rows: int, width: int) -> ReceiverHalf:
    rho = Prg(dealer.receive_bytes("permutation seed", KEY_BYTES)).permutation(rows)
    return ReceiverHalf(rho, dealer.receive_array("dealt rows", (rows, width), np.uint64))
