"""The options that several commands share. One that is not given is None: the library decides."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

import psa

F = TypeVar("F", bound=Callable[..., Any])
HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


def group(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def option(name: str, metavar: str, text: str, kind: Any = str, **more: Any) -> Callable[[F], F]:
    return click.option(name, metavar=metavar, type=kind, help=text, **more)


def choice(name: str, values: tuple[Any, ...], text: str, **more: Any) -> Callable[[F], F]:
    return click.option(name, type=click.Choice(values), help=text, **more)


def switch(name: str, text: str) -> Callable[[F], F]:
    return click.option(name, is_flag=True, default=None, help=text)


def _print_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        from psa.kernels import use_c

        click.echo(f"psa {psa.__version__} ({'C' if use_c() else 'numpy'} kernels)")
        context.exit()


version = group(
    click.option(
        "--version",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_print_version,
        help="Show the version and the kernels in use.",
    )
)
force = group(switch("--force", "Replace an existing output."))
raw = group(switch("--raw", "In CSV, do not put ' before text that a spreadsheet would run."))
report = group(option("--report", "FILE", "Write rows, bytes and seconds, by phase, as JSON."))
key = group(option("--key", "FILE", "This party's secret key, from psa keygen."))


def role(required: bool = True) -> Callable[[F], F]:
    return choice("--role", ("p1", "p2"), "Which of the two owners this is.", required=required)


reading = group(
    option(
        "--id",
        "NAME[:RULE]",
        "The ID column; repeat it for a key of several. RULE overrules --normalize. "
        "[default: the first column]",
        multiple=True,
    ),
    option(
        "--column",
        "NAME[:TYPE]",
        "A column to share; repeatable. TYPE: int, decimal(S), float, bool, date, timestamp, "
        "category, text or text(BYTES). [default: all but the ID]",
        multiple=True,
    ),
    choice(
        "--duplicates",
        ("error", "first", "last", "sum", "keep"),
        "What a repeated ID gets. [default: error]",
    ),
    option("--region", "CODE", "The country of phone numbers that name none, such as US."),
    option("--encoding", "NAME", "Such as utf-8 or cp1252. [default: detected]"),
    option("--delimiter", "CHAR", "Or comma, semicolon, tab, bar, space. [default: detected]"),
    option("--decimal", "MARK", "A point or a comma. [default: detected]"),
    choice("--date-order", ("dmy", "mdy"), "How to read 03/04/2026. [default: detected]"),
    option("--skip-rows", "N", "Lines above the header. [default: detected]", int),
    switch("--no-header", "The first row is data; the columns are column1, column2..."),
    switch("--header", "The first row is the header, though it looks like data."),
    option("--sheet", "NAME", "The sheet to read, in a workbook of several."),
    option("--pad-to", "ROWS", "Show the others this row count, not the true one.", int),
)

settings = group(
    choice("--level", (1, 2), "1: P1 learns the common IDs. 2: no one does. [default: 2]"),
    choice("--sharing", ("add", "xor"), "Shares add modulo 2^64, or XOR. [default: add]"),
    choice(
        "--shuffle",
        ("osn", "dealer"),
        "dealer is much faster, but a server that colludes with one owner can read the other's "
        "columns. Level 2 only. [default: osn]",
    ),
    choice(
        "--normalize",
        ("auto", "exact", "lower", "integer", "email", "phone"),
        "How IDs are made comparable. [default: auto]",
    ),
    switch(
        "--allow-repeats", "Let an owner use --duplicates keep, which can identify matched IDs."
    ),
    option(
        "--shards", "N", "Split the job by ID. All learn each shard's matches. [default: 1]", int
    ),
    option("--min-group", "N", "A query opens no sum over fewer rows. [default: 1]", int),
)

limits = group(
    option("--dead-after", "SECONDS", "Silence after which a party is dead. [default: 12]", float),
    option("--stalled-after", "SECONDS", "Most time with heartbeats alone. [default: 3600]", float),
    option("--max-rows", "N", "Most rows in a table, or shard. [default: 100000000]", int),
    option("--max-row-bytes", "N", "Widest row. [default: 1048576]", int),
    option("--max-join-rows", "N", "Most rows in a join, or shard. [default: 100000000]", int),
    option("--max-memory", "MIB", "Memory that jobs may need. [default: what is free]", int),
    option("--max-frame-bytes", "N", "Largest frame to accept. [default: 1048576]", int),
)

network = group(
    option("--job", "FILE", "The job file, from psa init. [default: the local job]"),
    key,
    option("--server", "HOST:PORT", "Where the server is. [default: the job's, or 127.0.0.1:7766]"),
    option("--listen", "HOST:PORT", "With no server: wait here for the other owner."),
    option("--peer", "HOST:PORT", "With no server: dial the other owner here."),
    option("--timeout", "SECONDS", "How long to wait for the others. [default: 600]", float),
)

meeting = group(network, settings, report, limits)

owner = group(
    reading,
    option("--out", "FILE", "The share file. [default: ROLE.shares.parquet]"),
    force,
    option("--matches", "FILE", "Level 1, P1: the common IDs, as CSV. [default: p1.matches.csv]"),
    raw,
    option("--store", "DIR", "Use material made by psa prepare."),
    option("--scheduler", "ADDRESS", "Run the shards on this Dask cluster. [default: a local one]"),
    option("--max-repeats", "N", "With shards: the most rows that one ID is on.", int),
    meeting,
)


def chosen(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value not in (None, ())}
