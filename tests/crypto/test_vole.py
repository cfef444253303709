import numpy as np
import pytest

import psa.kernels
from psa.crypto import vole
from psa.crypto.lpn import B9
from psa.crypto.prf import tweaked_hash
from psa.kernels import field
from tests.parties import channel_pair, run_together, seeded

RUN_ID = bytes(range(32))
ONE = np.array([[1, 0]], np.uint64)

needs_c = pytest.mark.skipif(not psa.kernels.use_c_aes(), reason="too slow without the C kernels")


def times(elements, factor):
    products = np.zeros_like(elements)
    field.add_multiples(products, np.ascontiguousarray(elements), factor)
    return products


def distinct(blocks):
    words = np.sort(blocks[..., 0], axis=None)
    return len(words) - np.count_nonzero(words[1:] == words[:-1])


def check_vole(count):
    to_receiver, to_sender = channel_pair()
    (delta, b), (a, c) = run_together(
        lambda: vole.send(to_receiver, seeded(1), RUN_ID, count),
        lambda: vole.receive(to_sender, seeded(2), RUN_ID, count),
        channels=[to_receiver],
    )
    assert a.shape == b.shape == c.shape == (count, 2)
    assert np.array_equal(c, times(a, delta) ^ b)
    assert distinct(a) == distinct(b) == count
    sent = to_sender.bytes_received + to_receiver.bytes_received
    assert 0 <= sent - vole.traffic(count) <= sent // 100 + 100


@pytest.mark.parametrize("count", [0, 1, 129])
def test_the_relation_holds_straight_from_cots(kernels, count):
    check_vole(count)


@needs_c
@pytest.mark.parametrize("count", [vole.BASE_ENTRIES, vole.BASE_ENTRIES + 1])
def test_the_relation_holds_on_either_side_of_the_switch_to_lpn(count):
    assert bool(vole._trees_by_round(count)) == (count > vole.BASE_ENTRIES)
    check_vole(count)


@needs_c
def test_a_second_round_spends_entries_that_are_not_handed_out(monkeypatch):
    bases, expand = [], vole._Receiver._expand

    def spy(self, base, first_tree, out):
        bases.append((base.copy(), first_tree, out))
        expand(self, base, first_tree, out)

    monkeypatch.setattr(vole._Receiver, "_expand", spy)
    check_vole(B9.outputs + 1)
    (first, first_tree, entries), (second, second_tree, _) = bases
    assert (first_tree, second_tree) == (0, B9.t)
    a = np.concatenate([first[1], second[1], entries[1, : B9.outputs + 1]])
    assert distinct(a) == len(a)


def test_the_rounds_give_enough_and_never_too_many_samples():
    kept = B9.outputs - vole.BASE_ENTRIES
    for count in [B9.outputs, B9.outputs + 1, B9.outputs + kept, B9.outputs + kept + 1, 10**8]:
        *whole, last = vole._trees_by_round(count)
        assert set(whole) <= {B9.t} and last <= B9.t
        assert 0 <= len(whole) * kept + last * B9.leaves - count < B9.leaves


def test_the_kernels_matrix_is_that_of_the_lpn_set():
    assert (B9.k, 10) == (field.COLUMNS, field.WEIGHT)


class NoiseRun:
    """One step of noise on four trees: the receiver's view, and what the sender holds."""

    def __init__(self):
        def side(kind, channel, seed):
            party = kind(channel, seeded(seed), RUN_ID, 5)
            base = party._from_cots(4)
            return party, base, party._noise(base, 0)

        to_receiver, to_sender = channel_pair(record=True)
        (sender, _, (self.b,)), (_, self.base, (self.c, self.a)) = run_together(
            lambda: side(vole._Sender, to_receiver, 1),
            lambda: side(vole._Receiver, to_sender, 2),
            channels=[to_receiver],
        )
        self.delta = sender.cots.delta
        corrections = dict(to_sender.messages())["vole corrections"]
        self.corrections = np.frombuffer(corrections, np.uint64).reshape(-1, 2)
        assert np.array_equal(self.c, times(self.a, self.delta) ^ self.b)

    def receiver_solves_for_delta(self):
        """Bare leaves sum to Delta + 1, so that correction + c + 1 = (a + 1) * Delta."""
        c, a = self.base[:, :1]
        inverse, square = ONE, a ^ ONE
        for _ in range(127):
            square = times(square, square)
            inverse = times(inverse, square)
        return np.array_equal(times(self.corrections[:1] ^ c ^ ONE, inverse), self.delta)


def test_each_tree_has_one_noisy_position(kernels):
    run = NoiseRun()
    noisy = np.flatnonzero(run.a.any(axis=1))
    assert list(noisy // B9.leaves) == [0, 1, 2, 3]
    assert len(set(noisy % B9.leaves)) > 1
    assert np.array_equal(run.a[noisy], run.base[1])


@pytest.mark.parametrize("sprung", [False, True])
def test_only_unhashed_leaves_give_delta_away(monkeypatch, sprung):
    if sprung:
        monkeypatch.setattr(vole, "tweaked_hash", lambda key, leaves, tweaks: leaves)
    assert NoiseRun().receiver_solves_for_delta() == sprung


@pytest.mark.parametrize("sprung", [False, True])
def test_each_leaf_has_its_own_tweak(monkeypatch, sprung):
    if sprung:
        monkeypatch.setattr(vole, "tweaked_hash", lambda key, x, i: tweaked_hash(key, x, 0 * i))
    sender = vole._Sender(channel_pair()[0], seeded(1), RUN_ID, 0)
    equal_leaves = np.ones((2 * B9.leaves, 2), np.uint64)
    hashes = np.stack([sender._hash_leaves(equal_leaves, tree) for tree in (0, 2, B9.t)])
    assert (distinct(hashes) == 3 * len(equal_leaves)) != sprung


def bit_planes_stay_apart():
    """Entries of 0 and 1 split the instance into 128 binary ones, with their noise in one place.

    Then a secret that lies in one plane gives outputs in that plane, where they should be uniform.
    """
    receiver = vole._Receiver(channel_pair()[0], seeded(1), RUN_ID, 0)
    receiver._noise = lambda base, first_tree: np.zeros((2, B9.leaves, 2), np.uint64)
    out = np.empty((2, B9.leaves, 2), np.uint64)
    receiver._expand(np.tile(ONE, (2, B9.k + 1, 1)), 0, out)
    ones = np.unpackbits(out[1].view(np.uint8), axis=1).mean(axis=0)
    return distinct(out[1]) < B9.leaves or bool((abs(ones - 0.5) > 0.1).any())


def test_the_matrix_holds_whole_field_elements(kernels):
    assert not bit_planes_stay_apart()


def test_a_matrix_of_zeros_and_ones_is_caught(monkeypatch):
    def binary_rows(aes, first, count, rows=field._matrix_rows):
        columns, factors = rows(aes, first, count)
        return columns, factors & ONE

    monkeypatch.setattr(psa.kernels, "_enabled", False)
    monkeypatch.setattr(field, "_matrix_rows", binary_rows)
    assert bit_planes_stay_apart()
