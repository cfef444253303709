"""What is measured, and the targets. Unless a case says otherwise: 2^20 rows of 16 bytes a side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from . import paper, peers, runs
from . import targets as t
from .network import Link
from .tables import Tables

PLAIN = "plain join"


def square(rows: int, words: int = 2) -> Tables:
    return Tables((rows, rows), words)


@dataclass(frozen=True)
class Case:
    name: str
    run: runs.Run
    tables: Tables = square(1 << 20)  # noqa: RUF009
    link: Link = Link()  # noqa: RUF009
    repeats: int = 3


@dataclass(frozen=True)
class Suite:
    title: str
    cases: Sequence[Case]
    targets: Sequence[t.Target] = ()
    needs: Sequence[peers.Peer] = ()


def rate(mbits: int) -> str:
    return f"{mbits // 1000} Gbit/s" if mbits >= 1000 else f"{mbits} Mbit/s"


def grid_case(power: int, mbits: int) -> str:
    return f"2^{power} at {rate(mbits)}"


SUITES = {
    "headline": Suite(
        "Every mode on loopback, beside a join with no privacy",
        [
            Case(PLAIN, runs.plain),
            Case("level 2", runs.level2),
            Case("level 1", runs.level1),
            Case("prepared", runs.prepared),
            Case("dealer", runs.dealer),
        ],
        [
            t.time_ratio("level 2", PLAIN, 8),
            t.time_ratio("level 2", PLAIN, 4),
            t.time_ratio("level 1", PLAIN, 4),
            t.time_ratio("level 1", "level 2", 1),
            t.time_ratio("prepared, online", PLAIN, 2.5),
            t.time_ratio("dealer", PLAIN, 2.5),
            t.traffic("level 2", 750),
            t.traffic("level 1", 400),
            t.traffic("prepared, online", 80),
            t.traffic("dealer", 115),
            t.memory("level 2", 600),
            t.memory("level 1", 600),
        ],
    ),
    "small": Suite(
        "1,000 rows",
        [
            Case(PLAIN, runs.plain, square(1000), repeats=9),
            Case("level 2", runs.level2, square(1000), repeats=9),
            Case("level 1", runs.level1, square(1000), repeats=9),
        ],
        [t.time_ratio("level 2", PLAIN, 2.5), t.time_ratio("level 1", PLAIN, 2.5)],
    ),
    "steps": Suite(
        "The matching step and the OSN alone, without starting, reading or writing",
        [Case(f"matching 2^{p}", runs.matching_alone, square(1 << p)) for p in paper.MATCHING]
        + [Case(f"OSN 2^{p}", runs.osn_alone, square(1 << p)) for p in paper.OSN],
    ),
    "grid": Suite(
        "Level 2 with all parties on one shaped link, as in the paper",
        [
            Case(
                grid_case(power, mbits),
                runs.level2,
                square(1 << power),
                Link(mbits),
                repeats=1 if published > 30 else 3,
            )
            for power, seconds in paper.LEVEL2_SECONDS.items()
            for mbits, published in zip(paper.MBITS, seconds, strict=True)
        ],
        [t.link_use(grid_case(20, mbits), mbits, 1.2) for mbits in (500, 200)],
    ),
    "latency": Suite(
        "Level 2 at 500 Mbit/s, with a round trip of 50 ms",
        [
            Case("no delay", runs.level2, link=Link(500)),
            Case("50 ms", runs.level2, link=Link(500, 50)),
        ],
        [t.extra_time("50 ms", "no delay", 2)],
    ),
    "kernels": Suite(
        "The numpy kernels, which run where there was no compiler",
        [
            Case("level 2", runs.level2, repeats=1),
            Case("level 2, numpy", partial(runs.level2, kernels="numpy"), repeats=1),
            Case("level 1", runs.level1, repeats=1),
            Case("level 1, numpy", partial(runs.level1, kernels="numpy"), repeats=1),
        ],
        [t.time_ratio(f"level {level}, numpy", f"level {level}") for level in (2, 1)],
    ),
    "widths": Suite(
        "Level 2 with rows of 8 to 512 bytes",
        [
            Case(f"{8 * w} bytes", runs.level2, square(1 << 18, w), repeats=3 if w <= 8 else 1)
            for w in (1, 2, 4, 8, 16, 32, 64)
        ],
    ),
    "unbalanced": Suite(
        "10^4 rows against 10^6",
        [
            Case(PLAIN, runs.plain, Tables((10**4, 10**6))),
            Case("level 2", runs.level2, Tables((10**4, 10**6))),
            Case("level 1, P1 small", runs.level1, Tables((10**4, 10**6))),
            Case("level 1, P2 small", runs.level1, Tables((10**6, 10**4))),
        ],
        [t.time_ratio("level 2", PLAIN)],
    ),
    "large": Suite(
        "Level 2 at 10^7 rows",
        [
            Case("10^6", runs.level2, square(10**6)),
            Case("10^7", runs.level2, square(10**7), repeats=1),
        ],
        [t.time_ratio("10^7", "10^6", 14), t.memory_ratio("10^7", "10^6", 10)],
    ),
    "query": Suite(
        "A count, a sum and a mean for each of 16 campaigns, on 2^19 joined rows",
        [Case("sales", runs.query, Tables((1 << 20, 1 << 20), sales=True))],
        [t.time_ratio("sales: the query", "sales: the alignment", 1)],
    ),
    "shards": Suite(
        "Shards of 750,000 rows with the dealer shuffle; traffic includes Dask's own",
        [
            Case("3 × 10^6", runs.sharded, square(3 * 10**6)),
            Case("3 × 10^7", runs.sharded, square(3 * 10**7), repeats=1),
        ],
        [t.time_per_row("3 × 10^7", "3 × 10^6", 1.5), t.memory("3 × 10^7", 2048)],
    ),
    "peers": Suite(
        "Beside SecretFlow's RR22, which makes no shares, and TNO's Paillier join",
        [
            Case(PLAIN, runs.plain),
            Case("level 2", runs.level2),
            Case("level 1", runs.level1),
            Case("SecretFlow", peers.secretflow),
            Case("level 2, small", runs.level2, square(1024)),
            Case("TNO", peers.tno, square(1024), repeats=1),
        ],
        [
            t.time_ratio("SecretFlow", PLAIN),
            t.time_ratio("SecretFlow", "level 2"),
            t.time_ratio("SecretFlow", "level 1"),
            t.time_ratio("TNO", "level 2, small"),
        ],
        needs=[peers.SECRETFLOW, peers.TNO],
    ),
}
