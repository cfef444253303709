"""The tables that are joined. Each cell is a function of its customer's number.

So the first column of a revealed row names its customer, and every other cell can be recomputed.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

ROLES = ("p1", "p2")
CAMPAIGNS = [f"campaign-{number:02}" for number in range(16)]
_ODD = 0x9E3779B97F4A7C15
_CELLS_AT_ONCE = 1 << 22

Customers = NDArray[np.uint64]


@dataclass(frozen=True)
class Tables:
    """Half of the smaller table's IDs are common."""

    rows: tuple[int, int]
    words: int = 2
    """Columns of 64-bit integers that use their whole range."""
    sales: bool = False
    """Instead, a campaign for P1, and an amount and a flag for P2, as the query needs."""

    def shrunk(self, factor: int) -> "Tables":
        first, second = (max(rows // factor, 4) for rows in self.rows)
        return Tables((first, second), self.words, self.sales)

    def common(self) -> Customers:
        return np.arange(self._p2_start, self.rows[0], dtype=np.uint64)

    def customers(self, role: str) -> Customers:
        start, owner = self._p2_start if role == "p2" else 0, ROLES.index(role)
        order = np.random.default_rng(owner).permutation(self.rows[owner])
        return (order + start).astype(np.uint64)

    @property
    def _p2_start(self) -> int:
        return self.rows[0] - min(self.rows) // 2

    def columns(self, role: str, customers: Customers) -> dict[str, pa.Array]:
        if not self.sales:
            letter, first = ("a", 0) if role == "p1" else ("b", self.words)
            return {
                f"{letter}{i}": pa.array(_word(customers, first + i)) for i in range(self.words)
            }
        if role == "p1":
            campaigns = pa.array(CAMPAIGNS).take((_word(customers, 1) >> 40) % len(CAMPAIGNS))
            return {"a0": pa.array(_word(customers, 0)), "campaign": campaigns}
        amounts, flags = (_word(customers, 2) >> 40) % 50_000, _word(customers, 3) < 0
        return {"amount": pa.array(amounts), "is_new": pa.array(flags)}

    def joined(self, customers: Customers) -> pa.Table:
        return pa.table(self.columns("p1", customers) | self.columns("p2", customers))

    def write(self, folder: Path) -> dict[str, Path]:
        """Each owner's CSV file, which is made unless it is there."""
        name = f"{self.rows[0]}x{self.rows[1]}-{'sales' if self.sales else self.words}"
        paths = {role: folder / f"{name}-{role}.csv" for role in ROLES}
        for role, path in paths.items():
            if not path.exists():
                self._write(role, path)
        return paths

    def _write(self, role: str, path: Path) -> None:
        customers, step = self.customers(role), _CELLS_AT_ONCE // self.words
        with path.open("wb") as file:
            for start in range(0, len(customers), step):
                some = customers[start : start + step]
                table = pa.table({"email": emails(some)} | self.columns(role, some))
                if not start:
                    file.write(",".join(table.column_names).encode() + b"\n")
                options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
                pyarrow.csv.write_csv(table, file, options)


def emails(customers: Customers) -> pa.Array:
    numbers = pa.array(customers).cast(pa.string())
    return pc.binary_join_element_wise("customer", numbers, "@example.org", "")


def customers_of(joined: pa.Table) -> Customers:
    """The inverse of the column a0."""
    words: Customers = joined["a0"].to_numpy().view(np.uint64)
    return words * np.uint64(pow(_ODD, -1, 1 << 64)) - np.uint64(1)


def _word(customers: Customers, column: int) -> NDArray[np.int64]:
    return ((customers + np.uint64(1)) * np.uint64(pow(_ODD, column + 1, 1 << 64))).view(np.int64)
