"""Run all the parties through the public functions, on threads, over real sockets."""

import contextlib
import queue
import re
import threading

import psa
from tests.parties import run_together
from tests.processes import free_address

MODES = {
    "level 2": {},
    "dealer": {"shuffle": "dealer"},
    "relayed": {"level": 1},
    "direct": {"level": 1},
}


@contextlib.contextmanager
def serving(**keywords):
    """Yields the server's address."""
    lines, stop = queue.SimpleQueue(), threading.Event()
    keywords |= {"listen": "127.0.0.1:0", "stop": stop, "notify": lines.put}
    thread = threading.Thread(target=psa.serve, kwargs=keywords)
    thread.start()
    try:
        yield re.match(r"listening on (\S+),", lines.get(timeout=30))[1]
    finally:
        stop.set()
        thread.join()


def meeting(server, mode):
    """Each owner's keywords."""
    ways = [{"server": server}] * 2
    if mode == "direct":
        address = free_address()
        ways = [{"listen": address}, {"peer": address}]
    roles = ("p1", "p2")
    return [{"role": r, "timeout": 30} | MODES[mode] | w for r, w in zip(roles, ways, strict=True)]


def align_both(server, mode, first, second, p1=(), p2=(), **both):
    keywords = meeting(server, mode)
    return run_together(
        lambda: psa.align(first, **keywords[0], **both, **dict(p1)),
        lambda: psa.align(second, **keywords[1], **both, **dict(p2)),
    )


def prepare_both(server, mode, stores, rows, row_bytes, **both):
    def prepare(keywords, store):
        return lambda: psa.prepare(rows=rows, row_bytes=row_bytes, store=store, **keywords, **both)

    run_together(*map(prepare, meeting(server, mode), stores))


def rows_of(table):
    return sorted((tuple(row.values()) for row in table.to_pylist()), key=repr)
