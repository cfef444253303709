"""The OKVS's band systems, on both kernels."""

import numpy as np
import pytest

import psa.kernels
from psa.kernels.okvs import BAND_BITS, multiply, solve
from tests.parties import seeded

needs_c = pytest.mark.skipif(not psa.kernels.use_c(), reason="the C kernels are not built")


def system(rows, columns):
    rng = seeded(rows)
    starts = np.sort(rng.words(rows) % (columns - BAND_BITS + 1)).astype(np.uint32)
    starts[:1], starts[-1:] = 0, columns - BAND_BITS
    return starts, rng.words(rows, 4), rng.words(rows, 2)


def rows_at_zero(bands, values):
    words = np.frombuffer(b"".join(band.to_bytes(32, "little") for band in bands), np.uint64)
    values = np.array([[0, value] for value in values], np.uint64)
    return np.zeros(len(bands), np.uint32), words.reshape(-1, 4), values


@pytest.mark.parametrize(("rows", "columns"), [(1, 256), (300, 520), (20, 20_000)])
def test_a_row_sums_the_cells_that_it_holds(kernels, rows, columns):
    starts, bands, _ = system(rows, columns)
    cells = seeded(0).words(columns, 2)
    for start, band, total in zip(starts, bands, multiply(cells, starts, bands), strict=True):
        bits = int.from_bytes(band.tobytes(), "little")
        held = [start + bit for bit in range(BAND_BITS) if bits >> bit & 1]
        assert np.array_equal(total, np.bitwise_xor.reduce(cells[held]))


@needs_c
@pytest.mark.parametrize(("rows", "columns"), [(0, 256), (230, 256), (2000, 2204)])
def test_c_and_numpy_find_the_same_solution(monkeypatch, rows, columns):
    starts, bands, values = system(rows, columns)
    halves = zip(*(np.split(part, 2) for part in (starts, bands, values)), strict=True)
    from_c = solve(columns, halves)
    assert np.array_equal(multiply(from_c, starts, bands), values)
    monkeypatch.setattr(psa.kernels, "_enabled", False)
    assert np.array_equal(solve(columns, [(starts, bands, values)]), from_c)


def test_long_runs_of_zeros(kernels):
    bands = [1 << 255, 1 << 63, 1 << 64, 1 | 1 << 130, 1 | 1 << 254, 1 << 192 | 1 << 255, 1 << 130]
    starts, bands, values = rows_at_zero(bands, range(1, 8))
    assert np.array_equal(multiply(solve(256, [(starts, bands, values)]), starts, bands), values)


@pytest.mark.parametrize(
    ("bands", "values", "solvable"),
    [
        ([0], [1], False),
        ([5, 5], [1, 2], False),
        ([3, 6, 5], [1, 2, 4], False),
        ([0, 3, 6, 5, 5], [0, 1, 2, 3, 3], True),
    ],
)
def test_dependent_rows_must_agree(kernels, bands, values, solvable):
    assert (solve(256, [rows_at_zero(bands, values)]) is not None) == solvable


@needs_c
@pytest.mark.parametrize(
    ("cells", "starts", "bands", "values"),
    [
        (260 * 16, [5], 32, 16),
        (260 * 16, [2**32 - 1], 32, 16),
        (260 * 16, [400, 0], 64, 32),
        (260 * 16, [0], 64, 32),
        (260 * 16, [0, 0], 32, 32),
        (260 * 16, [0], 32, 24),
        (258 * 16, [0], 32, 16),
        (0, [0], 32, 16),
    ],
)
def test_c_refuses_bad_rows(cells, starts, bands, values):
    arguments = bytearray(cells), np.array(starts, np.uint32), bytes(bands), bytearray(values)
    with pytest.raises(ValueError):
        psa.kernels._native.band_multiply(*arguments)
    with pytest.raises(ValueError):
        psa.kernels._native.band_eliminate(bytearray(2 * cells), *arguments)


@needs_c
def test_c_refuses_too_few_pivots():
    pivots, cells = bytearray(255 * 32), bytearray(256 * 16)
    with pytest.raises(ValueError, match="one pivot"):
        psa.kernels._native.band_substitute(pivots, cells)
    with pytest.raises(ValueError, match="one pivot"):
        psa.kernels._native.band_eliminate(pivots, cells, b"", b"", b"")


@needs_c
def test_c_stays_within_the_cells_whatever_the_pivots():
    pivots, cells = np.zeros((256, 4), np.uint64), np.zeros((256, 2), np.uint64)
    pivots[255] = 1
    assert not psa.kernels._native.band_eliminate(pivots, cells, *rows_at_zero([1 << 255], [1]))
