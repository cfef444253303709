"""What `psa check` says: how a table is read, what the others will learn, and what it will cost."""

from dataclasses import replace
from pathlib import Path

from psa.errors import printable
from psa.protocol.plan import Plan
from psa.protocol.settings import Settings
from psa.roles.limits import MIB
from psa.roles.meeting import Notify
from psa.roles.request import Request
from psa.tables.load import load_table
from psa.tables.repeats import RepeatedIds
from psa.tables.schema import Column, Schema
from psa.tables.stream import scan_table

_PROCESS_BYTES = 100 * MIB


def forecast(
    request: Request, settings: Settings, role: str | None, notify: Notify, show: Notify
) -> None:
    """Repeated IDs that would stop a run are raised last: the rest helps to choose a rule."""
    request.check_against(settings)
    try:
        text = _describe(request, settings, role, notify)
    except RepeatedIds:
        # Standard input cannot be read a second time.
        if Path(str(request.source)).is_file():
            lenient = replace(request, reading=replace(request.reading, duplicates="first"))
            show(_describe(lenient, settings, role, lambda _: None))
        raise
    show(text)


def _describe(request: Request, settings: Settings, role: str | None, notify: Notify) -> str:
    if settings.shards == 1:
        table = load_table(request.source, request.reading, notify)
        reading, schema, rows, blank = (
            table.reading,
            table.schema,
            len(table.ids),
            table.counts.blank_ids,
        )
        parts = zip(table.id_names, table.id_rules, strict=True)
        repeats = f"{table.counts.repeated_ids:,}"
    else:
        scan = scan_table(request.source, request.reading, notify)
        reading, schema, rows, blank = scan.reading, scan.schema, scan.rows, scan.blank_ids
        parts = zip(scan.id_names, scan.id_rules, strict=True)
        repeats = "found shard by shard, during the run"
    public_rows = request.public_rows(rows)
    facts = {
        "read as": reading,
        "ID": ", ".join(f"{name} ({rule})" for name, rule in parts),
        "rows": f"{rows:,}",
        "blank IDs": f"{blank:,}",
        "repeated IDs": repeats,
        "row width": f"{8 * schema.words:,} bytes",
    }
    sections = [
        [f"{name:<13} {printable(value)}" for name, value in facts.items()],
        _columns(schema),
        _disclosures(settings, role, public_rows, 8 * schema.words),
        _costs(settings, role, public_rows, schema.words),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections)


def _columns(schema: Schema) -> list[str]:
    def notes(column: Column) -> str:
        size = [f"up to {column.magnitude} bits"] if column.kind in ("int", "decimal") else []
        return ", ".join(size + ["has empty cells"] * column.has_empty)

    rows = [("column", "type", "bytes", "notes")]
    rows += [(printable(c.name), c.type_name, str(8 * c.words), notes(c)) for c in schema.columns]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return lines if schema.columns else ["No column is shared."]


def _disclosures(settings: Settings, role: str | None, rows: int, row_bytes: int) -> list[str]:
    lines = [
        f"The other owner learns the row count ({rows:,}), the number of matches, and the columns "
        "as listed above.",
        "The server learns the row counts, the number of matches and the width of a row "
        f"({row_bytes:,} bytes).",
    ]
    if settings.level == 1:
        lines[1] = f"If there is a server: {lines[1].replace('The server', 'it')}"
        lines.append(
            "P1 learns which IDs are common." if role != "p1" else "You learn which IDs are common."
        )
    if settings.allow_repeats:
        lines.append("With repeats kept, all learn repeat counts, which can identify matched IDs.")
    if settings.shards > 1:
        lines.append("All learn the number of matches in each shard.")
    if settings.shuffle == "dealer":
        lines.append("A server that colludes with the other owner can read your columns.")
    return lines


def _costs(settings: Settings, role: str | None, rows: int, width: int) -> list[str]:
    each = -(-rows // settings.shards)
    plan = Plan("align", shuffle=settings.shuffle, rows=(each, each), widths=(width, width))
    traffic = plan.owner_bytes(settings.level, 0, each)
    memory = _PROCESS_BYTES + plan.owner_memory(settings.level, int(role == "p2"), each)
    return [
        "If the other table is like this one, and every row matches, expect about",
        f"traffic       {_size(traffic * settings.shards)} on this owner's link",
        f"memory        {_size(memory)}{' for each worker' if settings.shards > 1 else ''}",
    ]


def _size(count: int) -> str:
    return f"{count / MIB:,.1f} MiB" if count < 1024 * MIB else f"{count / 1024 / MIB:,.1f} GiB"
