"""stopwatch.py COMMANDS [DEVICE]: start the parties at once, and print what they used, as JSON.

It is a small process of its own because Linux counts a parent's peak memory into its child's.
"""

import contextlib
import functools
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

PATIENCE_SECONDS = 3600
SAMPLE_SECONDS = 0.5


def main(commands: dict[str, list[str]], device: str | None) -> None:
    running: dict[int, str] = {}
    parties: dict[str, dict[str, Any]] = {}
    peaks: dict[str, dict[int, float]] = {name: {} for name in commands}
    threading.Thread(target=watch_memory, args=(running, peaks), daemon=True).start()
    for number in (signal.SIGALRM, signal.SIGTERM):
        signal.signal(number, lambda *_: sys.exit("the parties did not finish"))
    signal.alarm(PATIENCE_SECONDS)

    before, start = bytes_sent(device), time.monotonic()
    try:
        for name, words in commands.items():
            running[spawn(name, words)] = name
        while running:
            pid, status, usage = os.wait4(-1, 0)
            name = running.pop(pid)
            if status:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(pid, signal.SIGKILL)
                said = Path(f"{name}.err").read_text(errors="replace").strip()[-500:]
                sys.exit(f"{name} ended with status {os.waitstatus_to_exitcode(status)}: {said}")
            processes = sorted(peaks[name].values(), reverse=True)
            parties[name] = {
                "seconds": time.monotonic() - start,
                "cpu_seconds": usage.ru_utime + usage.ru_stime,
                "peak_mib": max([usage.ru_maxrss / 1024, *processes]),
                "process_peaks_mib": processes,
            }
    finally:
        for pid in running:
            os.killpg(pid, signal.SIGKILL)
    seconds = max(party["seconds"] for party in parties.values())
    traffic = bytes_sent(device) - before if device else None
    json.dump({"seconds": seconds, "bytes": traffic, "parties": parties}, sys.stdout)


def spawn(name: str, words: list[str]) -> int:
    streams = [
        (
            os.POSIX_SPAWN_OPEN,
            number,
            f"{name}.{suffix}",
            os.O_WRONLY | os.O_CREAT | os.O_TRUNC,
            0o600,
        )
        for number, suffix in ((1, "out"), (2, "err"))
    ]
    return os.posix_spawn(words[0], words, os.environ, file_actions=streams, setpgroup=0)


def watch_memory(running: dict[int, str], peaks: dict[str, dict[int, float]]) -> None:
    """The high-water mark of every process in each party's tree."""
    while True:
        time.sleep(SAMPLE_SECONDS)
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):  # noqa: PTH208
            with contextlib.suppress(OSError, IndexError):
                if name := running.get(eldest(pid)):
                    peaks[name][pid] = status_field(pid, "VmHWM") / 1024


@functools.cache
def eldest(pid: int) -> int:
    """The child of this process from which `pid` descends, or 0."""
    parent = status_field(pid, "PPid")
    return pid if parent == os.getpid() else parent and eldest(parent)


def status_field(pid: int, name: str) -> int:
    status = Path(f"/proc/{pid}/status").read_text(errors="replace")
    return int(status.split(f"\n{name}:")[1].split()[0])


def bytes_sent(device: str | None) -> int:
    for line in Path("/proc/net/dev").read_text().splitlines():
        name, _, counters = line.partition(":")
        if name.strip() == device:
            return int(counters.split()[8])
    return 0


if __name__ == "__main__":
    main(json.loads(sys.argv[1]), sys.argv[2] if len(sys.argv) > 2 else None)
