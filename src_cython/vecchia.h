/* Vecchia's likelihood on the batched solver, with its gradient and Fisher information.
 *
 * With a = (-weights, 1) and S the covariance of neighbours and target, a conditional has variance
 * d = a'Sa and, for a column y, residual e = a'y. For each parameter, r = dS a gives dd = a'r,
 * u = inv(L) r, de = -u' inv(L) y, and the information dd dd / (2 d^2) + u'u / d. */
#ifndef SPARTAN_VECCHIA_H
#define SPARTAN_VECCHIA_H
/* The parameters: the nugget, the weights of dx^2, dy^2 and dx dy in the squared lag, the table's two
 * shape parameters, and the weight of dz^2. */
enum { NUGGET, XX, YY, XY, SHAPE, CUTOFF, ZZ, PARAMETERS };

typedef struct {
    const double *columns; /* points x width: the trend's terms, then the data */
    const int32_t *rows;   /* the point of each conditional */
    int width, terms, derive;
    /* Each has the value and then a derivative for each parameter. */
    double *log_variance;  /* sum of log d */
    double *products;      /* sum of e e / d: width x (terms + 1), by each term and then by itself */
    double *information;
} Vecchia;
#endif

/* Replace squared lags by correlations, and keep the slope in s and the derivatives by shape. */
INLINE void NAME(correlate_with_slopes)(const Table *table, vd *squares, size_t count, vd *slopes,
                                        const int width) {
    const Table local = {table->octaves, table->cubics, width};
    for (size_t i = 0; i < count; i++, slopes += width) {
        const double *segment[LANES];
        vd c[4], s = squares[i];
        NAME(find_segments)(&local, squares + i, segment);
        transpose(segment, 0, c);
        squares[i] = NAME(cubic)(c, s);
        slopes[0] = (3.0 * c[3] * s + 2.0 * c[2]) * s + c[1];
        for (int shape = 1; shape < width; shape++) {
            transpose(segment, 4 * shape, c);
            slopes[shape] = NAME(cubic)(c, s);
        }
    }
}

INLINE void NAME(apply_slopes)(const Batch *b, int k, const vd *slopes, const vd *a, vd *const *r,
                               const int width, const int dims) {
    const vd *x = b->lag[0], *y = b->lag[1], *z = b->lag[2];
    vd *out[PARAMETERS];
    for (int p = 0; p < PARAMETERS; p++) out[p] = r[p];
    for (int i = 0; i <= k; i++, slopes += width) {
        vd sum[PARAMETERS], ai = a[i], xi = x[i], yi = y[i], zi = z[i];
        for (int p = 0; p < PARAMETERS; p++) sum[p] = splat(0);
        for (int j = 0; j < i; j++, slopes += width) {
            vd dx = xi - x[j], dy = yi - y[j], dz = zi - z[j], aj = a[j], slope = slopes[0];
#define ADD(p, entry) { vd v = entry; sum[p] += v * aj; out[p][j] += v * ai; }
            ADD(XX, slope * dx * dx)
            ADD(YY, slope * dy * dy)
            ADD(XY, slope * dx * dy)
            if (width > 1) ADD(SHAPE, slopes[1])
            if (width > 2) ADD(CUTOFF, slopes[2])
            if (dims == 3) ADD(ZZ, slope * dz * dz)
#undef ADD
        }
        sum[NUGGET] = ai;
        for (int p = 0; p < PARAMETERS; p++) out[p][i] = sum[p];
    }
}

KERNEL void NAME(derive_batch)(Batch *b, const Systems *s, const vd *slopes, const vd *a, vd *const *r) {
    int k = s->k;
    if (s->dims == 3) {
        if (s->table.width == 3) NAME(apply_slopes)(b, k, slopes, a, r, 3, 3);
        else NAME(apply_slopes)(b, k, slopes, a, r, 2, 3);
    } else {
        if (s->table.width == 3) NAME(apply_slopes)(b, k, slopes, a, r, 3, 2);
        else NAME(apply_slopes)(b, k, slopes, a, r, 2, 2);
    }
}

KERNEL int NAME(vecchia)(const Systems *s, const Vecchia *v) {
    const int k = s->k, n = k + 1, width = v->width, terms = v->terms, all = 1 + PARAMETERS;
    /* Parameters that cannot matter come last, and are left out. */
    const int q = !v->derive ? 0 : s->dims == 3 ? PARAMETERS : SHAPE + s->table.width - 1;
    size_t products = (size_t)width * (terms + 1) * all, sums = all + products + PARAMETERS * PARAMETERS;
    Batch b;
    if (NAME(open_batch)(&b, k, width + PARAMETERS, sums + n + (size_t)width * all + 3 * TRIANGLE(n)))
        return -1;
    vd *log_variance = b.extra, *product = log_variance + all, *information = product + products;
    vd *a = b.extra + sums, *residual = a + n, *slopes = residual + (size_t)width * all;
    vd **y = b.row + n, **r = y + width;
    for (int64_t first = 0; first < s->count; first += LANES) {
        NAME(load_batch)(&b, s, first);
        EACH_LANE(l) b.point[k * LANES + l] = v->rows[b.target[l]];
        if (!q) NAME(correlate)(&s->table, b.matrix, TRIANGLE(n));
        else if (s->table.width == 3)
            NAME(correlate_with_slopes)(&s->table, b.matrix, TRIANGLE(n), slopes, 3);
        else NAME(correlate_with_slopes)(&s->table, b.matrix, TRIANGLE(n), slopes, 2);
        for (int c = 0; c < width; c++) NAME(load_column)(&b, v->columns + c, width, n, y[c]);
        NAME(factor)(&b, k, n + width, s->nugget);
        vd *w = b.row[k], d = vmax((1 + s->nugget) - NAME(dot)(w, w, k), splat(s->nugget));
        vd precision = b.live / d, change[PARAMETERS];
        EACH_LANE(l) LANE(log_variance[0], l) += LANE(b.live, l) * log(LANE(d, l));
        if (q) {
            for (int i = 0; i < k; i++) a[i] = -w[i];
            NAME(solve_transposed)(b.row, b.inverse, k, a);
            a[k] = splat(1);
            NAME(derive_batch)(&b, s, slopes, a, r);
            for (int p = 0; p < q; p++) log_variance[1 + p] += change[p] = NAME(dot)(a, r[p], n) * precision;
            for (int j = 0; j < k; j++) NAME(eliminate)(b.row, j, b.inverse[j], n + width, n + width + q);
            for (int p = 0; p < q; p++)
                for (int o = 0; o <= p; o++)
                    information[p * PARAMETERS + o] +=
                        0.5 * change[p] * change[o] + NAME(dot)(r[p], r[o], k) * precision;
        }
        for (int c = 0; c < width; c++) {
            vd *e = residual + (size_t)c * all;
            e[0] = y[c][k] - NAME(dot)(w, y[c], k);
            /* Each residual takes half of the derivative of 1 / d. */
            for (int p = 0; p < q; p++) e[1 + p] = -NAME(dot)(r[p], y[c], k) - 0.5 * change[p] * e[0];
        }
        for (int c = 0; c < width; c++)
            for (int t = 0; t <= terms; t++) {
                const vd *e = residual + (size_t)c * all, *f = t < terms ? residual + t * all : e;
                vd *sum = product + ((size_t)c * (terms + 1) + t) * all;
                vd es = e[0] * precision, fs = f[0] * precision;
                sum[0] += es * f[0];
                for (int p = 1; p <= q; p++) sum[p] += e[p] * fs + f[p] * es;
            }
    }
    for (int p = 0; p < all; p++) v->log_variance[p] = vsum(log_variance[p]);
    for (size_t i = 0; i < products; i++) v->products[i] = vsum(product[i]);
    for (int p = 0; p < PARAMETERS; p++)
        for (int o = 0; o <= p; o++)
            v->information[p * PARAMETERS + o] = v->information[o * PARAMETERS + p] =
                vsum(information[p * PARAMETERS + o]);
    free(b.memory);
    return 0;
}
