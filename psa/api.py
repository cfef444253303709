"""The public functions. Each imports what it needs when called, so that commands start fast."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from psa.errors import InputError
from psa.files import check_writable
from psa.keywords import Aligning, FilePath, Meeting, Serving, given

if TYPE_CHECKING:
    import pyarrow as pa

    from psa.tables.shares import Shares


def align(table: object, *, role: Literal["p1", "p2"], **keywords: Unpack[Aligning]) -> "Shares":
    """Join `table` with the other owner's, and return this owner's shares of the result.

    `table` is a path, or an Arrow, pandas or Polars table. The keywords are the options of
    `psa-owner`, except that no file is written unless `out` or `matches` names one.
    """
    from psa.roles.meter import Meter, write_report
    from psa.roles.owner import align_table
    from psa.roles.party import make_party
    from psa.roles.request import make_request

    options = given("align", keywords, Aligning)
    party = make_party(role, options)
    request = make_request(table, party.settings, options)
    request.check(party)
    report, meter = _report_path(options), Meter(options.get("progress"))
    if party.settings.shards == 1:
        shares = align_table(party, request, meter, options["notify"])
    else:
        from psa.cluster.job import align_sharded

        shares = align_sharded(party, request, meter, options["notify"])
    write_report(report, shares.report)
    return shares


def prepare(
    *,
    role: Literal["p1", "p2"],
    rows: int,
    row_bytes: int,
    store: FilePath,
    **keywords: Unpack[Meeting],
) -> None:
    """Do the heavy part of one later alignment, of up to `rows` rows of up to `row_bytes` bytes."""
    from psa.roles.meter import Meter, write_report
    from psa.roles.party import make_party
    from psa.roles.preparation import prepare_store

    options = given("prepare", keywords, Meeting)
    party = make_party(role, options)
    report, meter = _report_path(options), Meter(options.get("progress"))
    prepare_store(party, rows, row_bytes, Path(store), meter, options["notify"])
    write_report(report, meter.report(rows=rows, match_count=None))


def query(shares: "Shares | FilePath", sql: str, **keywords: Unpack[Meeting]) -> "pa.Table":
    """Answer an aggregate query on the table `joined`. The other owner must ask the same."""
    from psa.query.meeting import answer_query
    from psa.roles.meter import Meter, write_report
    from psa.tables.shares import as_shares

    options = given("query", keywords, Meeting)
    report, meter = _report_path(options), Meter(options.get("progress"))
    meter.begin("read")
    opened = as_shares(shares)
    if report and opened._path and report.resolve().is_relative_to(opened._path.resolve()):
        raise InputError(f"--report {report} would spoil the shares. Choose another name")
    answer = answer_query(opened, sql, options, meter)
    write_report(report, meter.report(rows=opened.match_count, match_count=opened.match_count))
    return answer


def serve(
    *, once: bool = False, stop: threading.Event | None = None, **keywords: Unpack[Serving]
) -> None:
    """Be the server until `stop` is set, or with `once` until one job has ended.

    With `once`, that job's failure is raised. `notify` gets one line for each event.
    """
    from psa.net.address import DEFAULT_ADDRESS, Address
    from psa.roles.identity import servers_jobs
    from psa.roles.party import make_limits
    from psa.roles.server import Server
    from psa.shuffle.store import Store

    options = given("serve", keywords, Serving)
    jobs, key = servers_jobs(options.get("job", ()), options.get("key"))
    address = Address.parse(options.get("listen", str(DEFAULT_ADDRESS)), to_listen=True)
    store = Path(options["store"]) if "store" in options else None
    if store:
        Store(store).create()
    for job in jobs:
        if "listen" not in options and job.servers and address not in job.servers:
            options["notify"](
                f"the owners of job {job.name} dial {job.servers[0]}, "
                f"which may need --listen 0.0.0.0:{job.servers[0].port}"
            )
    server = Server(
        jobs, make_limits(options), store, _report_path(options), once, options["notify"]
    )
    server.serve(address, key, stop or threading.Event())


def _report_path(options: Mapping[str, Any]) -> Path | None:
    """A report replaces an earlier report, and nothing else."""
    if "report" not in options:
        return None
    path = Path(options["report"])
    check_writable(path, replace=True)
    if path.exists() and path.stat().st_size:
        with path.open("rb") as file:
            if b'"bytes_sent"' not in file.read(1024):
                raise InputError(f"{path} exists, and is not a report. Choose another name")
    return path
