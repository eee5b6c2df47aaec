/* The batched solver: LANES small systems side by side, one in each lane.
 * A system has k neighbours in rows 0 to k - 1 and its target in row k. Right-hand sides are further rows. */
#ifndef SPARTAN_SOLVER_H
#define SPARTAN_SOLVER_H

/* The correlation as cubics in the squared lag s. The exponent of s picks a row of `octaves`,
 * and that row's offset and shift turn the bits of s into a segment. */
typedef struct {
    const int64_t *octaves;
    const double *cubics;
    int width; /* cubics in a segment: the correlation, then its derivatives by shape parameters */
} Table;

typedef struct {
    Table table;
    const double *points[3], *targets[3];
    int dims, k;
    int64_t count;
    const int32_t *index; /* count x k neighbours; -1 is none */
    double metric[4];     /* lags become (m0 dx + m1 dy, m2 dy, m3 dz) */
    double nugget;        /* as a share of the field's variance */
} Systems;

#define TRIANGLE(n) ((size_t)(n) * ((n) + 1) / 2)
#define Batch NAME(Batch)
#endif

typedef struct {
    vd *lag[3], *inverse, *matrix, *extra, **row;
    int32_t *point;       /* for each row and lane, the point to read */
    int64_t target[LANES];
    vd live;              /* 1 in the lanes that hold a system of their own */
    void *memory;
} Batch;

/* Make room for the triangle, `sides` right-hand sides and `extra` further vectors. */
INLINE int NAME(open_batch)(Batch *b, int k, int sides, size_t extra) {
    size_t n = k + 1, vectors = 4 * n + TRIANGLE(n) + sides * n + extra;
    size_t tables = (n + sides) * sizeof(vd *) + n * LANES * sizeof(int32_t);
    b->memory = calloc(1, 64 + vectors * sizeof(vd) + tables);
    if (!b->memory) return -1;
    vd *next = align_up(b->memory);
    b->row = (vd **)(next + vectors);
    b->point = (int32_t *)(b->row + n + sides);
    for (int a = 0; a < 3; a++, next += n) b->lag[a] = next;
    b->inverse = next;
    b->matrix = next += n;
    for (size_t i = 0; i < n + sides; i++) {
        b->row[i] = next;
        next += i < n ? i + 1 : n;
    }
    b->extra = next;
    return 0;
}

INLINE void NAME(find_segments)(const Table *table, const vd *squares, const double **segment) {
    EACH_LANE(l) {
        uint64_t bits;
        memcpy(&bits, (const double *)squares + l, sizeof bits);
        const int64_t *octave = table->octaves + 2 * (bits >> 52);
        segment[l] = table->cubics + 4 * table->width * (octave[0] + (int64_t)(bits >> octave[1]));
    }
}

INLINE vd NAME(cubic)(const vd *c, vd s) { return ((c[3] * s + c[2]) * s + c[1]) * s + c[0]; }

INLINE void NAME(correlate)(const Table *table, vd *squares, size_t count) {
    const Table local = *table;
    for (vd *s = squares; s < squares + count; s++) {
        const double *segment[LANES];
        vd c[4];
        NAME(find_segments)(&local, s, segment);
        transpose(segment, 0, c);
        *s = NAME(cubic)(c, *s);
    }
}

/* Read the systems from `first` on, and fill the triangle with their squared lags. */
INLINE void NAME(load_batch)(Batch *b, const Systems *s, int64_t first) {
    int k = s->k;
    vd *x = b->lag[0], *y = b->lag[1], *z = b->lag[2];
    EACH_LANE(l) {
        int64_t target = b->target[l] = first + l < s->count ? first + l : s->count - 1;
        const int32_t *index = s->index + target * k;
        LANE(b->live, l) = first + l < s->count;
        for (int i = 0; i < k; i++) {
            b->point[i * LANES + l] = index[i] < 0 ? 0 : index[i];
            LANE(b->inverse[i], l) = index[i] >= 0;
        }
    }
    for (int a = 0; a < s->dims; a++) {
        const double *points = s->points[a];
        vd origin;
        EACH_LANE(l) LANE(origin, l) = s->targets[a][b->target[l]];
        for (int i = 0; i < k * LANES; i++) ((double *)b->lag[a])[i] = points[b->point[i]];
        for (int i = 0; i < k; i++) b->lag[a][i] -= origin;
    }
    for (int i = 0; i < k; i++) {
        x[i] = s->metric[0] * x[i] + s->metric[1] * y[i];
        y[i] *= s->metric[2];
        z[i] *= s->metric[3];
    }
    for (int i = 0, flat = s->dims == 2; i <= k; i++) {
        vd *row = b->row[i], xi = x[i], yi = y[i], zi = z[i];
        for (int j = 0; j <= i; j++) {
            vd dx = xi - x[j], dy = yi - y[j], square = dx * dx + dy * dy;
            if (!flat) square += (zi - z[j]) * (zi - z[j]);
            row[j] = square;
        }
    }
}

/* Read one column of a row-major array at the batch's points. */
INLINE void NAME(load_column)(const Batch *b, const double *column, int64_t stride, int rows, vd *to) {
    for (int i = 0; i < rows * LANES; i++) ((double *)to)[i] = column[b->point[i] * stride];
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

/* Cholesky's factor, with the rows from k to `rows` solved on the way. A true pivot is at least the
 * nugget; a neighbour whose pivot rounding has pushed well below it tells nothing new, and gets no weight. */
INLINE void NAME(factor)(Batch *b, int k, int rows, double nugget) {
    vd least = splat(nugget / 2);
    for (int j = 0; j < k; j++) {
        vd pivot = (1 + nugget) - NAME(dot)(b->row[j], b->row[j], j);
        b->inverse[j] *= if_above(pivot, least, 1.0 / vsqrt(vmax(pivot, least)));
        NAME(eliminate)(b->row, j, b->inverse[j], j + 1, rows);
    }
}

INLINE void NAME(solve_transposed)(vd *const *row, const vd *inverse, int k, vd *x) {
    for (int i = k - 1; i >= 0; i--) {
        const vd *factors = row[i];
        vd xi = x[i] *= inverse[i];
        for (int j = i - 1; j >= 0; j--) x[j] -= factors[j] * xi;
    }
}
