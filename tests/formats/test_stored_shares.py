"""Files that earlier versions wrote. They are never made again: a new format adds new ones."""

import io
from pathlib import Path

import pytest

from psa.tables.reveal import reveal_to
from tests.tables.sharing import EVERY_TYPE_CSV

SAMPLES = Path(__file__).parent / "shares-1"


@pytest.mark.parametrize("names", [("p1.parquet", "p2.parquet"), ("p1-parts", "p2-parts")])
def test_format_1_still_reveals(names):
    out = io.BytesIO()
    reveal_to(*(SAMPLES / name for name in names), out, notify=print)
    assert out.getvalue().decode() == EVERY_TYPE_CSV
