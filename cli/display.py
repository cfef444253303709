"""Progress and notices on standard error: bars for a terminal, and a line a phase for a pipe."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypedDict

import psa

from .console import say

if TYPE_CHECKING:
    import rich.progress

_DOING = {
    "read": "reading the input",
    "connect": "meeting the others",
    "match": "matching IDs",
    "shuffle": "making the secret shuffle",
    "share": "sharing the joined rows",
    "write": "writing the shares",
    "query": "computing on the shares",
    "split": "splitting the table",
    "shards": "aligning the shards",
}


class Callbacks(TypedDict):
    progress: Callable[["psa.Progress"], None]
    notify: Callable[[str], None]


@contextlib.contextmanager
def display() -> Iterator[Callbacks]:
    if not sys.stderr.isatty():
        yield Callbacks(progress=_Lines(), notify=say)
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    with progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[moved]}"),
        progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
        console=console,
        redirect_stdout=False,
        refresh_per_second=5,
    ) as bars:
        shown = _Bars(bars)
        yield Callbacks(progress=shown, notify=console.print)
        shown.finish()


def _title(phase: str) -> str:
    return f"{phase}: {_DOING.get(phase, phase)}"


class _Lines:
    phase = ""

    def __call__(self, progress: "psa.Progress") -> None:
        if progress.phase != self.phase:
            self.phase = progress.phase
            say(_title(progress.phase))


class _Bars:
    def __init__(self, bars: "rich.progress.Progress") -> None:
        self._bars, self._phase = bars, ""

    def __call__(self, progress: "psa.Progress") -> None:
        if progress.phase != self._phase:
            self.finish()
            self._phase = progress.phase
            self._bars.add_task(_title(progress.phase), total=None, moved="")
        done, total = progress.bytes_done, progress.bytes_total
        moved = f"{_megabytes(done)} of {_megabytes(total)}" if total else ""
        self._bars.update(self._bars.task_ids[-1], completed=done, total=total or None, moved=moved)

    def finish(self) -> None:
        for task in self._bars.tasks[-1:]:
            moved = _megabytes(task.total) if task.total else ""
            self._bars.update(task.id, total=1, completed=1, moved=moved)


def _megabytes(count: float) -> str:
    return f"{count / (1 << 20):,.1f} MiB"
