/* Kriging weights and variances on the batched solver, and dense correlation matrices from the same table. */
#ifndef SPARTAN_KRIGING_H
#define SPARTAN_KRIGING_H
/* A drift whose local pivot falls below this share of its diagonal is collinear in that neighbourhood. */
#define COLLINEAR 1e-11

typedef struct {
    int terms;
    const double *drift, *target_drift; /* points x terms, and targets x terms */
    const double *precision;            /* of the trend's coefficients, as known from all the data */
    int local;                          /* use that precision only where the neighbours leave a term open */
    double novelty;                     /* the share of the neighbours' information that it lacks */
    double *weights, *variance;
} Kriging;
#endif

/* Add the trend's share to the solved target row, and return its share of the variance. */
INLINE vd NAME(add_trend)(Batch *b, const Kriging *r, int k, vd **small) {
    int p = r->terms;
    vd *w = b->row[k], **g = b->row + k + 1, *gap = small[p], *inverse = small[p + 1];
    for (int i = 0; i < p; i++) {
        for (int j = 0; j <= i; j++)
            small[i][j] = r->novelty * NAME(dot)(g[i], g[j], k) + (r->local ? 0 : r->precision[i * p + j]);
        EACH_LANE(l) LANE(gap[i], l) = r->target_drift[b->target[l] * p + i];
        gap[i] -= NAME(dot)(g[i], w, k);
    }
    for (int j = 0; j < p; j++) {
        vd least = COLLINEAR * small[j][j] + 1e-300, pivot = small[j][j] - NAME(dot)(small[j], small[j], j);
        pivot = vmax(pivot, least) + if_above(least, pivot, splat(r->precision[j * p + j]));
        inverse[j] = 1.0 / vsqrt(pivot);
        NAME(eliminate)(small, j, inverse[j], j + 1, p + 1);
    }
    vd variance = NAME(dot)(gap, gap, p);
    NAME(solve_transposed)(small, inverse, p, gap);
    for (int i = 0; i < p; i++)
        for (int j = 0; j < k; j++) w[j] += g[i][j] * (r->novelty * gap[i]);
    return variance;
}

KERNEL int NAME(krige)(const Systems *s, const Kriging *r) {
    int k = s->k, p = r->terms;
    Batch b;
    vd **small = malloc((p + 2) * sizeof(vd *));
    if (!small || NAME(open_batch)(&b, k, p, (size_t)(p + 2) * p)) return free(small), -1;
    for (int i = 0; i < p + 2; i++) small[i] = b.extra + i * p;
    for (int64_t first = 0; first < s->count; first += LANES) {
        NAME(load_batch)(&b, s, first);
        NAME(correlate)(&s->table, b.matrix, TRIANGLE(k + 1));
        for (int i = 0; i < p; i++) NAME(load_column)(&b, r->drift + i, p, k, b.row[k + 1 + i]);
        NAME(factor)(&b, k, k + 1 + p, s->nugget);
        vd *w = b.row[k], variance = vmax(1.0 - NAME(dot)(w, w, k), splat(0));
        variance += NAME(add_trend)(&b, r, k, small);
        NAME(solve_transposed)(b.row, b.inverse, k, w);
        EACH_LANE(l) {
            double *weights = r->weights + b.target[l] * k;
            for (int i = 0; i < k; i++) weights[i] = LANE(w[i], l);
            r->variance[b.target[l]] = LANE(variance, l);
        }
    }
    free(b.memory);
    free(small);
    return 0;
}

/* The correlation of every target with each of n points, whose coordinates are padded to whole vectors. */
KERNEL int NAME(cross)(const Systems *s, int64_t n, double *out) {
    size_t vectors = (n + LANES - 1) / LANES;
    vd *row = malloc(vectors * sizeof(vd));
    if (!row) return -1;
    for (int64_t t = 0; t < s->count; t++) {
        for (size_t v = 0; v < vectors; v++) {
            vd square = splat(0);
            for (int a = 0; a < s->dims; a++) {
                vd lag = AT(s->points[a] + v * LANES) - s->targets[a][t];
                square += lag * lag;
            }
            row[v] = square;
        }
        NAME(correlate)(&s->table, row, vectors);
        memcpy(out + t * n, row, n * sizeof(double));
    }
    free(row);
    return 0;
}
