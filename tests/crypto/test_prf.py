import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC
from hypothesis import given
from hypothesis import strategies as st

from psa.arrays import Strings
from psa.crypto.prf import cmac, tweaked_hash
from tests.parties import seeded

pytestmark = pytest.mark.usefixtures("kernels")


def column(items):
    offsets = np.cumsum([0, *map(len, items)], dtype=np.int64)
    return Strings(np.frombuffer(b"".join(items), np.uint8), offsets)


def assert_standard(key, items):
    tags = cmac(key, column(items))
    assert tags.shape == (len(items), 2)
    for item, tag in zip(items, tags, strict=True):
        mac = CMAC(algorithms.AES128(key))
        mac.update(item)
        assert tag.tobytes() == mac.finalize()


def test_the_vectors_of_rfc_4493():
    key = bytes.fromhex("2b7e151628aed2a6abf7158809cf4f3c")
    message = bytes.fromhex(
        "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51"
        "30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710"
    )
    tags = cmac(key, column([message[:size] for size in (0, 16, 40, 64)]))
    assert [tag.tobytes().hex() for tag in tags] == [
        "bb1d6929e95937287fa37d129b756746",
        "070a16b46b4d4144f79bdd9dd04a287c",
        "dfa66747de9ae63030ca32611497c827",
        "51f0bebf7e3b9d92fc49741779363cfe",
    ]


@given(st.binary(min_size=16, max_size=16), st.lists(st.binary(max_size=70), max_size=20))
def test_any_column_under_any_key(key, items):
    assert_standard(key, items)


@pytest.mark.parametrize("items", [[], [b""], [b"", b""], [b"x" * 2000]], ids=len)
def test_columns_with_no_short_bytes(items):
    assert_standard(seeded(1).key(), items)


def test_every_short_length_beside_long_strings():
    rng = seeded(2)
    sizes = [*range(100), 1023, 1024, 1025, 1 << 24, *range(20)]
    assert_standard(rng.key(), [rng.read(size) for size in sizes])


def test_more_strings_than_one_batch():
    assert_standard(seeded(3).key(), [b"%d@mail.example" % row for row in range(8200)])


def test_a_slice_of_a_column():
    key, whole = seeded(4).key(), column([b"one", b"two", b"three", b"four"])
    assert np.array_equal(cmac(key, Strings(whole.data, whole.offsets[1:4])), cmac(key, whole)[1:3])


@pytest.mark.parametrize("offsets", [[-1, 2], [0, 5], [0, 3, 2], [0, 1 << 62, 4]])
def test_offsets_outside_the_data_are_refused(offsets):
    with pytest.raises(ValueError, match="offsets"):
        cmac(bytes(16), Strings(np.zeros(4, np.uint8), np.array(offsets)))


def test_the_tweaked_hash_follows_its_formula():
    rng = seeded(5)
    key, blocks, tweaks = rng.key(), rng.words(8200, 2), rng.words(8200, 2)

    def permute(array):
        encryptor = Cipher(algorithms.AES128(key), modes.ECB()).encryptor()
        return np.frombuffer(encryptor.update(array.tobytes()), np.uint64).reshape(-1, 2)

    expected = permute(permute(blocks) ^ tweaks) ^ permute(blocks)
    assert np.array_equal(tweaked_hash(key, blocks, tweaks), expected)
