"""AES-128 as a permutation of blocks, for the numpy kernels."""

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from psa.arrays import Blocks

BATCH_BLOCKS = 1 << 13
"""A loop that works on this many blocks at a time keeps its temporaries in the L2 cache."""


class Aes:
    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES128(key), modes.ECB()).encryptor()

    def encrypt(self, blocks: Blocks) -> Blocks:
        """Encrypt every pair of words, in an array of any shape."""
        # `update_into` wants room for one block more than it writes.
        out = np.empty(blocks.size + 2, np.uint64)
        plain = np.ascontiguousarray(blocks).reshape(-1)
        self._cipher.update_into(plain.view(np.uint8).data, out.view(np.uint8).data)
        return out[:-2].reshape(blocks.shape)
