/* The batched solver: LANES small systems side by side, one in each lane. It knows nothing of their entries.
 * A system has k neighbours in rows 0 to k - 1 and its target in row k. Right-hand sides are further rows. */
#ifndef SPARTAN_SOLVER_H
#define SPARTAN_SOLVER_H

typedef struct {
    const double *points, *targets; /* a row for each of the covariance's columns */
    int64_t stride, target_stride;  /* the distance between those rows */
    int k;
    int64_t count;
    const int32_t *index; /* count x k neighbours; -1 is none */
} Systems;

#define TRIANGLE(n) ((size_t)(n) * ((n) + 1) / 2)
#define Batch NAME(Batch)
#endif

typedef struct {
    vd *matrix, *noise;   /* the lower triangle, and what is to be added to its diagonal */
    vd *inverse, *extra, **row;
    int32_t *point;       /* for each row and lane, the point to read */
    int64_t target[LANES];
    vd live;              /* 1 in the lanes that hold a system of their own */
    void *memory;
} Batch;

/* Make room for the triangle, `sides` right-hand sides and `extra` further vectors. */
INLINE int NAME(open_batch)(Batch *b, int k, int sides, size_t extra) {
    size_t n = k + 1, vectors = 2 * n + TRIANGLE(n) + sides * n + extra;
    size_t tables = (n + sides) * sizeof(vd *) + n * LANES * sizeof(int32_t);
    b->memory = calloc(1, 64 + vectors * sizeof(vd) + tables);
    if (!b->memory) return -1;
    vd *next = align_up(b->memory);
    b->row = (vd **)(next + vectors);
    b->point = (int32_t *)(b->row + n + sides);
    b->noise = next;
    b->inverse = next += n;
    b->matrix = next += n;
    for (size_t i = 0; i < n + sides; i++) {
        b->row[i] = next;
        next += i < n ? i + 1 : n;
    }
    b->extra = next;
    return 0;
}

/* Note the targets and the neighbours of the systems from `first` on. */
INLINE void NAME(load_batch)(Batch *b, const Systems *s, int64_t first) {
    EACH_LANE(l) {
        int64_t target = b->target[l] = first + l < s->count ? first + l : s->count - 1;
        const int32_t *index = s->index + target * s->k;
        LANE(b->live, l) = first + l < s->count;
        for (int i = 0; i < s->k; i++) {
            b->point[i * LANES + l] = index[i] < 0 ? 0 : index[i];
            LANE(b->inverse[i], l) = index[i] >= 0;
        }
    }
}

/* Read one column of a row-major array at the batch's points. */
INLINE void NAME(load_column)(const Batch *b, const double *column, int64_t stride, int rows, vd *to) {
    for (int i = 0; i < rows * LANES; i++) ((double *)to)[i] = column[b->point[i] * stride];
}

/* Read one row of the points at the neighbours, and the same row of the targets. */
INLINE void NAME(load_row)(const Batch *b, const Systems *s, int row, vd *to) {
    NAME(load_column)(b, s->points + row * s->stride, 1, s->k, to);
    EACH_LANE(l) LANE(to[s->k], l) = s->targets[row * s->target_stride + b->target[l]];
}

INLINE vd NAME(dot)(const vd *a, const vd *b, int n) {
    vd even = splat(0), odd = splat(0);
    int i = 0;
    for (; i + 1 < n; i += 2) { even += a[i] * b[i]; odd += a[i + 1] * b[i + 1]; }
    return i < n ? even + odd + a[i] * b[i] : even + odd;
}

/* Finish column j of rows `from` to `to`, four rows at a time to share the loads of row j. */
INLINE void NAME(eliminate)(vd *const *row, int j, vd inverse, int from, int to) {
    const vd *pivot = row[j];
    for (; from + 4 <= to; from += 4) {
        vd *a = row[from], *b = row[from + 1], *c = row[from + 2], *d = row[from + 3];
        vd sa = a[j], sb = b[j], sc = c[j], sd = d[j];
        for (int p = 0; p < j; p++) {
            vd v = pivot[p];
            sa -= a[p] * v; sb -= b[p] * v; sc -= c[p] * v; sd -= d[p] * v;
        }
        a[j] = sa * inverse; b[j] = sb * inverse; c[j] = sc * inverse; d[j] = sd * inverse;
    }
    for (; from < to; from++) row[from][j] = (row[from][j] - NAME(dot)(row[from], pivot, j)) * inverse;
}

/* The same for columns j and j + 1 at once, which halves the loads and keeps more sums in flight. */
INLINE void NAME(eliminate_two)(vd *const *row, int j, const vd *inverse, int from, int to) {
    const vd *first = row[j], *second = row[j + 1];
#define ROWS(count) \
    for (; from + count <= to; from += count) { \
        vd s[count], t[count], *r[count]; \
        for (int i = 0; i < count; i++) r[i] = row[from + i], s[i] = r[i][j], t[i] = r[i][j + 1]; \
        for (int p = 0; p < j; p++) { \
            vd u = first[p], v = second[p]; \
            for (int i = 0; i < count; i++) { vd x = r[i][p]; s[i] -= x * u; t[i] -= x * v; } \
        } \
        vd link = second[j], one = inverse[j], two = inverse[j + 1]; \
        for (int i = 0; i < count; i++) { vd x = s[i] * one; r[i][j] = x; r[i][j + 1] = (t[i] - x * link) * two; } \
    }
    ROWS(5) ROWS(3) ROWS(2) ROWS(1)
#undef ROWS
}

/* Solve the rows from `from` to `to` with the factor's k columns. */
INLINE void NAME(solve_rows)(vd *const *row, const vd *inverse, int k, int from, int to) {
    for (int j = 0; j + 1 < k; j += 2) NAME(eliminate_two)(row, j, inverse, from, to);
    if (k % 2) NAME(eliminate)(row, k - 1, inverse[k - 1], from, to);
}

/* A true pivot is at least the noise; a neighbour whose pivot rounding has pushed well below it tells nothing
 * new, and gets no weight. `taken` is the sum of the squares before the pivot. */
INLINE void NAME(invert_pivot)(Batch *b, int j, vd taken) {
    vd least = 0.5 * b->noise[j], pivot = (b->row[j][j] + b->noise[j]) - taken;
    b->inverse[j] *= if_above(pivot, least, 1.0 / vsqrt(vmax(pivot, least)));
}

/* Cholesky's factor, with the rows from k to `rows` solved on the way. */
INLINE void NAME(factor)(Batch *b, int k, int rows) {
    for (int j = 0; j + 1 < k; j += 2) {
        vd *first = b->row[j], *second = b->row[j + 1], one = splat(0), both = one, two = one;
        for (int p = 0; p < j; p++) one += first[p] * first[p], both += first[p] * second[p], two += second[p] * second[p];
        NAME(invert_pivot)(b, j, one);
        second[j] = (second[j] - both) * b->inverse[j];
        NAME(invert_pivot)(b, j + 1, two + second[j] * second[j]);
        NAME(eliminate_two)(b->row, j, b->inverse, j + 2, rows);
    }
    if (k % 2) {
        NAME(invert_pivot)(b, k - 1, NAME(dot)(b->row[k - 1], b->row[k - 1], k - 1));
        NAME(eliminate)(b->row, k - 1, b->inverse[k - 1], k, rows);
    }
}

INLINE void NAME(solve_transposed)(vd *const *row, const vd *inverse, int k, vd *x) {
    for (int i = k - 1; i >= 0; i--) {
        const vd *factors = row[i];
        vd xi = x[i] *= inverse[i];
        for (int j = i - 1; j >= 0; j--) x[j] -= factors[j] * xi;
    }
}
