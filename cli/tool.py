"""psa, and its subcommands."""

import sys
from pathlib import Path
from typing import Any

import click

import psa

from . import options
from .console import run, say
from .display import display
from .options import chosen, option


@click.group(context_settings=options.HELP)
@options.version
def tool() -> None:
    """Private Set Alignment: secret shares of the inner join of two organisations' tables.

    psa-owner and psa-server make the shares. This command does everything around them.

    \b
    Example:
      psa demo
    """


@tool.command()
@option("--rows", "N", "Rows in each table. [default: 10000]", click.IntRange(0), default=10_000)
@options.choice("--level", (1, 2), "1: P1 learns the common IDs. [default: 2]", default=2)
@options.version
def demo(rows: int, level: int) -> None:
    """Run all the parties on made-up tables, and check the result.

    \b
    Example:
      psa demo --rows 1000000
    """
    from .demo import run_demo

    run_demo(rows, level)


@tool.command()
@click.argument("first", metavar="A")
@click.argument("second", metavar="B")
@option("--out", "FILE", "A .csv or .parquet file. [default: CSV on standard output]", Path)
@options.raw
@options.force
@options.version
def reveal(first: str, second: str, out: Path | None, raw: bool, force: bool) -> None:
    """Put both owners' shares together, and show the join.

    \b
    Example:
      psa reveal p1.shares.parquet p2.shares.parquet --out joined.csv
    """
    from psa.tables.reveal import reveal_to

    reveal_to(first, second, out or sys.stdout.buffer, raw=raw, force=force, notify=say)


@tool.command()
@click.argument("path", metavar="FILE", type=Path)
@options.version
def info(path: Path) -> None:
    """Say what a share file, a folder of parts or a store holds.

    \b
    Example:
      psa info p1.shares.parquet
    """
    if path.is_dir() and (any(path.glob("*.half")) or not any(path.glob("*.parquet"))):
        from psa.roles.preparation import describe_store

        click.echo(describe_store(path))
    else:
        from psa.tables.shares import describe

        click.echo(describe(path))


@tool.command()
@click.argument("data")
@options.role(required=False)
@options.owner
@options.version
def check(data: str, role: str | None, **given: Any) -> None:
    """Show how DATA is read, and what a run would disclose and cost.

    It uses no network and writes nothing. It takes the options of psa-owner, and passes over
    those for outputs, stores, keys and addresses.

    \b
    Example:
      psa check purchases.csv --id email --duplicates sum
    """
    from psa.roles.forecast import forecast
    from psa.roles.job import load_job
    from psa.roles.party import make_settings
    from psa.roles.request import make_request

    given = chosen(given)
    settings = make_settings(load_job(Path(given["job"])) if "job" in given else None, given)
    forecast(make_request(data, settings, given), settings, role, say, click.echo)


@tool.command()
@click.argument("path", metavar="FILE", type=Path)
@options.version
def keygen(path: Path) -> None:
    """Write a secret key to FILE, and print its public key.

    \b
    Example:
      psa keygen p1.key
    """
    from psa.net.keys import SecretKey

    key = SecretKey.generate()
    key.save(path)
    click.echo(key.public)


@tool.command()
@click.argument("path", metavar="FILE", type=Path)
@option("--server", "HOST:PORT", "Where the owners dial; repeatable, for shards.", multiple=True)
@option("--server-key", "PUB", "The server's public key. Level 1 can do without a server.")
@option("--p1-key", "PUB", "P1's public key.", required=True)
@option("--p2-key", "PUB", "P2's public key.", required=True)
@option("--name", "NAME", "The job's name in the server's log. [default: from FILE]")
@options.settings
@options.force
@options.version
def init(path: Path, force: bool, **given: Any) -> None:
    """Write a commented job file, for all parties to hold.

    \b
    Example:
      psa init job.toml --server psa.example.org:7766 \\
        --server-key "$SERVER" --p1-key "$P1" --p2-key "$P2"
    """
    from psa.roles.job_template import write_job

    write_job(path, chosen(given), force=force)
    say(f"wrote {path}. Give every party a copy")


@tool.command()
@options.role()
@option("--rows", "N", "The most rows that this owner's table will have.", int, required=True)
@option("--row-bytes", "B", "Its widest row, as psa check gives it.", int, required=True)
@option("--store", "DIR", "Where to keep the material.", required=True)
@options.meeting
@options.version
def prepare(**given: Any) -> None:
    """Do the heavy work of one alignment before there is any data.

    Both owners run it. At level 2 the server needs a --store too.

    \b
    Example:
      psa prepare --role p1 --rows 1000000 --row-bytes 16 --store prepared
      psa-owner --role p1 clicks.csv --store prepared
    """
    with display() as callbacks:
        psa.prepare(**chosen(given), **callbacks)


@tool.command()
@click.argument("path", metavar="FILE")
@option("--out", "FILE", "A .csv or .npz file.", required=True)
@options.force
@options.version
def export(path: str, out: str, force: bool) -> None:
    """Write one owner's shares as unsigned 64-bit words.

    \b
    Example:
      psa export p1.shares.parquet --out p1.npz
    """
    from psa.tables.export import export as export_shares

    export_shares(path, out, force=force)


@tool.command()
@click.argument("path", metavar="FILE")
@click.argument("sql")
@options.raw
@options.meeting
@options.version
def query(path: str, sql: str, raw: bool, **given: Any) -> None:
    """Answer an aggregate query from the shares, as CSV.

    Both owners give the same SQL on the table "joined". Only the sums and counts behind the
    answer are opened. Products, WHERE and GROUP BY need the server. Of the settings, only
    --min-group applies; it defaults to the value given when aligning.

    \b
    Example, after P1 aligned with --column campaign:category:
      psa query p1.shares.parquet \\
        "SELECT p1.campaign, COUNT(*), SUM(p2.amount) FROM joined GROUP BY p1.campaign"
    """
    from psa.query.answer import write_answer

    with display() as callbacks:
        answer = psa.query(path, sql, **chosen(given), **callbacks)
    write_answer(sys.stdout.buffer, answer, raw=raw, notify=say)


def main() -> None:
    run(tool, "psa")


if __name__ == "__main__":
    main()
