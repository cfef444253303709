"""psa-owner"""

from pathlib import Path
from typing import Any, Literal

import click

import psa

from . import options
from .console import run, say
from .display import display


@click.command(context_settings=options.HELP)
@click.argument("data")
@options.role()
@options.owner
@options.version
def owner(data: str, role: Literal["p1", "p2"], **given: Any) -> None:
    """Join DATA with the other owner's table, and keep a secret share of the result.

    DATA is a CSV, .gz, Parquet or .xlsx file, a folder or pattern of parts, or - for standard
    input. Both owners must give the same --level, --sharing, --shuffle, --normalize,
    --allow-repeats, --shards and --min-group, here or in the job file.

    \b
    Example, with psa-server running:
      psa-owner --role p1 clicks.csv --id email
      psa-owner --role p2 purchases.csv --id email --column amount
    """
    keywords = options.chosen(given)
    keywords.setdefault("out", f"{role}.shares.parquet")
    if role == "p1" and _level(keywords) == 1:
        keywords.setdefault("matches", "p1.matches.csv")
    with display() as callbacks:
        shares = psa.align(data, role=role, **keywords, **callbacks)
    matches = f", and the common IDs in {keywords['matches']}" if "matches" in keywords else ""
    say(f"done: {role}'s shares of {shares.match_count:,} rows are in {keywords['out']}{matches}")


def _level(keywords: dict[str, Any]) -> int:
    from psa.roles.job import load_job
    from psa.roles.party import make_settings

    job = load_job(Path(keywords["job"])) if "job" in keywords else None
    return make_settings(job, keywords).level


def main() -> None:
    run(owner, "psa-owner")


if __name__ == "__main__":
    main()
