/* Arithmetic in GF(2^128) by carry-less multiplication. The twin is field.py. */
#include "aes.h"

#ifdef PSA_X86

enum { BLOCK = 16, DEGREE = 128, TABLE_ROWS = 1 << 16, PREFETCH_TERMS = 32 };

/* low + middle X^64 + high X^128. A sum of products is reduced only once. */
typedef struct {
    __m128i low, middle, high;
} wide;

#define CLMUL _mm_clmulepi64_si128

AES_INLINE void add_product(wide *sum, __m128i left, __m128i right) {
    sum->low ^= CLMUL(left, right, 0x00);
    sum->middle ^= CLMUL(left, right, 0x01) ^ CLMUL(left, right, 0x10);
    sum->high ^= CLMUL(left, right, 0x11);
}

/* element X^64, where X^128 = X^7 + X^2 + X + 1. */
AES_INLINE __m128i times_x64(__m128i element) {
    return _mm_slli_si128(element, 8) ^ CLMUL(element, _mm_cvtsi32_si128(0x87), 0x01);
}

AES_INLINE __m128i reduce(wide sum) {
    return sum.low ^ times_x64(sum.middle ^ times_x64(sum.high));
}

AES_INLINE void add_to(uint8_t *element, wide sum) {
    store_block(element, load_block(element) ^ reduce(sum));
}

static TARGET_AES void add_multiples(uint8_t *sums, const uint8_t *elements, const void *factor,
                                     size_t size) {
    __m128i by = load_block(factor);
    for (size_t at = 0; at < size; at += BLOCK) {
        wide product = {0};
        add_product(&product, load_block(elements + at), by);
        add_to(sums + at, product);
    }
}

/* Inlined with `vectors` constant, so that the sums stay in registers. */
AES_INLINE void add_products_of(int vectors, uint8_t *sums, const uint8_t *table,
                                const uint16_t *indices, const uint8_t *factors, size_t terms,
                                size_t weight) {
    size_t row_bytes = vectors * BLOCK;
    for (size_t term = 0; term < terms; sums += row_bytes) {
        wide sum[2] = {0};
        for (size_t end = term + weight; term < end; term++) {
            if (term + PREFETCH_TERMS < terms)
                __builtin_prefetch(table + indices[term + PREFETCH_TERMS] * row_bytes);
            const uint8_t *row = table + indices[term] * row_bytes;
            __m128i factor = load_block(factors + term * BLOCK);
            for (int v = 0; v < vectors; v++)
                add_product(&sum[v], load_block(row + v * BLOCK), factor);
        }
        for (int v = 0; v < vectors; v++) add_to(sums + v * BLOCK, sum[v]);
    }
}

static TARGET_AES void add_products(int vectors, uint8_t *sums, const uint8_t *table,
                                    const uint16_t *indices, const uint8_t *factors, size_t terms,
                                    size_t weight) {
    if (vectors == 1)
        add_products_of(1, sums, table, indices, factors, terms, weight);
    else
        add_products_of(2, sums, table, indices, factors, terms, weight);
}

/* The sum of X^i blocks[i] over 64 blocks, and the same of their lowest bits. */
AES_INLINE __m128i combine_64(const uint8_t *blocks, uint8_t *low_bits) {
    __m128i kept = load_block(blocks), spilled = {0}, bits = _mm_slli_epi64(kept, 63);
#pragma GCC unroll 63
    for (int i = 1; i < 64; i++) {
        __m128i block = load_block(blocks + i * BLOCK);
        kept ^= _mm_slli_epi64(block, i);
        spilled ^= _mm_srli_epi64(block, 64 - i);
        bits = _mm_srli_epi64(bits, 1) | _mm_slli_epi64(block, 63);
    }
    memcpy(low_bits, &bits, 8);
    return kept ^ times_x64(spilled);
}

static TARGET_AES void combine(const uint8_t *blocks, uint8_t *sums, uint8_t *low_bits,
                               size_t size) {
    for (size_t at = 0; at < size; at += BLOCK, blocks += DEGREE * BLOCK) {
        __m128i lower = combine_64(blocks, low_bits + at);
        __m128i upper = combine_64(blocks + 64 * BLOCK, low_bits + at + 8);
        store_block(sums + at, lower ^ times_x64(upper));
    }
}

static bool can_run(void) { return require(cpu_has_aes, "this CPU has no carry-less multiply"); }

static PyObject *field_add_multiples(PyObject *self, PyObject *args) {
    Py_buffer sums, elements, factor;
    if (!PyArg_ParseTuple(args, "w*y*y*", &sums, &elements, &factor)) return NULL;
    if (can_run() && require(factor.len == BLOCK, "the factor must be one block") &&
        require(sums.len % BLOCK == 0 && elements.len == sums.len,
                "there must be one element for each sum")) {
        Py_BEGIN_ALLOW_THREADS
        add_multiples(sums.buf, elements.buf, factor.buf, sums.len);
        Py_END_ALLOW_THREADS
    }
    return FINISH(&sums, &elements, &factor);
}

static PyObject *field_add_products(PyObject *self, PyObject *args) {
    Py_buffer sums, table, indices, factors;
    Py_ssize_t weight;
    if (!PyArg_ParseTuple(args, "w*y*y*y*n", &sums, &table, &indices, &factors, &weight))
        return NULL;
    Py_ssize_t terms = factors.len / BLOCK;
    int vectors = table.len == TABLE_ROWS * BLOCK ? 1 : 2;
    if (can_run() &&
        require(table.len == vectors * TABLE_ROWS * BLOCK,
                "the table must have 2^16 rows of one or two blocks") &&
        require(factors.len % BLOCK == 0 && indices.len == terms * (Py_ssize_t)sizeof(uint16_t),
                "there must be one index for each factor") &&
        require(weight > 0 && terms % weight == 0 && sums.len == terms / weight * vectors * BLOCK,
                "there must be `weight` factors for each row of sums")) {
        Py_BEGIN_ALLOW_THREADS
        add_products(vectors, sums.buf, table.buf, indices.buf, factors.buf, terms, weight);
        Py_END_ALLOW_THREADS
    }
    return FINISH(&sums, &table, &indices, &factors);
}

static PyObject *field_combine(PyObject *self, PyObject *args) {
    Py_buffer blocks, sums, low_bits;
    if (!PyArg_ParseTuple(args, "y*w*w*", &blocks, &sums, &low_bits)) return NULL;
    if (can_run() && require(blocks.len % (DEGREE * BLOCK) == 0 &&
                                 sums.len == blocks.len / DEGREE && low_bits.len == sums.len,
                             "there must be 128 blocks for each sum")) {
        Py_BEGIN_ALLOW_THREADS
        combine(blocks.buf, sums.buf, low_bits.buf, sums.len);
        Py_END_ALLOW_THREADS
    }
    return FINISH(&blocks, &sums, &low_bits);
}

PyMethodDef field_methods[] = {{"field_add_multiples", field_add_multiples, METH_VARARGS, NULL},
                               {"field_add_products", field_add_products, METH_VARARGS, NULL},
                               {"field_combine", field_combine, METH_VARARGS, NULL},
                               {NULL}};
#else
PyMethodDef field_methods[] = {{NULL}};
#endif
