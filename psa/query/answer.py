"""The answer, from the opened sums: as a table, and as CSV."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import BinaryIO, TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from psa.query.aggregates import COUNT, SUM
from psa.query.circuit import Node
from psa.query.plan import MAX_DIGITS, Aggregate, Plan
from psa.tables.csv_out import spelt, write_csv
from psa.tables.share_header import distinct_names

Sums: TypeAlias = dict[tuple[Node, int], int]
"""The opened sum of a node over a group."""

_IS_FLAG = {b"psa": b"suppressed"}


def is_suppressed(aggregate: Aggregate, count: int, min_group: int) -> bool:
    """The default of 1 suppresses nothing: an aggregate over no rows is then NULL, as in SQL."""
    return aggregate.function is not COUNT and min_group > 1 and count < min_group


def is_opened(aggregate: Aggregate, count: int, min_group: int) -> bool:
    return count >= aggregate.function.least_rows and not is_suppressed(aggregate, count, min_group)


def answer_table(
    plan: Plan, labels: Sequence[str | bool | None], sums: Sums, min_group: int
) -> pa.Table:
    """A suppressed cell is null, and true in the column `NAME#suppressed` that follows it."""
    groups = [0]
    if plan.group:
        groups = [group for group in range(len(labels)) if sums[plan.selected, group]]
        groups.sort(key=lambda group: (labels[group] is None, labels[group]))

    columns: list[tuple[str, pa.Array, dict[bytes, bytes] | None]] = []
    for name, aggregate in plan.outputs:
        if aggregate is None:
            kind = pa.bool_() if plan.group and plan.group.column.kind == "bool" else pa.string()
            columns.append((name, pa.array([labels[group] for group in groups], kind), None))
            continue
        values = [_value(aggregate, sums, group, min_group) for group in groups]
        columns.append((name, _array(aggregate, plan.rows, values), None))
        if is_suppressed(aggregate, 0, min_group):
            flags = [is_suppressed(aggregate, sums[aggregate.count, g], min_group) for g in groups]
            columns.append((f"{name}#suppressed", pa.array(flags, pa.bool_()), _IS_FLAG))

    names = distinct_names(name for name, _, _ in columns)
    fields = [
        pa.field(name, array.type, metadata=metadata)
        for name, (_, array, metadata) in zip(names, columns, strict=True)
    ]
    return pa.Table.from_arrays([array for _, array, _ in columns], schema=pa.schema(fields))


def write_answer(
    file: BinaryIO, answer: pa.Table, *, raw: bool = False, notify: Callable[[str], None]
) -> None:
    """CSV in which NULL is an empty cell, and a suppressed cell is the word `suppressed`."""
    columns: dict[str, pa.Array] = {}
    for field, column in zip(answer.schema, answer.columns, strict=True):
        if field.metadata == _IS_FLAG:
            name, values = columns.popitem()
            columns[name] = pc.if_else(column, "suppressed", spelt(values))
        else:
            columns[field.name] = column.combine_chunks()
    write_csv(file, pa.table(columns), raw=raw, notify=notify)


def _value(aggregate: Aggregate, sums: Sums, group: int, min_group: int) -> Fraction | float | None:
    count = sums[aggregate.count, group]
    if not is_opened(aggregate, count, min_group):
        return None
    scaled = zip(aggregate.sums, aggregate.scales, strict=True)
    return aggregate.function.value(count, *(Fraction(sums[n, group], 10**s) for n, s in scaled))


def _array(aggregate: Aggregate, rows: int, values: list[Fraction | float | None]) -> pa.Array:
    def array(convert: Callable[[Fraction | float], object], kind: pa.DataType) -> pa.Array:
        return pa.array([None if value is None else convert(value) for value in values], kind)

    if aggregate.function is COUNT:
        return array(int, pa.int64())
    if aggregate.function is not SUM:
        return array(float, pa.float64())
    scale, bound = aggregate.scales[0], aggregate.sums[0].bound * rows
    if scale == 0 and bound < 2**63:
        return array(int, pa.int64())
    is_narrow = bound < 10**38 and scale <= 38
    kind = pa.decimal128(38, scale) if is_narrow else pa.decimal256(MAX_DIGITS, scale)
    # From text, as arithmetic on a Decimal rounds to 28 digits.
    return array(lambda value: Decimal(f"{value * 10**scale}e-{scale}"), kind)
