import numpy as np
import pytest

import psa.kernels
from psa.arrays import Strings
from psa.kernels.cmac import cmac
from tests.parties import seeded

pytestmark = pytest.mark.skipif(not psa.kernels.use_c_aes(), reason="the C kernel cannot run here")


@pytest.mark.parametrize("last", [0, 1, 15, 16, 17, 32])
def test_c_equals_numpy_up_to_the_end_of_the_data(monkeypatch, last):
    rng = seeded(last)
    offsets = np.cumsum([0, *range(50), 1500, 3, last])
    strings = Strings(np.frombuffer(rng.read(offsets[-1]), np.uint8).copy(), offsets)
    key = rng.key()
    from_c = cmac(key, strings)
    monkeypatch.setattr(psa.kernels, "_enabled", False)
    assert np.array_equal(cmac(key, strings), from_c)


@pytest.mark.parametrize(
    ("key", "endings", "offsets", "tags"),
    [
        (15, 544, [0, 4], 16),
        (16, 512, [0, 4], 16),
        (16, 544, [0, 4], 24),
        (16, 544, [0, 4], 32),
        (16, 544, [], 0),
        (16, 544, [0, 5], 16),
        (16, 544, [-1, 4], 16),
        (16, 544, [0, 9, 4], 32),
    ],
)
def test_c_refuses_bad_lengths(key, endings, offsets, tags):
    offsets = np.array(offsets, np.int64)
    with pytest.raises(ValueError):
        psa.kernels._native.cmac(bytes(key), bytes(endings), bytes(4), offsets, bytearray(tags))
