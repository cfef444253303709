import numpy as np

from psa.kernels.aes import Aes


def test_the_vector_of_fips_197_in_any_shape():
    block = np.frombuffer(bytes.fromhex("00112233445566778899aabbccddeeff"), np.uint64)
    cipher = Aes(bytes(range(16)))
    for shape in [(1, 2), (3, 5, 2), (0, 2)]:
        encrypted = cipher.encrypt(np.broadcast_to(block, shape))
        assert encrypted.shape == shape
        assert encrypted.tobytes().hex() == "69c4e0d86a7b0430d8cdb78070b4c55a" * (
            encrypted.size // 2
        )
