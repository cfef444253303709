"""Level 2, the paper's double-blinded alignment: no party learns which IDs are common.

1. Each owner shuffles its rows, and sends the server a tag for each: a PRF of the ID under a key
   that only the owners have.
2. The server pairs equal tags, and shuffles the pairs.
3. With each owner, the server makes shares of that owner's rows in the order of the pairs.
4. It hands its share of each owner's rows to the other owner.
5. The owners add a sharing of zero, so that the server knows no final share.
"""

import queue
import threading
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from psa.arrays import Strings, Words, minus, plus
from psa.crypto.prf import cmac
from psa.crypto.prg import Prg
from psa.net.channel import Channel
from psa.protocol import matching
from psa.protocol.handshake import ROLES, Session
from psa.protocol.plan import AdmitJoin, BeginPhase, Plan
from psa.shuffle import dealer, online, osn, prepared
from psa.shuffle.correlation import ReceiverHalf
from psa.shuffle.prepared import Shelf

T = TypeVar("T")


def run_owner(
    session: Session,
    server: Channel,
    rng: Prg,
    plan: Plan,
    ids: Strings,
    rows: Words,
    shelf: Shelf | None,
    begin: BeginPhase,
    admit: AdmitJoin,
) -> tuple[Words, Words]:
    """This owner's shares of P1's rows, and of P2's."""
    me = ROLES.index(session.role)
    they = 1 - me

    begin("match", plan.match_bytes(2, me))
    tags, rows = matching.pad_and_shuffle(rng, cmac(session.key("tags"), ids), rows, plan.rows[me])
    server.send_array("tags", matching.cut_tags(tags, plan.tag_bytes))
    del tags
    count = server.receive_count("match count", plan.most_matches)
    admit(count)

    begin("shuffle", plan.correlation_bytes(they if plan.shuffle == "dealer" else me))
    needed = count > 0 and plan.widths[me] > 0
    half = prepared.take_as_sender(server, shelf, plan.shape(me)) if needed else None
    if plan.shuffle == "dealer":
        if server.receive("deal", bool):
            shared = session.stream(f"dealt for {ROLES[they]}")
            dealer.deal(server, rng, shared, *plan.shape(they), plan.sharing)
        if needed and not half:
            shared = session.stream(f"dealt for {ROLES[me]}")
            half = dealer.dealt_sender_half(shared, *plan.shape(me))
    elif needed and not half:
        half = osn.send_network(server, rng, plan.correlation_id(me), *plan.shape(me), plan.sharing)

    begin("share", plan.online_bytes(me, count) + 8 * count * plan.widths[they])
    if half:
        mine = online.share_as_sender(server, half, rows, count, plan.sharing)
    else:
        mine = np.empty((count, plan.widths[me]), np.uint64)
    del half, rows
    theirs = server.receive_array("share", (count, plan.widths[they]), np.uint64)
    shares = (mine, theirs) if me == 0 else (theirs, mine)
    zero, apply = session.stream("sharing of zero"), (plus, minus)[me](plan.sharing)
    for share in shares:
        apply(share, zero.words(*share.shape), out=share)
    return shares


def run_server(
    owners: tuple[Channel, Channel],
    rng: Prg,
    plan: Plan,
    shelves: tuple[Shelf | None, Shelf | None],
    begin: BeginPhase,
    admit: AdmitJoin,
) -> int:
    """Returns the number of rows in the join."""
    rngs = rng.fork(), rng.fork()

    def admit_pairs(count: int) -> None:
        if count > plan.most_matches:
            raise owners[0].nonsense("repeated tags, or p2 did, in a job that allows no repeats")
        admit(count)

    begin("match", 0)
    size = plan.tag_bytes
    tags = for_both(lambda i: owners[i].receive_array("tags", (plan.rows[i], size), np.uint8))
    wanted = matching.match(rng, *tags, admit_pairs)
    del tags
    count = len(wanted[0])
    for owner in owners:
        owner.send("match count", count)

    begin("shuffle", 0)
    needed = [count > 0 and width > 0 for width in plan.widths]
    stored = for_both(
        lambda i: (
            prepared.take_as_receiver(owners[i], shelves[i], plan.shape(i)) if needed[i] else None
        )
    )

    def correlate(i: int) -> ReceiverHalf | None:
        missing = needed[i] and not stored[i]
        if plan.shuffle == "dealer":
            owners[1 - i].send("deal", missing)
            return dealer.receive_dealt(owners[1 - i], *plan.shape(i)) if missing else stored[i]
        if not missing:
            return stored[i]
        return osn.receive_network(
            owners[i], rngs[i], plan.correlation_id(i), *plan.shape(i), plan.sharing
        )

    halves = for_both(correlate)

    def share(i: int) -> Words:
        if not (half := halves[i]):
            return np.empty((count, plan.widths[i]), np.uint64)
        return online.share_as_receiver(
            owners[i], rngs[i], half, plan.shape(i), wanted[i], plan.sharing
        )

    begin("share", 0)
    shares = for_both(share)
    for_both(lambda i: owners[i].send_array("share", shares[1 - i]))
    return count


def for_both(step: Callable[[int], T]) -> tuple[T, T]:
    """Run a step for both owners at once.

    A failure is raised without waiting for the other step, which ends when its channel is closed.
    """
    finished: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    results: dict[int, T] = {}

    def run(i: int) -> None:
        try:
            results[i] = step(i)
        except BaseException as error:
            finished.put(error)
        else:
            finished.put(None)

    for i in range(2):
        threading.Thread(target=run, args=(i,), name=f"psa-{ROLES[i]}", daemon=True).start()
    for _ in range(2):
        if error := finished.get():
            raise error
    return results[0], results[1]
