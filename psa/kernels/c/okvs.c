/* Linear systems over GF(2) whose rows are bands of 256 bits. The twin is okvs.py. */
#include "kernel.h"

enum { BAND_BITS = 256, BAND_WORDS = 4, GROUP = 4, WINDOW = BAND_BITS / GROUP };

static const uint64_t HIGH_NIBBLES = 0xf0f0f0f0f0f0f0f0;

typedef uint64_t aligned_block __attribute__((vector_size(16)));
typedef uint64_t block __attribute__((vector_size(16), aligned(1)));

/* Bit j says whether the row holds column start + j. */
typedef struct {
    uint64_t word[BAND_WORDS];
} band;

static inline bool is_empty(band row) {
    return !(row.word[0] | row.word[1] | row.word[2] | row.word[3]);
}

/* For 0 to 63 bits. */
static inline band shift_down(band row, unsigned bits) {
    for (int w = 0; w < BAND_WORDS; w++) {
        uint64_t above = w + 1 < BAND_WORDS ? row.word[w + 1] : 0;
        row.word[w] = row.word[w] >> bits | above << 1 << (63 - bits);
    }
    return row;
}

/* Reduce a row until it leads at a column that has no pivot yet. False if it comes to 0 = 1. */
static inline bool eliminate(band *pivots, block *cells, size_t columns, size_t column, band row,
                             block value) {
    while (!is_empty(row)) {
        unsigned zeros = __builtin_ctzll(row.word[0] | 1ull << 63);
        row = shift_down(row, zeros);
        column += zeros;
        if (!(row.word[0] & 1)) continue;
        if (column >= columns) return false; /* Only pivots from elsewhere can lead here. */
        if (!(pivots[column].word[0] & 1)) {
            pivots[column] = row;
            cells[column] = value;
            return true;
        }
        for (int w = 0; w < BAND_WORDS; w++) row.word[w] ^= pivots[column].word[w];
        value ^= cells[column];
    }
    return !(value[0] | value[1]);
}

/* All 16 sums of each group of four cells, for the 64 groups that a band reaches after its first.
 * It is a ring, in which cell i has place i % 256, and it fits the L1 cache. */
typedef struct {
    aligned_block sums[WINDOW][1 << GROUP];
} __attribute__((aligned(64))) window;

static inline void tabulate(window *ring, const block *cells, size_t groups, size_t group) {
    block sums[1 << GROUP] = {{0}};
    if (group < groups)
        for (int bit = 0; bit < GROUP; bit++)
            for (int lower = 0; lower < 1 << bit; lower++)
                sums[1 << bit | lower] = sums[lower] ^ cells[GROUP * group + bit];
    memcpy(ring->sums[group % WINDOW], sums, sizeof sums);
}

/* Add up one sum of each group, at byte offsets that `even` and `odd` give by turns.
 * Kept out of line, where it compiles to two instructions a group. */
static __attribute__((noinline)) block look_up(const window *ring, const uint8_t *even,
                                               const uint8_t *odd) {
    block sum = {0};
#pragma GCC unroll 32
    for (int i = 0; i < WINDOW / 2; i++)
        sum ^= *(const aligned_block *)((const char *)ring->sums[2 * i] + even[i]) ^
               *(const aligned_block *)((const char *)ring->sums[2 * i + 1] + odd[i]);
    return sum;
}

/* The sum of the cells that a row holds. The ring has the groups after that of `start`. */
static inline block row_sum(const window *ring, const block *cells, size_t start, band row) {
    size_t skipped = start % GROUP, shift = start % 64;
    uint64_t head = row.word[0] << skipped;
    row.word[0] &= ~(15ull >> skipped);
    band even, odd;
    for (int w = 0; w < BAND_WORDS; w++) {
        uint64_t below = row.word[(w + BAND_WORDS - 1) % BAND_WORDS];
        uint64_t rotated = row.word[w] << shift | below >> 1 >> (63 - shift);
        even.word[(w + start / 64) % BAND_WORDS] = rotated << GROUP & HIGH_NIBBLES;
        odd.word[(w + start / 64) % BAND_WORDS] = rotated & HIGH_NIBBLES;
    }
    block sum = look_up(ring, (uint8_t *)even.word, (uint8_t *)odd.word);
    for (int bit = 0; bit < GROUP; bit++) sum ^= cells[start - skipped + bit] & -(head >> bit & 1);
    return sum;
}

/* A pivot's cell holds its row's value until its turn, and so counts itself in. */
static void substitute(const band *pivots, block *cells, size_t columns) {
    window ring = {0};
    for (size_t column = columns; column--;) {
        if (pivots[column].word[0] & 1)
            cells[column] = row_sum(&ring, cells, column, pivots[column]);
        if (column % GROUP == 0) tabulate(&ring, cells, columns / GROUP, column / GROUP);
    }
}

static void multiply(const block *cells, size_t columns, const uint32_t *starts, const band *bands,
                     size_t count, block *sums) {
    window ring;
    size_t next = 0;
    for (size_t i = 0; i < count; i++) {
        size_t group = starts[i] / GROUP;
        if (next <= group) next = group + 1;
        for (; next <= group + WINDOW; next++) tabulate(&ring, cells, columns / GROUP, next);
        sums[i] = row_sum(&ring, cells, starts[i], bands[i]);
    }
}

static bool check_cells(const Py_buffer *cells) {
    return require(cells->len % (GROUP * sizeof(block)) == 0, "cells must come in fours");
}

static bool check_pivots(const Py_buffer *pivots, const Py_buffer *cells) {
    return check_cells(cells) &&
           require((size_t)pivots->len == cells->len / sizeof(block) * sizeof(band),
                   "there must be one pivot for each cell");
}

static bool check_rows(const Py_buffer *starts, const Py_buffer *bands, const Py_buffer *values,
                       size_t columns) {
    size_t count = values->len / sizeof(block);
    if (!require(values->len % sizeof(block) == 0 && (size_t)bands->len == count * sizeof(band) &&
                     (size_t)starts->len == count * sizeof(uint32_t),
                 "there must be one start and one band for each value"))
        return false;
    const uint32_t *start = starts->buf;
    bool holds = count == 0 || (size_t)start[count - 1] + BAND_BITS <= columns;
    for (size_t i = 1; i < count; i++) holds &= start[i - 1] <= start[i];
    return require(holds, "starts must ascend, and every band must lie within the cells");
}

static PyObject *band_eliminate(PyObject *self, PyObject *args) {
    Py_buffer pivots, cells, starts, bands, values;
    if (!PyArg_ParseTuple(args, "w*w*y*y*y*", &pivots, &cells, &starts, &bands, &values))
        return NULL;
    size_t columns = cells.len / sizeof(block), count = values.len / sizeof(block);
    bool solvable = true;
    if (check_pivots(&pivots, &cells) && check_rows(&starts, &bands, &values, columns)) {
        Py_BEGIN_ALLOW_THREADS
        for (size_t i = 0; solvable && i < count; i++)
            solvable = eliminate(pivots.buf, cells.buf, columns, ((uint32_t *)starts.buf)[i],
                                 ((band *)bands.buf)[i], ((block *)values.buf)[i]);
        Py_END_ALLOW_THREADS
    }
    PyObject *none = FINISH(&pivots, &cells, &starts, &bands, &values);
    if (!none) return NULL;
    Py_DECREF(none);
    return PyBool_FromLong(solvable);
}

static PyObject *band_substitute(PyObject *self, PyObject *args) {
    Py_buffer pivots, cells;
    if (!PyArg_ParseTuple(args, "y*w*", &pivots, &cells)) return NULL;
    if (check_pivots(&pivots, &cells)) {
        Py_BEGIN_ALLOW_THREADS
        substitute(pivots.buf, cells.buf, cells.len / sizeof(block));
        Py_END_ALLOW_THREADS
    }
    return FINISH(&pivots, &cells);
}

static PyObject *band_multiply(PyObject *self, PyObject *args) {
    Py_buffer cells, starts, bands, sums;
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &cells, &starts, &bands, &sums)) return NULL;
    size_t columns = cells.len / sizeof(block);
    if (check_cells(&cells) && check_rows(&starts, &bands, &sums, columns)) {
        Py_BEGIN_ALLOW_THREADS
        multiply(cells.buf, columns, starts.buf, bands.buf, sums.len / sizeof(block), sums.buf);
        Py_END_ALLOW_THREADS
    }
    return FINISH(&cells, &starts, &bands, &sums);
}

PyMethodDef okvs_methods[] = {{"band_eliminate", band_eliminate, METH_VARARGS, NULL},
                              {"band_substitute", band_substitute, METH_VARARGS, NULL},
                              {"band_multiply", band_multiply, METH_VARARGS, NULL},
                              {NULL}};
