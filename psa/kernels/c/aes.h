/* AES-128 encryption with the CPU's own instructions. Call these only if `cpu_has_aes`. */
#ifndef PSA_AES_H
#define PSA_AES_H

#include "kernel.h"

#ifdef PSA_X86

#define AES_INLINE static inline __attribute__((always_inline)) TARGET_AES

/* This many independent blocks hide the latency of a round, and fit the registers. */
enum { AES_LANES = 8 };

typedef struct {
    __m128i round[11];
} aes_key;

AES_INLINE __m128i load_block(const void *from) { return _mm_loadu_si128(from); }
AES_INLINE void store_block(void *to, __m128i block) { _mm_storeu_si128(to, block); }

AES_INLINE __m128i aes_next_round_key(__m128i key, __m128i assist) {
    key ^= _mm_slli_si128(key, 4);
    key ^= _mm_slli_si128(key, 8);
    return key ^ _mm_shuffle_epi32(assist, 0xff);
}

/* The schedule of a key of 16 bytes. */
AES_INLINE aes_key aes_expand(const void *key) {
    aes_key schedule;
    __m128i *round = schedule.round;
    round[0] = load_block(key);
    /* A macro, because the instruction takes its constant as an immediate. */
#define NEXT(i, constant) \
    round[i] = aes_next_round_key(round[i - 1], _mm_aeskeygenassist_si128(round[i - 1], constant))
    NEXT(1, 0x01), NEXT(2, 0x02), NEXT(3, 0x04), NEXT(4, 0x08), NEXT(5, 0x10);
    NEXT(6, 0x20), NEXT(7, 0x40), NEXT(8, 0x80), NEXT(9, 0x1b), NEXT(10, 0x36);
#undef NEXT
    return schedule;
}

/* Encrypt in place. With a constant `count` of about AES_LANES, the blocks stay in registers. */
AES_INLINE void aes_encrypt(const aes_key *key, __m128i *blocks, int count) {
    for (int i = 0; i < count; i++) blocks[i] ^= key->round[0];
#pragma GCC unroll 9
    for (int round = 1; round < 10; round++)
        for (int i = 0; i < count; i++) blocks[i] = _mm_aesenc_si128(blocks[i], key->round[round]);
    for (int i = 0; i < count; i++) blocks[i] = _mm_aesenclast_si128(blocks[i], key->round[10]);
}

#endif
#endif
