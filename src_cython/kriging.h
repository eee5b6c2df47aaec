/* Kriging weights and variances on the batched solver. */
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
    /* If given, targets x k, from 0 to 1. A neighbour gets as much further noise as divides its variance, given
     * the neighbours before it, by this. That suits rough and smooth fields alike. */
    const double *presence;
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

KERNEL int NAME(krige)(const Covariance *c, const Systems *s, const Kriging *r) {
    int k = s->k, width = k, p = r->terms;
    Batch b;
    Work work;
    vd **small = malloc((p + 2) * sizeof(vd *));
    if (!small || NAME(open_batch)(&b, k, p, (size_t)(p + 2) * p + NAME(lay_out)(&work, c, k, NULL)))
        return free(small), -1;
    for (int i = 0; i < p + 2; i++) small[i] = b.extra + i * p;
    NAME(lay_out)(&work, c, k, b.extra + (p + 2) * p);
    for (int64_t first = 0; first < s->count; first += LANES) {
        NAME(load_batch)(&b, s, first);
        /* Padding that every lane has is left out, two columns at a time, which changes no rounding. */
        Systems used = *s;
        while (width % 2 == 0 && used.k > 2 && vsum(b.inverse[used.k - 1] + b.inverse[used.k - 2]) == 0) used.k -= 2;
        for (int i = (k < used.k ? k : used.k) + 1; i <= used.k + p; i++)
            b.row[i] = b.matrix + (i <= used.k ? TRIANGLE(i) : TRIANGLE(width + 1) + (size_t)(i - used.k - 1) * (width + 1));
        k = used.k;
        if (r->presence) {
            EACH_LANE(l) for (int j = 0; j < k; j++) LANE(b.inverse[j], l) *= r->presence[b.target[l] * width + j];
            for (int j = 0; j < k; j++) b.inverse[j] = vsqrt(b.inverse[j]);
        }
        NAME(fill)(&b, &work, c, &used);
        for (int i = 0; i < p; i++) NAME(load_column)(&b, r->drift + i, p, k, b.row[k + 1 + i]);
        NAME(factor)(&b, k, k + 1 + p);
        vd *w = b.row[k], variance = vmax(w[k] - NAME(dot)(w, w, k), splat(0));
        variance += NAME(add_trend)(&b, r, k, small);
        NAME(solve_transposed)(b.row, b.inverse, k, w);
        EACH_LANE(l) {
            double *weights = r->weights + b.target[l] * width;
            for (int i = 0; i < k; i++) weights[i] = LANE(w[i], l);
            for (int i = k; i < width; i++) weights[i] = 0;
            r->variance[b.target[l]] = LANE(variance, l);
        }
    }
    free(b.memory);
    free(small);
    return 0;
}
