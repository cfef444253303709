import numpy as np
import pytest

import psa.kernels
from psa.kernels.benes import route_level
from tests.parties import seeded

pytestmark = pytest.mark.skipif(not psa.kernels.use_c(), reason="the C kernels are not built")
LONG = 2**16 + 2
"""From here on, the C kernel walks many paths at once."""


def shuffled(networks, wires):
    rng = seeded(wires)
    return np.stack([rng.permutation(wires) for _ in range(networks)])


def in_blocks_of_six():
    return shuffled(1, 6).repeat(LONG // 6, axis=0) + np.arange(0, LONG, 6)[:, None]


CASES = {
    "one switch": lambda: shuffled(1, 2),
    "many small": lambda: shuffled(64, 6),
    "a few of middle size": lambda: shuffled(4, 1002),
    "long loops": lambda: shuffled(2, LONG),
    "a loop for each switch": lambda: np.arange(LONG)[None],
    "one loop, upwards": lambda: np.roll(np.arange(LONG), 1)[None],
    "one loop, downwards": lambda: np.roll(np.arange(LONG), -1)[None],
    "many short loops": lambda: in_blocks_of_six().reshape(1, -1),
}


@pytest.mark.parametrize("case", CASES)
def test_c_equals_numpy(monkeypatch, case):
    sources = CASES[case]().astype(np.uint32)
    from_c = route_level(sources)
    monkeypatch.setattr(psa.kernels, "_enabled", False)
    assert all(map(np.array_equal, from_c, route_level(sources)))


@pytest.mark.parametrize("row", [[0, 1, 2, 4], [0, 1, 2, 2**32 - 1], [0, 0, 2, 3], [3, 3, 3, 3]])
@pytest.mark.parametrize("before", [[], [[0, 1, 2, 3]]])
def test_c_refuses_what_is_no_permutation(before, row):
    with pytest.raises(ValueError, match="not a permutation"):
        route_level(np.array([*before, row], np.uint32))


def test_c_refuses_bad_lengths():
    good = {"sources": np.arange(4, dtype=np.uint32), "wires": 4, "halves": bytearray(16)}
    good |= {"entry": bytearray(1), "exit": bytearray(1), "scratch": bytearray(40)}
    psa.kernels._native.route_level(*good.values())
    faults = [{"wires": wires} for wires in (0, -4, 1, 3, 8)]
    faults += [{name: bytearray()} for name in good if name != "wires"]
    faults += [{"sources": np.zeros(17, np.uint8)[1:]}, {"sources": bytes(17)}]
    for fault in faults:
        with pytest.raises(ValueError):
            psa.kernels._native.route_level(*(good | fault).values())
