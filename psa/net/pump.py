"""The thread that owns a ZeroMQ socket. It moves frames and keeps time, and never computes."""

import contextlib
import socket
import struct
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import zmq

from psa.errors import Error
from psa.net.link import Link, LinkLimits

TICK_SECONDS = 0.1
_BURST = 32
_HANDSHAKE_MS = 15_000
_LINGER_MS = 100
# Far more frames than credit lets one link have in flight: only a dead reader reaches it.
_SEND_QUEUE = 2048

Socket = zmq.Socket[bytes]


class Pump(ABC):
    def __init__(self, kind: int, limits: LinkLimits) -> None:
        self._limits = limits
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.linger = 0
        self._socket = self._context.socket(kind)
        self._socket.sndhwm, self._socket.rcvhwm = _SEND_QUEUE, _BURST
        self._socket.handshake_ivl = _HANDSHAKE_MS
        # ZeroMQ cuts the connection without a word. Below this size the link can name the fault.
        self._socket.maxmsgsize = 2 * limits.frame_bytes
        self._bell, self._ear = socket.socketpair()
        self._bell.setblocking(False)
        self._rung = self._stopping = False
        self.failure: Error | None = None
        self._readers: dict[Socket, Callable[[], None]] = {self._socket: self._read_frames}
        self._thread = threading.Thread(target=self._run, name="psa-pump", daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._wake()
            self._thread.join()
        if not self._socket.closed:
            self._socket.linger = _LINGER_MS
        self._context.destroy()
        self._bell.close()
        self._ear.close()

    @abstractmethod
    def _links(self) -> Iterable[Link]: ...

    @abstractmethod
    def _deliver(self, parts: list[zmq.Frame]) -> None: ...

    @abstractmethod
    def _flush(self) -> None: ...

    def _tick(self) -> None:
        for link in self._links():
            link.tick()

    def _wake(self) -> None:
        if not self._rung:
            self._rung = True
            with contextlib.suppress(OSError):
                self._bell.send(b"\0")

    def _read_frames(self) -> None:
        for parts in waiting_messages(self._socket):
            self._deliver(parts)

    def _run(self) -> None:
        try:
            self._pump()
        except BaseException as error:
            self.failure = Error(f"the network thread failed: {error!r}")
            for link in self._links():
                link.drop(self.failure)

    def _pump(self) -> None:
        poller = zmq.Poller()
        for source in (*self._readers, self._ear.fileno()):
            poller.register(source, zmq.POLLIN)
        next_tick = time.monotonic()
        while not self._stopping:
            for ready, _ in poller.poll(int(TICK_SECONDS * 1000)):
                if isinstance(ready, int):
                    self._ear.recv(64)
                    self._rung = False
                else:
                    self._readers[ready]()
            if time.monotonic() >= next_tick:
                self._tick()
                next_tick = time.monotonic() + TICK_SECONDS
            self._flush()
        self._flush()


def waiting_events(monitor: Socket) -> Iterator[tuple[int, int]]:
    """Each event and its value. pyzmq's own reader would import asyncio, which slows the start."""
    for parts in waiting_messages(monitor):
        yield struct.unpack("=HI", parts[0].bytes)


def waiting_messages(source: Socket) -> Iterator[list[zmq.Frame]]:
    """A bounded number, so that a flood holds up nothing else."""
    with contextlib.suppress(zmq.Again):
        for _ in range(_BURST):
            yield source.recv_multipart(zmq.NOBLOCK, copy=False)
