/* The covariance fills a batch, applies its derivatives to a vector, and fills dense matrices. */
#ifndef SPARTAN_FILLING_H
#define SPARTAN_FILLING_H
#define Work NAME(Work)
#endif

/* What is kept of a batch's points. `is` has a row for each variable, 1 at its points. */
typedef struct {
    vd *lag[MAX_AXES], *own, *variable, *is, *sill, *factor, *rise, *fall, *vectors;
    struct { vd *mapped[MAX_AXES], *unit, *value, *slopes; } term[MAX_TERMS];
} Work;

/* Lay out the work from `start`, if that is given, and return its vectors. */
INLINE size_t NAME(lay_out)(Work *w, const Covariance *c, int k, vd *start) {
    size_t n = k + 1, used = 0;
    int axes = c->axes < 3 ? 3 : c->axes, length = 0;
    for (const Term *term = c->terms; term < c->terms + c->count; term++) {
        if (axes < c->axes + term->axes - term->leading) axes = c->axes + term->axes - term->leading;
        if (length < term->length) length = term->length;
    }
#define TAKE(count) (used += (count), start ? start + used - (count) : NULL)
    for (int a = 0; a < axes; a++) w->lag[a] = TAKE(n);
    w->own = TAKE(n), w->variable = TAKE(n), w->is = TAKE(n * c->variables), w->sill = TAKE(n);
    w->factor = TAKE(n), w->rise = TAKE(n), w->fall = TAKE(n), w->vectors = TAKE(n * length);
    for (int t = 0; t < c->count; t++) {
        /* Without derivatives nothing is kept, and the terms share their room. */
        if (t && !c->derivatives) { w->term[t] = w->term[0]; continue; }
        for (int a = 0; a < axes; a++) w->term[t].mapped[a] = c->fused ? w->lag[a] : TAKE(n);
        w->term[t].unit = c->fused ? NULL : TAKE(TRIANGLE(n));
        w->term[t].value = c->variables == 1 || !c->derivatives ? NULL : TAKE(TRIANGLE(n));
        w->term[t].slopes = c->derivatives ? TAKE(TRIANGLE(n) * c->terms[t].table.width) : NULL;
    }
#undef TAKE
    return used;
}

INLINE void NAME(square_lags)(vd *const *lag, int k, vd *squares, const int axes) {
    /* Rows go two at a time, to share the loads of the points before them. */
    if (k % 2 == 0) *squares++ = splat(0);
    for (int i = 1 - k % 2; i < k; squares += 2 * i + 3, i += 2) {
        vd own[MAX_AXES], next[MAX_AXES], *second = squares + i + 1;
        for (int a = 0; a < axes; a++) own[a] = lag[a][i], next[a] = lag[a][i + 1];
        for (int j = 0; j <= i; j++) {
            vd square = splat(0), other = splat(0);
            for (int a = 0; a < axes; a++) {
                vd at = lag[a][j], u = own[a] - at, v = next[a] - at;
                square += u * u, other += v * v;
            }
            squares[j] = square, second[j] = other;
        }
        second[i + 1] = splat(0);
    }
}

/* Fill a triangle with a term's correlations in space. `mapped` may be `lag` itself. */
KERNEL void NAME(fill_term)(const Term *term, vd *const *lag, vd *const *mapped, int k, vd *to, vd *slopes) {
    for (int a = 0; a < term->axes; a++) {
        for (int i = 0; i <= k; i++) mapped[a][i] = term->metric[a][a] * lag[a][i];
        for (int b = a + 1; b < term->axes; b++)
            for (int i = 0; term->metric[a][b] && i <= k; i++) mapped[a][i] += term->metric[a][b] * lag[b][i];
    }
    vd *rows[5] = {NULL};
    for (int a = 0; a < term->axes && a < 5; a++) rows[a] = mapped[a];
    switch (term->axes) {
        case 0: NAME(square_lags)(rows, k, to, 0); break;
        case 2: NAME(square_lags)(rows, k, to, 2); break;
        case 3: NAME(square_lags)(rows, k, to, 3); break;
        case 4: NAME(square_lags)(rows, k, to, 4); break;
        case 5: NAME(square_lags)(rows, k, to, 5); break;
        default: NAME(square_lags)(mapped, k, to, term->axes);
    }
    NAME(look_up)(&term->table, to, TRIANGLE(k + 1), slopes);
}

/* A term's factor in time is a product of one number for each of two points. Note those, or say that the
 * lags are too long for it: exp(-|a - b|) is the lesser of exp(a) exp(-b) and exp(-a) exp(b). */
INLINE int NAME(split_factor)(Work *w, const Term *term, const vd *time, int n) {
    unsigned beyond = 0;
    for (int i = 0; i < n; i++) {
        vd x = term->rate * time[i], size = vmax(x, -x), small = NAME(decay)(size * 0.125);
        for (int doubling = 0; doubling < 3; doubling++) small *= small;
        beyond |= below(splat(320), size);
        w->rise[i] = vmax(small, if_above(x, splat(0), 1.0 / small)), w->fall[i] = 1.0 / w->rise[i];
    }
    return !beyond;
}

/* Multiply factor[j] by a_i . a_j for each j up to i, four at a time to share the loads of a_i. */
KERNEL void NAME(times_products)(const vd *vectors, int length, int i, vd *factor) {
    const vd *own = vectors + i * length;
    int j = 0;
    for (; j + 3 <= i; j += 4) {
        const vd *other = vectors + j * length;
        vd sum[4] = {splat(0), splat(0), splat(0), splat(0)};
        for (int p = 0; p < length; p++)
            for (int r = 0; r < 4; r++) sum[r] += own[p] * other[r * length + p];
        for (int r = 0; r < 4; r++) factor[j + r] *= sum[r];
    }
    for (; j <= i; j++) factor[j] *= NAME(dot)(own, vectors + j * length, length);
}

/* Add a term, times its factor in time, its vectors' products and its sills, to the matrix. Its slopes take
 * the same factors. */
INLINE void NAME(add_rows)(Batch *b, Work *w, const Covariance *c, int t, int n, const int one, const int width) {
    const Term *term = c->terms + t;
    const int m = c->variables;
    const vd *time = w->lag[c->axes - 1];
    const int split = term->rate && NAME(split_factor)(w, term, time, n);
    vd *unit = w->term[t].unit, *value = w->term[t].value, *slopes = w->term[t].slopes, *matrix = b->matrix;
    vd *factor = w->factor, *sill = w->sill;
    for (int i = 0; i < n; i++) factor[i] = splat(1);
    for (int i = 0; i < n; i++, unit += i, matrix += i) {
        const vd rise = -w->rise[i], fall = -w->fall[i];
        if (split) for (int j = 0; j <= i; j++) factor[j] = -vmax(rise * w->fall[j], fall * w->rise[j]);
        else if (term->rate) for (int j = 0; j <= i; j++) factor[j] = NAME(in_time)(term, time[i] - time[j]);
        else if (term->length) for (int j = 0; j <= i; j++) factor[j] = splat(1);
        if (term->length) NAME(times_products)(w->vectors, term->length, i, factor);
        for (int v = 0; !one && v < m; v++) {
            vd own;
            EACH_LANE(l) LANE(own, l) = term->sills[(int)LANE(w->variable[i], l) * m + v];
            if (!v) for (int j = 0; j <= i; j++) sill[j] = own * w->is[j];
            else for (int j = 0; j <= i; j++) sill[j] += own * w->is[v * n + j];
        }
        const vd only = splat(term->sills[0]);
        for (int j = 0; j <= i; j++) {
            vd weight = factor[j] * only;
            if (!one) weight = factor[j] * sill[j];
            const vd entry = unit[j] * weight;
            matrix[j] += entry;
            if (c->derivatives) unit[j] *= factor[j];
            if (!one && value) *value++ = entry;
            for (int s = 0; s < width; s++) *slopes++ *= weight;
        }
    }
}

KERNEL void NAME(add_term)(Batch *b, Work *w, const Covariance *c, const Systems *s, int t) {
    const Term *term = c->terms + t;
    const int k = s->k, width = c->derivatives && term->table.width > 1 ? term->table.width : 0;
    vd *lag[MAX_AXES];
    for (int a = 0; a < term->axes; a++) {
        lag[a] = w->lag[a < term->leading ? a : c->axes + a - term->leading];
        if (a >= term->leading) NAME(load_row)(b, s, ROW_OF(term, a), lag[a]);
    }
    for (int p = 0; p < term->length; p++) {
        NAME(load_row)(b, s, term->vectors + p, w->factor);
        for (int i = 0; i <= k; i++) w->vectors[i * term->length + p] = w->factor[i];
    }
    NAME(fill_term)(term, lag, w->term[t].mapped, k, w->term[t].unit, w->term[t].slopes);
    if (!t) memset(b->matrix, 0, TRIANGLE(k + 1) * sizeof(vd));
    if (c->variables > 1) NAME(add_rows)(b, w, c, t, k + 1, 0, width);
    else if (!width) NAME(add_rows)(b, w, c, t, k + 1, 1, 0);
    else if (width == 2) NAME(add_rows)(b, w, c, t, k + 1, 1, 2);
    else NAME(add_rows)(b, w, c, t, k + 1, 1, 3);
}

KERNEL void NAME(fill)(Batch *b, Work *w, const Covariance *c, const Systems *s) {
    const int k = s->k, n = k + 1, m = c->variables;
    for (int a = 0; a < c->axes; a++) {
        NAME(load_row)(b, s, a, w->lag[a]);
        for (int i = 0; i <= k; i++) w->lag[a][i] -= w->lag[a][k];
    }
    if (m > 1) NAME(load_row)(b, s, c->axes, w->variable);
    if (c->own) NAME(load_row)(b, s, c->axes + (m > 1), w->own);
    for (int i = 0; i < n; i++) {
        b->noise[i] = c->own * w->own[i];
        for (int v = 0; v < m; v++) {
            vd away = w->variable[i] - (double)v;
            b->noise[i] += c->nuggets[v] * (w->is[v * n + i] = if_above(splat(0.5), away * away, splat(1)));
        }
    }
    if (c->fused) NAME(fill_term)(c->terms, w->lag, w->lag, k, b->matrix, w->term[0].slopes);
    else for (int t = 0; t < c->count; t++) NAME(add_term)(b, w, c, s, t);
}

/* The fused derivatives, all in one pass over the triangle. `r` has a row for each of these slots. */
#ifndef SPARTAN_SLOTS
#define SPARTAN_SLOTS
enum { XX, YY, XY, ZZ, BY_SHAPE, BY_CUTOFF, SLOTS };
#endif
INLINE void NAME(apply_fused)(const Work *w, int k, const vd *a, vd *const *r, const int width, const int axes) {
    const vd *x = w->lag[0], *y = w->lag[1], *z = w->lag[2], *slopes = w->term[0].slopes;
    vd *out[SLOTS];
    for (int p = 0; p < SLOTS; p++) out[p] = r[p];
    for (int i = 0; i <= k; i++, slopes += width) {
        vd sum[SLOTS], ai = a[i], xi = x[i], yi = y[i], zi = z[i];
        for (int p = 0; p < SLOTS; p++) sum[p] = splat(0);
        for (int j = 0; j < i; j++, slopes += width) {
            vd dx = xi - x[j], dy = yi - y[j], dz = zi - z[j], aj = a[j], slope = slopes[0];
#define ADD(p, entry) { vd v = entry; sum[p] += v * aj; out[p][j] += v * ai; }
            ADD(XX, slope * dx * dx)
            ADD(YY, slope * dy * dy)
            ADD(XY, slope * dx * dy)
            ADD(BY_SHAPE, slopes[1])
            if (width > 2) ADD(BY_CUTOFF, slopes[2])
            if (axes == 3) ADD(ZZ, slope * dz * dz)
#undef ADD
        }
        for (int p = 0; p < SLOTS; p++) out[p][i] = sum[p];
    }
}

/* r = dS a, for the derivative of one term in one direction. */
KERNEL void NAME(apply_one)(const Work *w, const Covariance *c, Direction d, int k, const vd *a,
                            vd *__restrict r) {
    const int n = k + 1, width = c->terms[d.term].table.width;
    const vd *slopes = w->term[d.term].slopes, *unit = w->term[d.term].unit, *value = w->term[d.term].value;
#define PASS(entry) \
    for (size_t row = 0, first = 0; row < (size_t)n; first += 2 * row + 3, row += 2) { \
        /* Two rows at a time, which halves the stores and keeps two sums in flight. */ \
        const size_t next = row + 1 < (size_t)n ? row + 1 : row, second = next > row ? first + next : first; \
        vd upper = splat(0), lower = splat(0), own, cross, last, ar = a[row], an = a[next]; \
        if (next == row) an = splat(0); \
        for (size_t j = 0; j < row; j++) { \
            vd e, f; \
            { const size_t i = row, at = first + j; e = entry; (void)i; } \
            { const size_t i = next, at = second + j; f = entry; (void)i; } \
            upper += e * a[j], lower += f * a[j], r[j] += e * ar + f * an; \
        } \
        { const size_t i = row, j = row, at = first + j; own = entry; (void)i; } \
        { const size_t i = next, j = row, at = second + j; cross = entry; (void)i; } \
        { const size_t i = next, j = next, at = second + j; last = entry; (void)i; } \
        r[next] = lower + cross * ar + last * an, r[row] = upper + own * ar + cross * an; \
    }
    if (d.kind == FORM) {
        const vd *x = w->term[d.term].mapped[d.a], *y = w->term[d.term].mapped[d.b];
        PASS(slopes[at * width] * (x[i] - x[j]) * (y[i] - y[j]))
    } else if (d.kind == RATE) {
        const vd *t = w->lag[c->axes - 1];
        const vd *entries = value ? value : unit;
        PASS(entries[at] * vmax(t[i] - t[j], t[j] - t[i]))
        for (int i = 0; i < n; i++) r[i] *= value ? -1 : -c->terms[d.term].sills[0];
    } else if (d.kind == SILL && c->variables == 1) {
        PASS(unit[at])
    } else if (d.kind == SILL) {
        const vd *u = w->is + d.a * n, *v = w->is + d.b * n;
        PASS(unit[at] * vmax(u[i] * v[j], v[i] * u[j]))
    } else {
        PASS(slopes[at * width + (d.kind == SHAPE ? 1 : 2)])
    }
#undef PASS
}

/* Fill a row of `r` with dS a for each of the covariance's directions. `spare` is one more such row. */
KERNEL void NAME(derive)(const Work *w, const Covariance *c, int k, const vd *a, vd *const *r, vd *spare) {
    vd *slot[SLOTS] = {spare, spare, spare, spare, spare, spare};
    for (int p = 0; p < c->derivatives; p++) {
        Direction d = c->directions[p];
        const vd *diagonal = d.kind == OWN ? w->own : w->is + (d.kind == NUGGET ? d.a : 0) * (k + 1);
        if (d.kind >= NUGGET) for (int i = 0; i <= k; i++) r[p][i] = diagonal[i] * a[i];
        else if (!c->fused) NAME(apply_one)(w, c, d, k, a, r[p]);
        else if (d.kind == FORM) slot[d.a != d.b ? XY : d.a == 2 ? ZZ : d.a] = r[p];
        else slot[d.kind == SHAPE ? BY_SHAPE : BY_CUTOFF] = r[p];
    }
    int width = c->terms[0].table.width;
    if (!c->fused || width < 2) return;
    if (c->axes == 3) {
        if (width == 3) NAME(apply_fused)(w, k, a, slot, 3, 3);
        else NAME(apply_fused)(w, k, a, slot, 2, 3);
    } else {
        if (width == 3) NAME(apply_fused)(w, k, a, slot, 3, 2);
        else NAME(apply_fused)(w, k, a, slot, 2, 2);
    }
}

/* The covariance, without noise, of every target with each of n points, whose rows are padded. */
KERNEL int NAME(cross)(const Covariance *c, const Systems *s, int64_t n, double *out) {
    const size_t vectors = (n + LANES - 1) / LANES, length = vectors * LANES;
    const int m = c->variables, last = c->axes - 1;
    vd *row = malloc((1 + MAX_AXES) * vectors * sizeof(vd)), *mapped = row + vectors;
    if (!row) return -1;
    for (const Term *term = c->terms; term < c->terms + c->count; term++) {
        /* Lags are taken from the first point, so that a large offset costs no digits. */
        for (int a = 0; a < term->axes; a++)
            for (size_t v = 0; v < vectors; v++) {
                vd sum = splat(0);
                for (int b = a; b < term->axes; b++) {
                    const double *axis = s->points + ROW_OF(term, b) * s->stride;
                    sum += term->metric[a][b] * (AT(axis + v * LANES) - axis[0]);
                }
                mapped[a * vectors + v] = sum;
            }
        for (int64_t t = 0; t < s->count; t++) {
            const double *target = s->targets + t, *variable = s->points + c->axes * s->stride;
            for (size_t v = 0; v < vectors; v++) row[v] = splat(0);
            for (int a = 0; a < term->axes; a++) {
                vd at = splat(0);
                for (int b = a; b < term->axes; b++)
                    at += term->metric[a][b]
                          * (splat(target[ROW_OF(term, b) * s->target_stride]) - s->points[ROW_OF(term, b) * s->stride]);
                for (size_t v = 0; v < vectors; v++) row[v] += (mapped[a * vectors + v] - at) * (mapped[a * vectors + v] - at);
            }
            NAME(look_up)(&term->table, row, vectors, NULL);
            if (c->fused) { memcpy(out + t * n, row, n * sizeof(double)); continue; }
            for (size_t i = 0; term->rate && i < length; i += LANES)
                row[i / LANES] *= NAME(in_time)(term, AT(s->points + last * s->stride + i) - target[last * s->target_stride]);
            for (size_t v = 0; term->length && v < vectors; v++) {
                vd sum = splat(0);
                for (int p = term->vectors; p < term->vectors + term->length; p++)
                    sum += target[p * s->target_stride] * AT(s->points + p * s->stride + v * LANES);
                row[v] *= sum;
            }
            const double *sills = term->sills + (m > 1 ? (int)target[c->axes * s->target_stride] * m : 0);
            double *to = out + t * n;
            if (term == c->terms) memset(to, 0, n * sizeof(double));
            if (m == 1) for (int64_t i = 0; i < n; i++) to[i] += ((double *)row)[i] * sills[0];
            else for (int64_t i = 0; i < n; i++) to[i] += ((double *)row)[i] * sills[(int)variable[i]];
        }
    }
    free(row);
    return 0;
}
