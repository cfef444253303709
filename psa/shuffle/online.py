"""The online step: from a permutation correlation to shares of U[pi] (the paper's modified OSN).

The sender holds rows U and the receiver holds indices pi. With B + C = A[rho], the sender sends
M = U - A, the receiver sends k = inverse(rho)[pi], and their shares are

    B[k] + T    and    M[pi] + C[k] - T.

T is fresh for each row of the result, so a row that is picked twice gets unrelated shares, and
whoever dealt the correlation can make nothing of either share. A correlation may have more rows
and wider rows than U. It must never be used again.
"""

import numpy as np

from psa.arrays import Indices, Sharing, Words, minus, plus, take_rows
from psa.crypto.prg import KEY_BYTES, Prg
from psa.net.channel import Channel
from psa.shuffle.correlation import ReceiverHalf, SenderHalf


def share_as_sender(
    channel: Channel, half: SenderHalf, rows: Words, count: int, sharing: Sharing
) -> Words:
    total, width = rows.shape
    channel.send_array("masked rows", minus(sharing)(rows, half.a[:total, :width]))
    blinding = Prg(channel.receive_bytes("blinding seed", KEY_BYTES))
    picks = channel.receive_indices("picks", count, len(half.b))
    share = blinding.words(count, width)
    plus(sharing)(share, take_rows(half.b[:, :width], picks), out=share)
    return share


def share_as_receiver(
    channel: Channel,
    rng: Prg,
    half: ReceiverHalf,
    shape: tuple[int, int],
    wanted: Indices,
    sharing: Sharing,
) -> Words:
    count, width = len(wanted), shape[1]
    assert width, "a correlation with no columns has no secret permutation"
    inverse = np.empty_like(half.rho)
    inverse[half.rho] = np.arange(len(inverse), dtype=np.uint32)
    picks, seed = inverse.take(wanted), rng.key()
    share = Prg(seed).words(count, width)
    minus(sharing)(take_rows(half.c[:, :width], picks), share, out=share)

    masked = channel.receive_array("masked rows", shape, np.uint64)
    channel.send("blinding seed", seed)
    channel.send_array("picks", picks)
    plus(sharing)(share, take_rows(masked, wanted), out=share)
    return share
