"""What a worker does: one attempt at one shard, which is an ordinary run with its own keys."""

import contextlib
import dataclasses
import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
from distributed import get_worker

from psa.cluster import spill
from psa.cluster.folder import attempt_paths
from psa.cluster.split import rows_path
from psa.errors import Error, InputError, PeerError
from psa.files import StagedFile
from psa.net.link import Link
from psa.roles.alignment import align_rows
from psa.roles.meeting import meet
from psa.roles.meter import Meter
from psa.roles.party import Party
from psa.tables import compute
from psa.tables.share_file import write_shares
from psa.tables.shares import Header, Shares
from psa.version import VERSION

_WATCH_SECONDS = 0.1
_PAUSE_SECONDS = 0.5
# Another party's fault arrives as text, so its kind is read from the option that it names.
_CROWDED = re.compile(r"\(--max-(jobs|waiting|memory)\)|raise --timeout")
_LASTING = re.compile(r"\(--max-(rows|row-bytes|join-rows)\)|broke the protocol|differ|wrong key")


@dataclass(frozen=True, repr=False)
class Work:
    """What all shards have in common. It holds secrets, and Dask logs a failed task's arguments."""

    party: Party
    header: Header
    scratch: Path
    public_rows: int
    store: Path | None
    version: str = VERSION


@dataclass(frozen=True)
class Outcome:
    run: str = ""
    """Set if the attempt succeeded. Both owners then have its files on disk."""
    error: Error | None = None
    crowded: bool = False
    """The error may pass if fewer shards run at once."""
    traffic: tuple[int, int] = (0, 0)
    notices: tuple[str, ...] = ()


def run_shard(work: Work, shard: int, rows: int, slot: str) -> Outcome:
    """Dask runs a task again if it raises. So a fault that would only recur is returned."""
    notices: list[str] = []
    meter = _Leash()
    try:
        with meter.held():
            run = _attempt(work, shard, rows, slot, meter, notices)
    except PeerError as error:
        if _LASTING.search(str(error)):
            return Outcome(error=error)
        meter.withdrawn.wait(_PAUSE_SECONDS)
        if _CROWDED.search(str(error)) or meter.withdrawn.is_set():
            return Outcome(error=error, crowded=True)
        raise
    except InputError as error:
        return Outcome(error=error)
    finally:
        pa.default_memory_pool().release_unused()
    report = meter.report()
    told = tuple(notice for notice in notices if not notice.startswith("waiting for"))
    return Outcome(run, traffic=(report["bytes_sent"], report["bytes_received"]), notices=told)


def _attempt(work: Work, shard: int, rows: int, slot: str, meter: Meter, notices: list[str]) -> str:
    party = work.party
    if work.version != VERSION:
        raise InputError(f"a worker has PSA {VERSION}. Install {work.version} on all of them")
    for folder in filter(None, (work.scratch, work.store)):
        if not folder.is_dir():
            raise InputError(
                f"a worker cannot see {folder}. With --scheduler, --out and --store must be on "
                "a file system that every worker has at the same path, as the same user"
            )
    ids, _, words, originals = spill.unpack_rows(spill.read(rows_path(work.scratch, shard), rows))
    server = shard % len(party.servers)
    with meet(party, {"the task": "align a shard"}, meter, notices.append, slot, server) as meeting:
        aligned = align_rows(meeting, ids, words, work.public_rows, work.store)
        if [share.shape[1] for share in aligned.shares] != [s.words for s in work.header.schemas]:
            raise meeting.session.peer.nonsense("a schema that does not fit its rows")
        run = meeting.session.run_id.hex()
        shares_path, matches_path = attempt_paths(work.scratch, run)
        if aligned.matched is not None:
            matches = [compute.take(cells, aligned.matched) for cells in originals]
            names = [str(part) for part in range(len(matches))]
            spill.append(matches_path, pa.RecordBatch.from_arrays(matches, names), durably=True)
        with StagedFile(shares_path, replace=False) as staged:
            with staged.open() as file:
                write_shares(
                    file, Shares(dataclasses.replace(work.header, run=run), aligned.shares)
                )
            meeting.commit([staged])
    return run


class _Leash(Meter):
    """Ends the attempt once Dask no longer wants it, as when its owner has stopped or died.

    Dask cannot interrupt a task, but a task stops at its next message once its link is closed.
    """

    def __init__(self) -> None:
        super().__init__()
        self.withdrawn = threading.Event()
        self._link: Link | None = None

    def watch(self, link: Link) -> None:
        super().watch(link)
        self._link = link

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        worker, over = get_worker(), threading.Event()
        task = worker.state.tasks[worker.get_current_task()]

        def look() -> None:
            while not over.wait(_WATCH_SECONDS):
                if task.state == "cancelled" and self._link:
                    self.withdrawn.set()
                    self._link.end("abort", "its shard was called off")

        threading.Thread(target=look, name="psa-leash", daemon=True).start()
        try:
            yield
        finally:
            over.set()
