/* Kernel sums over the pairs within reach, for four bandwidths in one pass.
 * Pairs pass through a buffer of BATCH entries that stays in the first-level cache. */
#ifndef SPARTAN_PAIR_SUMS_H
#define SPARTAN_PAIR_SUMS_H
#include "tree.h"

#define BATCH 512
#define ROOM (BATCH + LEAF_SIZE + 2 * MAX_LANES)
enum { TRIANGULAR, QUADRATIC, GAUSSIAN, TRICUBE };

typedef struct {
    const double *values;
    const int32_t *ranges; /* begin and end of each group of points, a leaf or less */
    int64_t count;
    int later_only;        /* each pair once; otherwise every partner of each point, itself included */
    int kernel;
    double bandwidths[4], support;
    double sums[4][4];     /* for each bandwidth, the sums of K, K dX^2, K s^2 and K s^4 */
    double pairs;
} Pairs;

typedef struct {
    double x[ROOM], y[ROOM], z[ROOM], value[ROOM];
    double square[2 * ROOM], length[2 * ROOM], increment[2 * ROOM];
    int candidates, pairs;
} Buffers;
#endif

/* exp(-t) as the 32nd power of a Taylor polynomial, good to 1e-12 where the kernel matters. */
INLINE vd NAME(decay)(vd t) {
    vd x = t * (-1.0 / 32), sum = splat(1);
    for (int n = 10; n; n--) sum = sum * (x * (1.0 / n)) + 1.0;
    for (int n = 0; n < 5; n++) sum *= sum;
    return sum;
}

INLINE void NAME(weigh)(Pairs *p, Buffers *b, const int kernel) {
    if (kernel == TRIANGULAR || kernel == TRICUBE)
        for (int i = 0; i < b->pairs; i += LANES) AT(b->length + i) = vsqrt(AT(b->square + i));
    for (int band = 0; band < 4; band++) {
        double inverse = 1 / p->bandwidths[band], inverse2 = inverse * inverse;
        vd zero = splat(0), weight = zero, increment = zero, second = zero, fourth = zero;
        for (int i = 0; i < b->pairs; i += LANES) {
            vd square = AT(b->square + i), w;
            if (kernel == TRIANGULAR) w = vmax(1.0 - AT(b->length + i) * inverse, zero);
            else if (kernel == QUADRATIC) w = vmax(1.0 - square * inverse2, zero);
            else if (kernel == GAUSSIAN)
                w = if_above(splat(p->support * p->support), square * inverse2,
                             NAME(decay)(square * inverse2));
            else {
                w = vmax(1.0 - (square * inverse2) * (AT(b->length + i) * inverse), zero);
                w *= w * w;
            }
            weight += w;
            increment += w * AT(b->increment + i);
            w *= square;
            second += w;
            fourth += w * square;
        }
        p->sums[band][0] += vsum(weight);
        p->sums[band][1] += vsum(increment);
        p->sums[band][2] += vsum(second);
        p->sums[band][3] += vsum(fourth);
    }
}

KERNEL void NAME(empty_pairs)(Pairs *p, Buffers *b, double reach2) {
    AT(b->square + b->pairs) = splat(2 * reach2);
    AT(b->increment + b->pairs) = splat(0);
    switch (p->kernel) {
    case TRIANGULAR: NAME(weigh)(p, b, TRIANGULAR); break;
    case QUADRATIC: NAME(weigh)(p, b, QUADRATIC); break;
    case GAUSSIAN: NAME(weigh)(p, b, GAUSSIAN); break;
    default: NAME(weigh)(p, b, TRICUBE);
    }
    p->pairs += b->pairs;
    b->pairs = 0;
}

/* Pair the points from `begin` to `end` with the candidates. If `own`, those start with these points. */
INLINE void NAME(empty_candidates)(const Tree *t, Pairs *p, Buffers *b, int32_t begin, int32_t end, int own,
                                   double reach2, const int dims) {
    AT(b->x + b->candidates) = splat(INFINITY);
    for (int32_t i = begin; i < end; i++) {
        double x = t->x[i], y = t->y[i], z = dims == 3 ? t->z[i] : 0, value = p->values[i];
        int pairs = b->pairs, candidates = b->candidates, first = own ? i - begin + 1 : 0;
        unsigned later = ~0u << first % LANES;
        for (int j = first - first % LANES; j < candidates; j += LANES, later = ~0u) {
            vd dx = AT(b->x + j) - x, dy = AT(b->y + j) - y, square = dx * dx + dy * dy;
            if (dims == 3) { vd dz = AT(b->z + j) - z; square += dz * dz; }
            vd change = AT(b->value + j) - value;
            unsigned mask = below(square, splat(reach2)) & later;
            compress(b->square + pairs, square, mask);
            compress(b->increment + pairs, change * change, mask);
            pairs += count_bits(mask);
        }
        b->pairs = pairs;
        if (pairs >= BATCH) NAME(empty_pairs)(p, b, reach2);
    }
    b->candidates = 0;
}

INLINE void NAME(take_candidates)(const Tree *t, const Pairs *p, Buffers *b, int32_t begin, int32_t end,
                                  const double *low, const double *high, double reach2, const int dims) {
    const double *from[3] = {t->x, t->y, t->z};
    double *to[3] = {b->x, b->y, b->z};
    int candidates = b->candidates;
    for (int32_t i = begin; i < end; i += LANES) {
        vd square = splat(0);
        for (int a = 0; a < dims; a++) {
            vd gap = vmax(vmax(low[a] - AT(from[a] + i), AT(from[a] + i) - high[a]), splat(0));
            square += gap * gap;
        }
        unsigned mask = below(square, splat(reach2)) & FIRST_LANES(end - i);
        for (int a = 0; a < dims; a++) compress(to[a] + candidates, AT(from[a] + i), mask);
        compress(b->value + candidates, AT(p->values + i), mask);
        candidates += count_bits(mask);
    }
    b->candidates = candidates;
}

INLINE void NAME(pair_group)(const Tree *t, Pairs *p, Buffers *b, int32_t begin, int32_t end, double reach2,
                             const int dims) {
    const double *axis[3] = {t->x, t->y, t->z};
    double low[3], high[3];
    for (int a = 0; a < dims; a++) {
        low[a] = high[a] = axis[a][begin];
        for (int32_t i = begin; i < end; i++) {
            low[a] = axis[a][i] < low[a] ? axis[a][i] : low[a];
            high[a] = axis[a][i] > high[a] ? axis[a][i] : high[a];
        }
    }
    int32_t stack[MAX_DEPTH + 2], depth = 1, own = p->later_only, first = own ? end : 0;
    stack[0] = 0;
    if (own) NAME(take_candidates)(t, p, b, begin, end, low, high, reach2, dims);
    while (depth) {
        int32_t at = stack[--depth];
        const Node *node = t->nodes + at;
        if (node->right) {
            int32_t children[2] = {node->right, at + 1};
            for (int c = 0; c < 2; c++) {
                const Node *child = t->nodes + children[c];
                stack[depth] = children[c];
                depth += (child->end > first) & (gap_squared(child, low, high, dims) < reach2);
            }
        } else if (node->end > first) {
            NAME(take_candidates)(t, p, b, node->begin, node->end, low, high, reach2, dims);
            if (b->candidates >= BATCH) {
                NAME(empty_candidates)(t, p, b, begin, end, own, reach2, dims);
                own = 0;
            }
        }
    }
    NAME(empty_candidates)(t, p, b, begin, end, own, reach2, dims);
}

KERNEL int NAME(sum_pairs)(const Tree *t, Pairs *p) {
    void *memory = calloc(1, sizeof(Buffers) + 64);
    if (!memory) return -1;
    Buffers *b = align_up(memory);
    double reach = 0;
    for (int band = 0; band < 4; band++) reach = fmax(reach, p->support * p->bandwidths[band]);
    for (const int32_t *range = p->ranges; range < p->ranges + 2 * p->count; range += 2) {
        if (t->z) NAME(pair_group)(t, p, b, range[0], range[1], reach * reach, 3);
        else NAME(pair_group)(t, p, b, range[0], range[1], reach * reach, 2);
    }
    NAME(empty_pairs)(p, b, reach * reach);
    free(memory);
    return 0;
}
