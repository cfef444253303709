"""The keywords of the public functions. Each is the option of that name; None is its default."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

if TYPE_CHECKING:
    from psa.roles.meter import Progress

FilePath: TypeAlias = str | os.PathLike[str]


class Common(TypedDict, total=False):
    key: FilePath | None
    listen: str | None
    report: FilePath | None
    notify: Callable[[str], None] | None
    dead_after: float | None
    stalled_after: float | None
    max_frame_bytes: int | None
    max_rows: int | None
    max_row_bytes: int | None
    max_join_rows: int | None
    max_memory: int | None


class Serving(Common, total=False):
    job: FilePath | Sequence[FilePath] | None
    store: FilePath | None
    max_jobs: int | None
    max_waiting: int | None


class Meeting(Common, total=False):
    job: FilePath | None
    server: str | None
    peer: str | None
    timeout: float | None
    progress: Callable[["Progress"], None] | None
    level: int | None
    sharing: Literal["add", "xor"] | None
    shuffle: Literal["osn", "dealer"] | None
    normalize: str | None
    allow_repeats: bool | None
    shards: int | None
    min_group: int | None


class Aligning(Meeting, total=False):
    id: str | Sequence[str] | None
    column: str | Sequence[str] | None
    duplicates: Literal["error", "first", "last", "sum", "keep"] | None
    region: str | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    skip_rows: int | None
    no_header: bool | None
    header: bool | None
    date_order: Literal["dmy", "mdy"] | None
    sheet: str | None
    pad_to: int | None
    store: FilePath | None
    out: FilePath | None
    force: bool | None
    matches: FilePath | None
    raw: bool | None
    scheduler: str | None
    max_repeats: int | None


def given(function: str, keywords: Mapping[str, Any], known: Any) -> dict[str, Any]:
    """The keywords that are not None. One that `known` lacks is refused as Python would."""
    for name in keywords:
        if name not in known.__optional_keys__:
            raise TypeError(f"{function}() got an unexpected keyword argument '{name}'")
    return {"notify": _say_nothing} | {k: v for k, v in keywords.items() if v is not None}


def _say_nothing(notice: str) -> None:
    pass
