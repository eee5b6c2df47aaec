/* Vecchia's likelihood on the batched solver, with its gradient and Fisher information.
 *
 * With a = (-weights, 1) and S the covariance of neighbours and target, a conditional has variance
 * d = a'Sa and, for a column y, residual e = a'y. For each direction, r = dS a gives dd = a'r,
 * u = inv(L) r, de = -u' inv(L) y, and the information dd dd / (2 d^2) + u'u / d. */
#ifndef SPARTAN_VECCHIA_H
#define SPARTAN_VECCHIA_H
typedef struct {
    const double *columns; /* points x width: the trend's terms, then the data */
    const int32_t *rows;   /* the point of each conditional */
    /* If given, a factor on each point's noise: 1 / m for the mean of m readings. It is negative for a contrast
     * between readings, which is all noise and has no neighbours. */
    const double *shares;
    int width, terms;
    /* Each has the value and then a derivative for each direction. */
    double *log_variance;  /* sum of log d */
    double *products;      /* sum of e e / d: width x (terms + 1), by each term and then by itself */
    double *information;
    double *innovations;   /* for each conditional, d and then e for the first `shown` columns */
    int shown;
} Vecchia;
#endif

KERNEL int NAME(vecchia)(const Covariance *c, const Systems *s, const Vecchia *v) {
    const int k = s->k, n = k + 1, width = v->width, terms = v->terms, q = c->derivatives, all = 1 + q;
    size_t products = (size_t)width * (terms + 1) * all, sums = all + products + (size_t)q * q;
    size_t own = sums + 3 * n + q + (size_t)width * all;
    Batch b;
    Work work;
    if (NAME(open_batch)(&b, k, width + q, own + NAME(lay_out)(&work, c, k, NULL))) return -1;
    NAME(lay_out)(&work, c, k, b.extra + own);
    vd *log_variance = b.extra, *product = log_variance + all, *information = product + products;
    vd *a = b.extra + sums, *spare = a + n, *share = spare + n, *change = share + n, *residual = change + q;
    vd **y = b.row + n, **r = y + width;
    for (int64_t first = 0; first < s->count; first += LANES) {
        NAME(load_batch)(&b, s, first);
        EACH_LANE(l) b.point[k * LANES + l] = v->rows[b.target[l]];
        NAME(fill)(&b, &work, c, s);
        vd field = splat(1);
        if (v->shares) {
            NAME(load_column)(&b, v->shares, 1, n, share);
            b.row[k][k] *= field = if_above(share[k], splat(0), field);
            for (int i = 0; i < n; i++) b.noise[i] *= share[i] = vmax(share[i], -share[i]);
        }
        for (int i = 0; i < width; i++) NAME(load_column)(&b, v->columns + i, width, n, y[i]);
        NAME(factor)(&b, k, n + width);
        vd *w = b.row[k], d = vmax((w[k] + b.noise[k]) - NAME(dot)(w, w, k), b.noise[k]);
        vd precision = b.live / d;
        EACH_LANE(l) LANE(log_variance[0], l) += LANE(b.live, l) * log(LANE(d, l));
        if (q) {
            for (int i = 0; i < k; i++) a[i] = -w[i];
            NAME(solve_transposed)(b.row, b.inverse, k, a);
            a[k] = splat(1);
            NAME(derive)(&work, c, k, a, r, spare);
            for (int p = 0; v->shares && p < q; p++)
                if (c->directions[p].kind < NUGGET) r[p][k] *= field;
                else for (int i = 0; i < n; i++) r[p][i] *= share[i];
            for (int p = 0; p < q; p++) log_variance[1 + p] += change[p] = NAME(dot)(a, r[p], n) * precision;
            NAME(solve_rows)(b.row, b.inverse, k, n + width, n + width + q);
            for (int p = 0; p < q; p++)
                for (int o = 0; o <= p; o++)
                    information[p * q + o] += 0.5 * change[p] * change[o] + NAME(dot)(r[p], r[o], k) * precision;
        }
        for (int i = 0; i < width; i++) {
            vd *e = residual + (size_t)i * all;
            e[0] = y[i][k] - NAME(dot)(w, y[i], k);
            /* Each residual takes half of the derivative of 1 / d. */
            for (int p = 0; p < q; p++) e[1 + p] = -NAME(dot)(r[p], y[i], k) - 0.5 * change[p] * e[0];
        }
        for (int i = 0; i < width; i++)
            for (int t = 0; t <= terms; t++) {
                const vd *e = residual + (size_t)i * all, *f = t < terms ? residual + t * all : e;
                vd *sum = product + ((size_t)i * (terms + 1) + t) * all;
                vd es = e[0] * precision, fs = f[0] * precision;
                sum[0] += es * f[0];
                for (int p = 1; p <= q; p++) sum[p] += e[p] * fs + f[p] * es;
            }
        EACH_LANE(l) {
            double *out = v->innovations + b.target[l] * (1 + v->shown);
            out[0] = LANE(d, l);
            for (int i = 0; i < v->shown; i++) out[1 + i] = LANE(residual[(size_t)i * all], l);
        }
    }
    for (int p = 0; p < all; p++) v->log_variance[p] = vsum(log_variance[p]);
    for (size_t i = 0; i < products; i++) v->products[i] = vsum(product[i]);
    for (int p = 0; p < q; p++)
        for (int o = 0; o <= p; o++) v->information[p * q + o] = v->information[o * q + p] = vsum(information[p * q + o]);
    free(b.memory);
    return 0;
}
