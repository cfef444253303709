import pytest
from nacl import bindings as sodium

from psa.crypto import base_ot
from psa.errors import PeerError
from tests.parties import channel_pair, run_pair, seeded

GENERATOR = bytes.fromhex("58" + "66" * 31)
FIELD = 2**255 - 19
ORDER_TWO = (FIELD - 1).to_bytes(32, "little")
INVALID = {
    "the identity": (1).to_bytes(32, "little"),
    "order two": ORDER_TWO,
    "order four": bytes(32),
    "off the curve": (2).to_bytes(32, "little"),
    "not canonical": (FIELD + 3).to_bytes(32, "little"),
    "outside the subgroup": sodium.crypto_core_ed25519_add(GENERATOR, ORDER_TWO),
}


def transfer(choices, sender_run=b"run", receiver_run=b"run"):
    return run_pair(
        lambda channel: base_ot.send_keys(channel, seeded(1), sender_run, len(choices)),
        lambda channel: base_ot.receive_keys(channel, seeded(2), receiver_run, choices),
    )


def test_the_receiver_gets_the_key_it_chose():
    choices = [0, 1, 1, 0, 0, 0, 1, 1]
    pairs, keys = transfer(choices)
    assert keys == [pair[choice] for pair, choice in zip(pairs, choices, strict=True)]
    assert len({key for pair in pairs for key in pair}) == 2 * len(choices)


def test_keys_are_bound_to_the_run():
    [pair], [key] = transfer([1], receiver_run=b"another run")
    assert key not in pair


def test_one_answer_sent_twice_gives_unrelated_keys():
    sender, receiver = channel_pair()
    receiver.send("ot answers", GENERATOR * 2)
    first, second = base_ot.send_keys(sender, seeded(1), b"run", 2)
    assert len({*first, *second}) == 4


@pytest.mark.parametrize("point", INVALID.values(), ids=INVALID)
def test_the_sender_refuses_an_invalid_point(point):
    sender, receiver = channel_pair()
    receiver.send("ot answers", GENERATOR + point)
    with pytest.raises(PeerError, match="invalid curve point"):
        base_ot.send_keys(sender, seeded(1), b"run", 2)


@pytest.mark.parametrize("point", INVALID.values(), ids=INVALID)
def test_the_receiver_refuses_an_invalid_point_before_it_answers(point):
    sender, receiver = channel_pair()
    sender.send("ot offer", point)
    with pytest.raises(PeerError, match="invalid curve point"):
        base_ot.receive_keys(receiver, seeded(1), b"run", [0, 1])
    receiver.send("nothing before this")
    sender.expect("nothing before this")
