/* A covariance as a sum of terms, and the value of one term at a vector of lags.
 * A term here is one nested structure: the Structure of core/model/covariance.py. */
#ifndef SPARTAN_TERMS_H
#define SPARTAN_TERMS_H

/* Three axes around the sphere, depth, time, and five coordinates of a term's own. */
enum { MAX_AXES = 10, MAX_TERMS = 16 };
/* One for each pattern of sign and exponent, so that even a NaN lag stays inside the table. */
#define OCTAVE_COUNT 4096

/* The correlation as cubics in the squared lag s. The exponent of s picks a column of `octaves`,
 * whose offset and shift turn the bits of s into a segment. */
typedef struct {
    const int64_t *octaves;
    const double *cubics;
    int width; /* cubics in a segment: the correlation, then its derivatives by shape parameters */
} Table;

/* sills[u][v] table(|metric lag|^2) exp(-rate |t|) (a_i . a_j), where t is the lag on the last axis.
 * The lag is in the `leading` first axes, and then in the rows from `places` on. The vector a is in the
 * `length` rows from `vectors` on; with none, that factor is 1.
 * A table of width 0 is 1 below s = 1, and 0 beyond: such a term is shared by the values of one site. */
typedef struct {
    Table table;
    int axes, leading, places, vectors, length;
    double metric[MAX_AXES][MAX_AXES]; /* upper triangular */
    double rate;
    const double *sills;
} Term;
#define ROW_OF(term, axis) ((axis) < (term)->leading ? (axis) : (term)->places + (axis) - (term)->leading)

/* What a derivative is taken by: the weight of the product of a term's mapped lags a and b, its two shape
 * parameters, its rate, its sill between the variables a and b; variable a's nugget; or `own`. */
enum { FORM, SHAPE, CUTOFF, RATE, SILL, NUGGET, OWN };
typedef struct { int32_t kind, term, a, b; } Direction;

/* Points have a row for each axis; then their variable, if there are several; then their own noise, if `own`;
 * then whatever rows the terms name. */
typedef struct {
    int axes, variables, count;
    Term terms[MAX_TERMS];
    const double *nuggets;
    double own; /* the factor of each point's own noise */
    int derivatives;
    const Direction *directions;
    int fused; /* one term with a sill of 1, no time, and a metric that keeps its third axis apart */
} Covariance;
#endif

INLINE void NAME(find_segments)(const Table *table, const vd *squares, const double **segment) {
    EACH_LANE(l) {
        uint64_t bits;
        memcpy(&bits, (const double *)squares + l, sizeof bits);
        const int64_t *octave = table->octaves + (bits >> 52);
        segment[l] = table->cubics + 4 * table->width * (octave[0] + (int64_t)(bits >> octave[OCTAVE_COUNT]));
    }
}

INLINE vd NAME(cubic)(const vd *c, vd s) { return ((c[3] * s + c[2]) * s + c[1]) * s + c[0]; }

/* Replace squared lags by correlations. */
INLINE void NAME(correlate)(const Table *table, vd *squares, size_t count, const int width) {
    const Table local = {table->octaves, table->cubics, width};
    for (vd *s = squares; s < squares + count; s++) {
        const double *segment[LANES];
        vd c[4];
        NAME(find_segments)(&local, s, segment);
        transpose(segment, 0, c);
        *s = NAME(cubic)(c, *s);
    }
}

/* The same, keeping the slope in s and the derivatives by shape. */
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

KERNEL void NAME(look_up)(const Table *table, vd *squares, size_t count, vd *slopes) {
    if (!table->width) for (vd *s = squares; s < squares + count; s++) *s = if_above(splat(1), *s, splat(1));
    else if (table->width == 1) NAME(correlate)(table, squares, count, 1);
    else if (!slopes) NAME(correlate)(table, squares, count, table->width);
    else if (table->width == 2) NAME(correlate_with_slopes)(table, squares, count, slopes, 2);
    else NAME(correlate_with_slopes)(table, squares, count, slopes, 3);
}

/* exp(-x) for x >= 0, to 1e-13: a series at x / 64, squared six times. */
INLINE vd NAME(decay)(vd x) {
    vd y = vmax(-x, splat(-40)) * (1.0 / 64), sum = y * (1.0 / 5040) + 1.0 / 720;
    sum = (((((sum * y + 1.0 / 120) * y + 1.0 / 24) * y + 1.0 / 6) * y + 0.5) * y + 1.0) * y + 1.0;
    for (int i = 0; i < 6; i++) sum *= sum;
    return sum;
}

INLINE vd NAME(in_time)(const Term *term, vd lag) { return NAME(decay)(term->rate * vmax(lag, -lag)); }
