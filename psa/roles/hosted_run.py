"""One run on the server: a thread that does the server's part, and two that relay."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from psa.crypto.prg import Prg
from psa.errors import Error, InputError, PeerError, public_reason
from psa.net.link import Link
from psa.protocol import level2
from psa.protocol.dealing import serve_dealer
from psa.protocol.handshake import ROLES
from psa.protocol.plan import Plan
from psa.roles.job import Job
from psa.roles.limits import Limits
from psa.roles.meter import Meter
from psa.shuffle import prepared
from psa.shuffle.prepared import Shelf
from psa.shuffle.store import Binding, Store

_LAST_WORDS_SECONDS = 1.0
_SIZED = ("align", "prepare")


class HostedRun:
    def __init__(
        self,
        job: Job,
        links: tuple[Link, Link],
        limits: Limits,
        store: Path | None,
        log: Callable[[str], None],
        reserve: Callable[["HostedRun", str, int], None],
        finished: Callable[["HostedRun"], None],
    ) -> None:
        self._job, self.links, self._limits, self._store = job, links, limits, store
        self._log, self._reserve, self._finished = log, reserve, finished
        self._meter, self._lock = Meter(), threading.Lock()
        self.error: BaseException | None = None
        self.report: dict[str, Any] = {}
        self._relays = [
            threading.Thread(target=self._relay, args=(i,), name="psa-relay", daemon=True)
            for i in range(2)
        ]
        self.thread = threading.Thread(target=self._run, name="psa-job", daemon=True)

    def fail(self, error: BaseException) -> None:
        """The first failure is the one that the owners hear of."""
        with self._lock:
            self.error = self.error or error
            for link in self.links:
                link.end("abort", public_reason(self.error))

    def _run(self) -> None:
        try:
            self._meter.begin("connect")
            for link, sibling in (self.links, self.links[::-1]):
                link.start(sibling)
                self._meter.watch(link)
                link.main.send("start")
            for relay in self._relays:
                relay.start()
            facts = self._work()
            self._meter.begin("write")
            self._see_out()
            self.report = self._meter.report(job=self._job.name, **facts)
        except BaseException as error:
            # What a failed owner last said to the other explains more than the server can.
            for link, relay in zip(self.links, self._relays, strict=True):
                if link.fault and relay.is_alive():
                    relay.join(_LAST_WORDS_SECONDS)
            self.fail(error)
        for relay in filter(threading.Thread.is_alive, self._relays):
            relay.join()
        if self.error:
            # Its frames would keep the run's arrays alive.
            self.error.__traceback__ = None
        self._finished(self)

    def _relay(self, i: int) -> None:
        source, target = self.links[i], self.links[1 - i]
        try:
            while True:
                message = source.relay.get()
                if not target.fault:
                    target.relay.put(message)
        except BaseException as error:
            if not source.ended_well:
                self.fail(error)
                return
        # The owners confirm to each other before either leaves, so the other is about to.
        target.wait_until_gone(self._limits.dead_after)
        if not target.gone and source.fault:
            self.fail(source.fault)

    def _see_out(self) -> None:
        for relay in self._relays:
            relay.join()
        if self.error:
            raise self.error

    def _work(self) -> dict[str, Any]:
        owners = self.links[0].main, self.links[1].main
        plan, second = map(Plan.receive, owners)
        if plan != second:
            raise owners[1].nonsense("another plan than p1's")
        self._admit(plan)
        for owner in owners:
            owner.send("go")

        count = None
        if plan.task == "align":
            shelves = self._shelf(plan, 0), self._shelf(plan, 1)
            count = level2.run_server(
                owners, Prg.fresh(), plan, shelves, self._begin, lambda c: self._admit_join(plan, c)
            )
        elif plan.task == "prepare":
            self._begin("shuffle")
            level2.for_both(lambda i: self._prepare(plan, i))
        elif plan.task == "deal":
            self._begin("deal")
            serve_dealer(*owners, Prg.fresh())
        else:
            self._begin("relay")
            self._see_out()
        rows = dict(zip(ROLES, plan.rows, strict=True)) if plan.task in _SIZED else None
        return {"rows": rows, "match_count": count}

    def _admit(self, plan: Plan) -> None:
        if plan.task not in _SIZED:
            return
        if plan.task == "prepare" and not self._store:
            reason = "the server has nowhere to keep prepared material. Start it with --store DIR"
            raise InputError(reason, public=reason)
        if plan.task == "prepare" and not (all(plan.rows) and all(plan.widths)):
            raise self.links[0].main.nonsense("a plan to prepare nothing")
        self._limits.check_tables(plan)
        self._reserve(self, "the server", plan.server_memory(0))
        tables = (
            f"{role}'s {plan.rows[i]:,} rows of {8 * plan.widths[i]:,} bytes"
            for i, role in enumerate(ROLES)
        )
        self._log(f"{plan.task} {' and '.join(tables)}")

    def _admit_join(self, plan: Plan, count: int) -> None:
        self._limits.check_join(count)
        self._reserve(self, f"a join of {count:,} rows", plan.server_memory(count))

    def _begin(self, phase: str, expected_bytes: int = 0) -> None:
        self._meter.begin(phase)
        self._log(f"phase {phase}")

    def _prepare(self, plan: Plan, i: int) -> None:
        shelf = self._shelf(plan, i)
        assert shelf
        channel, identifier = self.links[i].main, plan.correlation_id(i)
        prepared.prepare_as_receiver(channel, Prg.fresh(), identifier, shelf, plan.shape(i))

    def _shelf(self, plan: Plan, i: int) -> Shelf | None:
        binding = Binding(ROLES[i], self._job.parties(2), 2, plan.sharing)
        return Shelf(Store(self._store), binding, self._log) if self._store else None


def as_error(error: BaseException) -> Error:
    """How a run's failure is logged, or raised by a server that serves once."""
    if isinstance(error, Error):
        return error
    if isinstance(error, MemoryError):
        return InputError("the server ran out of memory. Lower --max-memory, or use --shards")
    return PeerError(f"the job failed on an internal error: {type(error).__name__}")
