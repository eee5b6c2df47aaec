/* A vector of LANES doubles and its operations. each_isa.h includes this once for each instruction set. */
#ifndef vd
#define vd NAME(vd)
#define splat NAME(splat)
#define vsqrt NAME(vsqrt)
#define vmax NAME(vmax)
#define vsum NAME(vsum)
#define if_above NAME(if_above)
#define below NAME(below)
#define count_bits NAME(count_bits)
#define compress NAME(compress)
#define transpose NAME(transpose)
#define LANE(vector, lane) (((double *)&(vector))[lane])
#define AT(pointer) (*(vd *)(pointer))
#define EACH_LANE(lane) for (int lane = 0; lane < LANES; lane++)
/* The mask of the lanes that hold one of the `left` remaining elements. */
#define FIRST_LANES(left) ((1u << ((left) < LANES ? (left) : LANES)) - 1)
#endif

#if LANES == 1
typedef double vd;
#else
typedef double vd __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#endif

/* if_above(a, b, x) is x where a > b and 0 elsewhere. below(a, b) is the bit mask of a < b.
 * compress writes the masked lanes side by side, and may write a whole vector.
 * transpose reads four doubles from each lane's own address. */
#if LANES == 8
INLINE vd splat(double x) { return _mm512_set1_pd(x); }
INLINE vd vsqrt(vd a) { return _mm512_sqrt_pd(a); }
INLINE vd vmax(vd a, vd b) { return _mm512_max_pd(a, b); }
INLINE vd if_above(vd a, vd b, vd x) { return _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), x); }
INLINE unsigned below(vd a, vd b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
INLINE int count_bits(unsigned mask) { return __builtin_popcount(mask); }
INLINE void compress(double *to, vd a, unsigned mask) { AT(to) = _mm512_mask_compress_pd(a, mask, a); }
INLINE void transpose(const double *const *from, int shift, vd *to) {
    __m512d row[4];
    for (int i = 0; i < 4; i++) {
        int lane = (i & 1) + 2 * (i & 2);
        row[i] = _mm512_insertf64x4(_mm512_castpd256_pd512(_mm256_loadu_pd(from[lane] + shift)),
                                    _mm256_loadu_pd(from[lane + 2] + shift), 1);
    }
    __m512d a = _mm512_unpacklo_pd(row[0], row[1]), b = _mm512_unpackhi_pd(row[0], row[1]);
    __m512d c = _mm512_unpacklo_pd(row[2], row[3]), d = _mm512_unpackhi_pd(row[2], row[3]);
    to[0] = _mm512_shuffle_f64x2(a, c, 0x88);
    to[1] = _mm512_shuffle_f64x2(b, d, 0x88);
    to[2] = _mm512_shuffle_f64x2(a, c, 0xDD);
    to[3] = _mm512_shuffle_f64x2(b, d, 0xDD);
}
#elif LANES == 4
INLINE vd splat(double x) { return _mm256_set1_pd(x); }
INLINE vd vsqrt(vd a) { return _mm256_sqrt_pd(a); }
INLINE vd vmax(vd a, vd b) { return _mm256_max_pd(a, b); }
INLINE vd if_above(vd a, vd b, vd x) { return _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ), x); }
INLINE unsigned below(vd a, vd b) { return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)); }
INLINE int count_bits(unsigned mask) { return __builtin_popcount(mask); }
INLINE void compress(double *to, vd a, unsigned mask) {
    AT(to) = (vd)_mm256_permutevar8x32_ps((__m256)a, _mm256_loadu_si256((const __m256i *)TO_FRONT[mask]));
}
INLINE void transpose(const double *const *from, int shift, vd *to) {
    for (int half = 0; half < 4; half += 2) {
        __m256d even = _mm256_loadu2_m128d(from[2] + shift + half, from[0] + shift + half);
        __m256d odd = _mm256_loadu2_m128d(from[3] + shift + half, from[1] + shift + half);
        to[half] = _mm256_unpacklo_pd(even, odd);
        to[half + 1] = _mm256_unpackhi_pd(even, odd);
    }
}
#else
INLINE vd splat(double x) { vd a; EACH_LANE(l) LANE(a, l) = x; return a; }
INLINE vd vsqrt(vd a) { EACH_LANE(l) LANE(a, l) = sqrt(LANE(a, l)); return a; }
#if LANES == 2
INLINE vd if_above(vd a, vd b, vd x) { return (vd)((a > b) & (__typeof__(a > b))x); }
INLINE vd vmax(vd a, vd b) {
    return (vd)(((a > b) & (__typeof__(a > b))a) | (~(a > b) & (__typeof__(a > b))b));
}
#else
INLINE vd if_above(vd a, vd b, vd x) { return a > b ? x : 0; }
INLINE vd vmax(vd a, vd b) { return a > b ? a : b; }
#endif
INLINE unsigned below(vd a, vd b) {
    unsigned mask = 0;
    EACH_LANE(l) mask |= (unsigned)(LANE(a, l) < LANE(b, l)) << l;
    return mask;
}
INLINE int count_bits(unsigned mask) { return (mask & 1) + (mask >> 1); }
INLINE void compress(double *to, vd a, unsigned mask) {
    EACH_LANE(l) { *to = LANE(a, l); to += mask >> l & 1; }
}
INLINE void transpose(const double *const *from, int shift, vd *to) {
    for (int i = 0; i < 4; i++) EACH_LANE(l) LANE(to[i], l) = from[l][shift + i];
}
#endif

INLINE double vsum(vd a) { double sum = 0; EACH_LANE(l) sum += LANE(a, l); return sum; }
