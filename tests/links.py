"""A TCP proxy on loopback that is slow, distant, or breaks."""

import contextlib
import queue
import socket
import threading
import time


class Proxy(contextlib.AbstractContextManager):
    def __init__(self, target, *, bytes_per_second=None, delay=0, cut_after=None, silently=False):
        host, _, port = target.rpartition(":")
        self._target, self._rate, self._delay = (host, int(port)), bytes_per_second, delay
        self._left, self._silently = cut_after or float("inf"), silently
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = [self._listener]
        self._spawn(self._accept)

    def __exit__(self, *_):
        self._shut(*self._sockets)
        for each in self._sockets:
            each.close()

    def _spawn(self, work, *arguments):
        def quietly():
            with contextlib.suppress(OSError):
                work(*arguments)

        threading.Thread(target=quietly, daemon=True).start()

    def _shut(self, *sockets):
        for each in sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        while True:
            near, _ = self._listener.accept()
            self._sockets.append(near)
            try:
                far = socket.create_connection(self._target)
            except OSError:
                self._shut(near)
                continue
            self._sockets.append(far)
            for source, sink in ((near, far), (far, near)):
                line = queue.SimpleQueue()
                self._spawn(self._read, source, line)
                self._spawn(self._write, line, sink)

    def _read(self, source, line):
        with contextlib.suppress(OSError):
            while self._left > 0 and (data := source.recv(1 << 16)):
                self._left -= len(data)
                time.sleep(len(data) / self._rate if self._rate else 0)
                line.put((time.monotonic() + self._delay, data))
        line.put((time.monotonic() + self._delay, b""))

    def _write(self, line, sink):
        while True:
            due, data = line.get()
            time.sleep(max(due - time.monotonic(), 0))
            if not data:
                break
            sink.sendall(data)
        if self._left > 0 or not self._silently:
            self._shut(sink)
