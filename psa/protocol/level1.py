"""Level 1, the paper's single-blinded alignment: P1 learns the common IDs, P2 only their number.

1. An OPRF gives P1 the tags of its own IDs, and P2 the key.
2. P2 shuffles its rows, and sends their tags.
3. P1 pairs equal tags, and shuffles the pairs.
4. The two make shares of P2's rows in the order of the pairs.
5. P2's share of P1's rows comes from a seed, and P1 keeps the difference.
"""

import numpy as np

from psa.arrays import Indices, Strings, Words, minus, take_rows
from psa.crypto import oprf
from psa.crypto.prg import Prg
from psa.protocol import matching
from psa.protocol.handshake import Session
from psa.protocol.plan import AdmitJoin, BeginPhase, Plan
from psa.shuffle import online, osn, prepared
from psa.shuffle.prepared import Shelf


def run_p1(
    session: Session,
    rng: Prg,
    plan: Plan,
    ids: Strings,
    rows: Words,
    shelf: Shelf | None,
    begin: BeginPhase,
    admit: AdmitJoin,
) -> tuple[tuple[Words, Words], Indices]:
    """P1's shares of both owners' rows, and which of its own rows each row of the join holds."""
    peer, size = session.peer, plan.tag_bytes

    def admit_pairs(count: int) -> None:
        if count > plan.most_matches:
            raise peer.nonsense("repeated tags in a job that allows no repeats")
        admit(count)

    begin("match", plan.match_bytes(1, 0))
    values = oprf.evaluate_own(peer, rng, session.key("oprf"), ids, plan.rows[0])
    tags = matching.cut_tags(values, size)
    their_tags = peer.receive_array("tags", (plan.rows[1], size), np.uint8)
    matched, wanted = matching.match(rng, tags, their_tags, admit_pairs)
    del values, tags, their_tags
    count = len(matched)
    peer.send("match count", count)

    begin("shuffle", plan.correlation_bytes(1))
    half = None
    if count and plan.widths[1]:
        half = prepared.take_as_receiver(peer, shelf, plan.shape(1)) or osn.receive_network(
            peer, rng, plan.correlation_id(1), *plan.shape(1), plan.sharing
        )

    begin("share", plan.online_bytes(1, count))
    if half:
        theirs = online.share_as_receiver(peer, rng, half, plan.shape(1), wanted, plan.sharing)
    else:
        theirs = np.empty((count, plan.widths[1]), np.uint64)
    mine = take_rows(rows, matched)
    minus(plan.sharing)(mine, _p2_share_of_p1(session, plan, count), out=mine)
    return (mine, theirs), matched


def run_p2(
    session: Session,
    rng: Prg,
    plan: Plan,
    ids: Strings,
    rows: Words,
    shelf: Shelf | None,
    begin: BeginPhase,
    admit: AdmitJoin,
) -> tuple[Words, Words]:
    peer = session.peer

    begin("match", plan.match_bytes(1, 1))
    values = oprf.evaluate_any(peer, rng, session.key("oprf"), ids, plan.rows[0])
    values, rows = matching.pad_and_shuffle(rng, values, rows, plan.rows[1])
    peer.send_array("tags", matching.cut_tags(values, plan.tag_bytes))
    del values
    count = peer.receive_count("match count", plan.most_matches)
    admit(count)

    begin("shuffle", plan.correlation_bytes(1))
    half = None
    if count and plan.widths[1]:
        half = prepared.take_as_sender(peer, shelf, plan.shape(1)) or osn.send_network(
            peer, rng, plan.correlation_id(1), *plan.shape(1), plan.sharing
        )

    begin("share", plan.online_bytes(1, count))
    if half:
        mine = online.share_as_sender(peer, half, rows, count, plan.sharing)
    else:
        mine = np.empty((count, plan.widths[1]), np.uint64)
    return _p2_share_of_p1(session, plan, count), mine


def _p2_share_of_p1(session: Session, plan: Plan, count: int) -> Words:
    return session.stream("p2's share of p1's rows").words(count, plan.widths[0])
