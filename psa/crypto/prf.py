"""Keyed functions over whole columns: a PRF of strings, and a hash of blocks.

`cmac` is AES-128-CMAC (RFC 4493), a PRF on strings of any length, so no two IDs collide but by
chance. It is not a hash: whoever knows the key can build collisions, so the IDs must be fixed
before the key is drawn.
"""

import numpy as np

from psa.arrays import Blocks
from psa.kernels.aes import BATCH_BLOCKS, Aes
from psa.kernels.cmac import cmac

__all__ = ["cmac", "tweaked_hash"]


def tweaked_hash(key: bytes, blocks: Blocks, tweaks: Blocks) -> Blocks:
    """P(P(x) ^ tweak) ^ P(x), where P is AES under a public key (Guo, Katz, Wang and Yu, 2020).

    With distinct tweaks the results look independent, even if the blocks are related by a secret.
    """
    aes, hashes = Aes(key), np.empty_like(blocks)
    for first in range(0, len(blocks), BATCH_BLOCKS):
        batch = slice(first, first + BATCH_BLOCKS)
        inner = aes.encrypt(blocks[batch])
        np.bitwise_xor(aes.encrypt(inner ^ tweaks[batch]), inner, out=hashes[batch])
    return hashes
