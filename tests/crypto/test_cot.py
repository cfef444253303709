import numpy as np
import pytest

from psa.crypto import cot, ferret
from psa.crypto.lpn import B9
from psa.kernels import ot
from tests.parties import channel_pair, run_together, seeded

BASE = B9.k + B9.t * B9.h


def streams(counts):
    """Delta, what each side takes, and the bytes between them."""
    ends = channel_pair()

    def send():
        stream = cot.CotSender(ends[0], seeded(1), b"run", sum(counts))
        return stream.delta, np.concatenate([stream.take(count) for count in counts])

    def receive():
        stream = cot.CotReceiver(ends[1], seeded(2), b"run", sum(counts))
        return np.concatenate([stream.take(count) for count in counts])

    (delta, sent), received = run_together(send, receive, channels=ends)
    return delta, sent, received, sum(end.bytes_received for end in ends)


@pytest.mark.parametrize(
    "counts",
    [[0], [1], [63, 0, 2], [60_000], [70_001], [5, B9.outputs - 5], [7, 900_000, B9.outputs]],
    ids=str,
)
def test_the_blocks_differ_by_a_random_choice_times_delta(counts):
    delta, sent, received, traffic = streams(counts)
    total, choices = sum(counts), received[:, :1] & 1
    assert sent.shape == (total, 2)
    assert delta[0, 0] & 1
    assert not (sent[:, 0] & 1).any()
    assert np.array_equal(received, sent ^ choices * delta)
    assert abs(choices.sum() - total / 2) <= 3 * total**0.5
    assert np.diff(np.sort(sent[:, 1])).all()
    assert traffic == pytest.approx(cot.traffic(total), rel=0.02)


def test_ferret_takes_over_where_it_sends_less():
    assert cot.traffic(60_000) > 15 * 60_000
    assert cot.traffic(20_000_000) < 3.1 * 20_000_000 / 8


def test_no_cot_and_no_column_serves_twice(monkeypatch):
    secrets, level_cots, trees = [], [], []
    expand = ferret.Sender._expand

    def watched(self, secret, first_tree, cots, out):
        if first_tree % B9.t == 0:
            secrets.append(secret.copy())
        level_cots.append(cots.copy())
        trees.extend(range(first_tree, first_tree + len(out) // B9.leaves))
        expand(self, secret, first_tree, cots, out)

    monkeypatch.setattr(ferret.Sender, "_expand", watched)
    _, sent, _, _ = streams([2 * B9.outputs])
    assert len(secrets) == 3
    assert len(set(trees)) == len(trees)
    assert np.diff(np.sort(np.concatenate([sent, *secrets, *level_cots])[:, 1])).all()


@pytest.mark.parametrize("rounds", [1, 2, 3, 200])
@pytest.mark.parametrize("more", [-1, 0, 1])
def test_rounds_give_enough_and_none_is_too_long(rounds, more):
    total = rounds * (B9.outputs - BASE) + BASE + more
    trees = ferret._trees_by_round(total)
    assert max(trees) <= B9.t
    assert 0 <= sum(trees) * B9.leaves - (len(trees) - 1) * BASE - total < B9.leaves


def test_a_stream_gives_no_more_than_its_total():
    stream = cot.CotSender(channel_pair()[0], seeded(1), b"run", 0)
    with pytest.raises(ValueError, match="0 are left"):
        stream.take(1)


def test_the_lpn_set_is_the_published_one():
    assert (B9.k, B9.t, B9.outputs) == (2**16, 2400, 1_228_800)
    assert (B9.k, B9.h, 10) == (ot.SECRET_BLOCKS, ot.HEIGHT, ot.WEIGHT)
