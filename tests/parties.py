"""Run the sides of a protocol on threads, over channels in memory."""

import threading
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from psa.crypto.prg import Prg
from psa.errors import PeerError
from psa.net.channel import WINDOW_BYTES, Channel, charge, unpack


class MemoryChannel(Channel):
    """Blocks at the same window as a real link, so what would deadlock there does here."""

    def __init__(self, peer, changed, record):
        self.peer, self._changed, self._record = peer, changed, record
        self._inbox, self._unread, self._closed = deque(), 0, False
        self.other = None
        self.received = []
        self.bytes_received = 0

    def put(self, message):
        with self._changed:
            self._wait(lambda: self.other._unread < WINDOW_BYTES)
            self.other._inbox.append(message)
            self.other._unread += charge(message)
            self._changed.notify_all()

    def get(self):
        with self._changed:
            self._wait(lambda: self._inbox)
            message = self._inbox.popleft()
            self._unread -= charge(message)
            self._changed.notify_all()
        self.bytes_received += len(message)
        if self._record:
            self.received.append(message)
        return message

    def close(self):
        with self._changed:
            self._closed = self.other._closed = True
            self._changed.notify_all()

    def messages(self):
        """Everything that this end has read, as (kind, value) pairs."""
        return [tuple(unpack(message, self.peer)) for message in self.received]

    def _wait(self, ready):
        assert self._changed.wait_for(lambda: ready() or self._closed, 60), "deadlock"
        if not ready():
            raise PeerError(f"{self.peer} has gone")


def channel_pair(first="p1", second="p2", record=False):
    """The end that `first` holds, and the end that `second` holds."""
    changed = threading.Condition()
    ends = MemoryChannel(second, changed, record), MemoryChannel(first, changed, record)
    ends[0].other, ends[1].other = ends[1], ends[0]
    return ends


def run_together(*sides, channels=()):
    """Call each side on a thread and return their results. The first failure closes `channels`."""
    failures = []

    def guarded(side):
        try:
            return side()
        except BaseException as error:
            failures.append(error)
            for channel in channels:
                channel.close()

    with ThreadPoolExecutor(len(sides)) as pool:
        results = list(pool.map(guarded, sides))
    if failures:
        raise failures[0]
    return results


def run_pair(first, second):
    """Call two functions, each with its end of one channel."""
    a, b = channel_pair()
    return run_together(lambda: first(a), lambda: second(b), channels=[a])


def seeded(number):
    return Prg(number.to_bytes(16, "little"))
