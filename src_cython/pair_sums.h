/* The paper's kernel sums over pairs of sites (equations 20 to 23), for four bandwidths and many members:
 *   W_ij = K(s_ij / h1),  Q_ij(r) = K(s_ij / (r h2)) at r = 1, sqrt 2 and 2,
 *   sum of W_ij (X_i - X_j)^2 for each member X, and likewise for each Q_ij(r).
 * Pairs and their weights pass through a buffer of BATCH entries that stays in cache, and each filling of it
 * serves every member. A member has a vector lane, so its sums do not depend on the other members. */
#ifndef SPARTAN_PAIR_SUMS_H
#define SPARTAN_PAIR_SUMS_H
#include "tree.h"

#define BATCH 512
#define ROOM (BATCH + LEAF_SIZE + 2 * MAX_LANES)
/* So many members lie side by side at each site: one cache line. */
#define TILE 8
/* A site's position travels through the vectors in the low bits of 2^52 + position. */
#define POSITION 4503599627370496.0
enum { TRIANGULAR, QUADRATIC, GAUSSIAN, TRICUBE };

typedef struct {
    const double *X;       /* tiles x sites x width, and MAX_LANES more */
    int64_t tiles, sites, width;
    const double *noise;   /* the variance of each site's own error, or NULL */
    const int32_t *ranges; /* begin and end of each group of points, a leaf or less */
    int64_t count;
    int later_only;        /* each pair once; otherwise every partner of each point, itself included */
    int kernel;
    double h[4], support;  /* h1, h2, sqrt 2 h2 and 2 h2 */
    double sums[4][4];     /* for each bandwidth, the sums of K, K s^2, K s^4 and K (noise_i + noise_j) */
    double *increments;    /* tiles x bandwidths x TILE: the sums of K (X_i - X_j)^2 */
    double pairs;
} Pairs;

typedef struct {
    double x[ROOM], y[ROOM], z[ROOM], position[ROOM];
    double i[2 * ROOM], j[2 * ROOM], square[2 * ROOM], s[2 * ROOM];
    double K[4][2 * ROOM]; /* W_ij, and the three Q_ij(r) */
    int candidates, pairs;
} Buffers;

static const double LANE_NUMBERS[MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};

static inline int64_t position_of(const double *slot) {
    uint64_t bits;
    memcpy(&bits, slot, sizeof bits);
    return (uint32_t)bits;
}
#endif

/* exp(-t) as the 32nd power of a Taylor polynomial, good to 1e-12 where the kernel matters. */
INLINE vd NAME(decay)(vd t) {
    vd x = t * (-1.0 / 32), sum = splat(1);
    for (int n = 10; n; n--) sum = sum * (x * (1.0 / n)) + 1.0;
    for (int n = 0; n < 5; n++) sum *= sum;
    return sum;
}

/* Find W_ij and Q_ij(r), and the sums that depend on the sites alone. */
INLINE void NAME(weigh)(Pairs *p, Buffers *b, const int kernel) {
    if (kernel == TRIANGULAR || kernel == TRICUBE)
        for (int i = 0; i < b->pairs; i += LANES) AT(b->s + i) = vsqrt(AT(b->square + i));
    for (int band = 0; band < 4; band++) {
        double inverse = 1 / p->h[band], inverse2 = inverse * inverse;
        vd zero = splat(0), weight = zero, second = zero, fourth = zero;
        for (int i = 0, pairs = b->pairs; i < pairs; i += LANES) {
            vd square = AT(b->square + i), K;
            if (kernel == TRIANGULAR) K = vmax(1.0 - AT(b->s + i) * inverse, zero);
            else if (kernel == QUADRATIC) K = vmax(1.0 - square * inverse2, zero);
            else if (kernel == GAUSSIAN)
                K = if_above(splat(p->support * p->support), square * inverse2,
                             NAME(decay)(square * inverse2));
            else {
                K = vmax(1.0 - (square * inverse2) * (AT(b->s + i) * inverse), zero);
                K *= K * K;
            }
            AT(b->K[band] + i) = K;
            weight += K;
            K *= square;
            second += K;
            fourth += K * square;
        }
        p->sums[band][0] += vsum(weight);
        p->sums[band][1] += vsum(second);
        p->sums[band][2] += vsum(fourth);
    }
    for (int pair = 0; p->noise && pair < b->pairs; pair++) {
        double both = p->noise[position_of(b->i + pair)] + p->noise[position_of(b->j + pair)];
        for (int band = 0; band < 4; band++) p->sums[band][3] += b->K[band][pair] * both;
    }
}

/* Add the weighted squared increments of so many vectors of members. Lanes beyond `width` are not used. */
INLINE void NAME(add_increments)(const Buffers *b, const double *X, int64_t width, double *out,
                                 const int vectors) {
    vd sums[4][2] = {{splat(0)}};
    for (int pair = 0; pair < b->pairs; pair++) {
        const double *X_i = X + width * position_of(b->i + pair), *X_j = X + width * position_of(b->j + pair);
        for (int v = 0; v < vectors; v++) {
            vd X_ij = AT(X_i + v * LANES) - AT(X_j + v * LANES), square = X_ij * X_ij;
            for (int band = 0; band < 4; band++) sums[band][v] += b->K[band][pair] * square;
        }
    }
    for (int band = 0; band < 4; band++)
        for (int v = 0; v < vectors; v++) AT(out + band * TILE + v * LANES) += sums[band][v];
}

KERNEL void NAME(empty_pairs)(Pairs *p, Buffers *b, double reach2) {
    AT(b->square + b->pairs) = splat(2 * reach2);
    switch (p->kernel) {
    case TRIANGULAR: NAME(weigh)(p, b, TRIANGULAR); break;
    case QUADRATIC: NAME(weigh)(p, b, QUADRATIC); break;
    case GAUSSIAN: NAME(weigh)(p, b, GAUSSIAN); break;
    default: NAME(weigh)(p, b, TRICUBE);
    }
    const int vectors = LANES < TILE ? 2 : 1;
    for (int64_t tile = 0; tile < p->tiles; tile++) {
        const double *X = p->X + tile * p->sites * p->width;
        double *out = p->increments + tile * 4 * TILE;
        if (p->width == TILE)
            for (int m = 0; m < TILE; m += vectors * LANES)
                NAME(add_increments)(b, X + m, TILE, out + m, vectors);
        else
            for (int m = 0; m < p->width; m += LANES) NAME(add_increments)(b, X + m, p->width, out + m, 1);
    }
    p->pairs += b->pairs;
    b->pairs = 0;
}

/* Pair the points from `begin` to `end` with the candidates. If `own`, those start with these points. */
INLINE void NAME(empty_candidates)(const Tree *t, Pairs *p, Buffers *b, int32_t begin, int32_t end, int own,
                                   double reach2, const int dims) {
    AT(b->x + b->candidates) = splat(INFINITY);
    for (int32_t i = begin; i < end; i++) {
        double x = t->x[i], y = t->y[i], z = dims == 3 ? t->z[i] : 0;
        int pairs = b->pairs, candidates = b->candidates, first = own ? i - begin + 1 : 0;
        unsigned later = ~0u << first % LANES;
        for (int j = first - first % LANES; j < candidates; j += LANES, later = ~0u) {
            vd dx = AT(b->x + j) - x, dy = AT(b->y + j) - y, square = dx * dx + dy * dy;
            if (dims == 3) { vd dz = AT(b->z + j) - z; square += dz * dz; }
            unsigned mask = below(square, splat(reach2)) & later;
            compress(b->square + pairs, square, mask);
            compress(b->j + pairs, AT(b->position + j), mask);
            AT(b->i + pairs) = splat(POSITION + i);
            pairs += count_bits(mask);
        }
        b->pairs = pairs;
        if (pairs >= BATCH) NAME(empty_pairs)(p, b, reach2);
    }
    b->candidates = 0;
}

INLINE void NAME(take_candidates)(const Tree *t, Buffers *b, int32_t begin, int32_t end, const double *low,
                                  const double *high, double reach2, const int dims) {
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
        compress(b->position + candidates, AT(LANE_NUMBERS) + (POSITION + i), mask);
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
    if (own) NAME(take_candidates)(t, b, begin, end, low, high, reach2, dims);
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
            NAME(take_candidates)(t, b, node->begin, node->end, low, high, reach2, dims);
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
    for (int band = 0; band < 4; band++) reach = fmax(reach, p->support * p->h[band]);
    for (const int32_t *range = p->ranges; range < p->ranges + 2 * p->count; range += 2) {
        if (t->z) NAME(pair_group)(t, p, b, range[0], range[1], reach * reach, 3);
        else NAME(pair_group)(t, p, b, range[0], range[1], reach * reach, 2);
    }
    NAME(empty_pairs)(p, b, reach * reach);
    free(memory);
    return 0;
}

/* The mean and S0 of n values (equation 16). `weights` add up to 1, or are NULL for equal ones. */
KERNEL void NAME(mean_and_S0)(const double *X, const double *weights, int64_t n, double *mean, double *S0) {
    /* Steps from the first value keep the digits, and leave a constant row exactly its value and zero. */
    double centre = X[0];
    for (int power = 1; power <= 2; power++) {
        vd sums[4] = {splat(0)};
        int64_t i = 0;
        for (; i + 4 * LANES <= n; i += 4 * LANES)
            for (int v = 0; v < 4; v++) {
                vd x = AT(X + i + v * LANES) - centre;
                if (power == 2) x *= x;
                if (weights) x *= AT(weights + i + v * LANES);
                sums[v] += x;
            }
        double sum = vsum(sums[0] + sums[1] + sums[2] + sums[3]);
        for (; i < n; i++)
            sum += (X[i] - centre) * (power == 1 ? 1 : X[i] - centre) * (weights ? weights[i] : 1);
        sum /= weights ? 1 : n;
        if (power == 1) *mean = centre += sum;
        else *S0 = sum;
    }
}

/* For one tile, the sum and the greatest of sqrt |z|, where z = sum of weight (X_neighbour - X_row). */
KERNEL void NAME(sum_errors)(const double *X, int64_t width, const int32_t *rows, const int32_t *near,
                             const double *weights, int64_t count, int64_t k, double *sum, double *greatest) {
    for (int m = 0; m < width; m += LANES) {
        vd total = splat(0), most = splat(0);
        for (int64_t row = 0; row < count; row++) {
            vd z = splat(0), own = AT(X + m + width * rows[row]);
            for (int64_t at = row * k; at < row * k + k && near[at] >= 0; at++)
                z += weights[at] * (AT(X + m + width * near[at]) - own);
            z = vsqrt(vmax(z, -z));
            total += z;
            most = vmax(most, z);
        }
        AT(sum + m) = total;
        AT(greatest + m) = most;
    }
}
