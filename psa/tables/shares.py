"""One owner's shares of a join: in memory, or in a folder that is read a part at a time."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from psa.arrays import Words
from psa.errors import InputError, printable
from psa.files import write_whole
from psa.tables.share_file import open_shares, stored_spans, write_shares
from psa.tables.share_folder import Part, read_manifest, read_part
from psa.tables.share_header import ROLES, Field, Header, Role

__all__ = ["Header", "Shares", "Source", "as_shares", "describe"]


class Shares:
    """One owner's shares of the rows of a join. Alone, they are random words.

    Get one from `psa.align` or `Shares.load`; the constructor is internal.
    """

    matches: pa.Table | None = None
    """At level 1, for P1: the common IDs, in the order of the rows. Never saved."""
    report: dict[str, Any] | None = None
    """The rows, bytes and seconds of the alignment. Never saved."""
    _path: Path | None = None

    def __init__(self, header: Header, words: tuple[Words, Words]) -> None:
        rows = len(words[0])
        assert [side.shape for side in words] == [(rows, s.words) for s in header.schemas]
        self._header, self._words, self._rows = header, words, rows

    @property
    def role(self) -> Role:
        """Whose shares these are: "p1" or "p2"."""
        return self._header.role

    @property
    def match_count(self) -> int:
        """The rows of the join."""
        return self._rows

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the join: `p1.NAME`, then `p2.NAME`."""
        return tuple(field.name for field in self._header.fields)

    def __getitem__(self, name: str) -> NDArray[np.uint64]:
        """A copy of one column's shares: a word for each row, or for text a row of words.

        `NAME#present` gives the shares of a column's presence word.
        """
        field, span = self._find(name)
        words = np.empty((self._rows, span.stop - span.start), np.uint64)
        done = 0
        for rows, (part,) in self._parts([field]):
            words[done : done + rows] = part[:, span]
            done += rows
        return words if field.column.kind == "text" else words.reshape(-1)

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __repr__(self) -> str:
        return f"<psa.Shares of {self.role}: {self._rows} rows, {len(self.columns)} columns>"

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write one share file. An existing file is replaced only with `force`."""
        with write_whole(path, replace=force) as file:
            write_shares(file, self)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Shares":
        """Read a share file, or open a folder of parts, which is read as it is used."""
        path = Path(path)
        shares = _Folder(path) if path.is_dir() else _load_file(path)
        shares._path = path
        return shares

    def _file_header(self) -> Header:
        """The header of one file with these rows. Only the two halves of a join share its `run`."""
        return self._header

    def _parts(self, fields: Sequence[Field]) -> Iterator[tuple[int, list[Words]]]:
        sides = dict(zip(ROLES, self._words, strict=True))
        yield self._rows, [sides[f.owner][:, f.start : f.start + f.column.words] for f in fields]

    def _batches(self, fields: Sequence[Field], rows: int) -> Iterator[tuple[int, list[Words]]]:
        """The row count and each field's words, as strided views, for `rows` rows at a time.

        Batches ignore the ends of parts, so a folder keeps in step with a file saved from its twin.
        """
        held: list[list[Words]] = []
        count = 0
        for length, columns in self._parts(fields):
            start = 0
            while start < length:
                taken = min(rows - count, length - start)
                held.append([words[start : start + taken] for words in columns])
                start, count = start + taken, count + taken
                if count == rows:
                    yield count, _joined(held)
                    held, count = [], 0
        if count:
            yield count, _joined(held)

    def _find(self, name: str) -> tuple[Field, slice]:
        for field in self._header.fields:
            if field.name == name:
                return field, slice(0, field.column.value_words)
        for field in self._header.fields:
            for stored, span in stored_spans(field):
                if stored == name:
                    return field, span
        known = printable(", ".join(self.columns)) or "none"
        raise NoSuchColumn(f"the shares have no column {name!r}. Their columns: {known}")


class NoSuchColumn(InputError, KeyError):
    __str__ = InputError.__str__


class _Folder(Shares):
    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._header, self.listed = read_manifest(folder)
        self._rows = sum(part.rows for part in self.listed)

    def _file_header(self) -> Header:
        # Parts of different attempts do not add up, though the job is the same.
        runs = " ".join([self._header.run, *(part.run for part in self.listed)])
        return dataclasses.replace(self._header, run=hashlib.sha256(runs.encode()).hexdigest()[:32])

    def _parts(self, fields: Sequence[Field]) -> Iterator[tuple[int, list[Words]]]:
        for part in self.listed:
            yield part.rows, read_part(self._folder, self._header, part, fields)


Source: TypeAlias = Shares | str | os.PathLike[str]


def as_shares(source: Source) -> Shares:
    if isinstance(source, Shares):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected psa.Shares or a path, not {type(source).__name__}")
    return Shares.load(source)


def parts_of(shares: Shares) -> list[Part]:
    """What a folder's manifest lists; nothing for a file."""
    return shares.listed if isinstance(shares, _Folder) else []


def describe(source: Source) -> str:
    """What `psa info` prints. It reads every word, so it finds any damage."""
    shares = as_shares(source)
    header = shares._header
    for _ in shares._parts(header.fields):
        pass
    facts = {"role": header.role, "run": header.run, "rows": shares.match_count}
    if parts := parts_of(shares):
        facts["parts"] = len(parts)
    lines = _aligned([[name, str(value)] for name, value in (facts | header.settings).items()])
    table = [["column", "type", "words", "notes"]]
    table += [
        [field.name, field.column.type_name, str(field.column.words), _notes(header, field)]
        for field in header.fields
    ]
    return "\n".join([*lines, "", *(_aligned(table) if header.fields else ["no shared columns"])])


def _notes(header: Header, field: Field) -> str:
    column, notes = field.column, []
    if column.kind in ("int", "decimal"):
        notes.append(f"up to {column.magnitude} bits")
    if field.owner == header.role and column.name in header.labels:
        notes.append(f"{len(header.labels[column.name])} labels")
    if column.has_empty:
        notes.append("has empty cells")
    if field.stored_as[0] != field.name:
        notes.append(f"stored as {field.stored_as[0]}")
    return ", ".join(notes)


def _aligned(rows: list[list[str]]) -> list[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _load_file(path: Path) -> Shares:
    with open_shares(path) as file:
        header, rows = file.record.header, file.record.rows
        if file.record.parts is not None:
            raise InputError(f"{path} is only the manifest. Give the folder that holds it")
        first, second = (np.empty((rows, schema.words), np.uint64) for schema in header.schemas)
        for field in header.fields:
            side = first if field.owner == "p1" else second
            file.read_into(field, side[:, field.start : field.start + field.column.words])
    return Shares(header, (first, second))


def _joined(pieces: list[list[Words]]) -> list[Words]:
    if len(pieces) == 1:
        return pieces[0]
    return [np.concatenate(words) for words in zip(*pieces, strict=True)]
