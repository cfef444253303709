"""What the other owner learns of a table: column names, types, widths and magnitudes."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal[
    "int", "decimal", "float", "bool", "date", "timestamp", "category", "text"
]


@dataclass(frozen=True)
class Column:
    """A column takes `words` words of each row: its value, then its presence word if it has one."""

    name: str
    kind: Kind
    has_empty: bool = False
    magnitude: int = 64
    """No stored value's absolute value has more bits than this. A multiple of 8."""
    scale: int = 0
    """For `decimal`: the stored value is the number times 10^scale."""
    text_bytes: int = 0

    @property
    def value_words(self) -> int:
        return max(1, -(-self.text_bytes // 8)) if self.kind == "text" else 1

    @property
    def has_presence_word(self) -> bool:
        return self.has_empty and self.kind != "text"

    @property
    def words(self) -> int:
        return self.value_words + self.has_presence_word


@dataclass(frozen=True)
class Schema:
    columns: tuple[Column, ...]

    @property
    def words(self) -> int:
        return sum(column.words for column in self.columns)
