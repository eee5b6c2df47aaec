/* The k nearest points: collect those within a guessed radius, then rank them by counting. */
#ifndef SPARTAN_SEARCH_H
#define SPARTAN_SEARCH_H
#include "tree.h"

/* A query looks this much further, in squared distance, than the one before it had to. */
#define RADIUS_MARGIN 1.35
/* Presence falls over this share of the span of the squared distances. Far from the data, that span counts as
 * at least this share of the greatest. A wider taper is smoother, but loses more of what the neighbours tell. */
#define TAPER 0.4

typedef struct {
    int64_t count, stride;   /* queries, and the distance between rows of `index` */
    int k;
    const double *at[5];
    double nudge[5];         /* added to every query, to break the ties of a lattice the same way always */
    const double *labels, *least, *limit; /* if given, only points whose label is below the query's limit */
    const int32_t *skip;     /* if given, one point that each query leaves out */
    double *reach;           /* in: points no further than this, squared, are left out; out: the last found */
    int32_t *index;          /* out: nearest first, padded with -1 */
    /* If given, count x k: 1 for a near point, falling to 0 at the first point that is not taken. */
    double *presence;
    /* If given with that, each point's squared isolation, and how well each query's neighbours fill their ball:
     * the mean of presence times min(isolation / (`cell` times the ball's squared radius), 1), less the hole about the query. */
    const double *isolation;
    double cell, *filled;
} Search;

typedef struct {
    double *distance, *point, *sorted_distance, *sorted_point, *rank;
    int count;
} Found;
#endif

/* Sort the candidates and keep the nearest k + 1; the extra one shows whether the k-th is tied. */
INLINE void NAME(keep_nearest)(Found *f, int k) {
    int count = f->count;
    for (int i = 0; i < count; i += 2 * LANES) {
        vd mine = AT(f->distance + i), next = AT(f->distance + i + LANES), rank = splat(0), rank2 = splat(0);
        for (int j = 0; j < count; j++) {
            vd other = splat(f->distance[j]);
            rank += if_above(mine, other, splat(1));
            rank2 += if_above(next, other, splat(1));
        }
        AT(f->rank + i) = rank;
        AT(f->rank + i + LANES) = rank2;
    }
    for (int i = 0; i < count; i += LANES) AT(f->sorted_point + i) = splat(-1);
    for (int i = 0; i < count; i++) {
        int place = (int)f->rank[i];
        while (f->sorted_point[place] >= 0) place++;
        f->sorted_point[place] = f->point[i];
        f->sorted_distance[place] = f->distance[i];
    }
    Found swapped = {f->sorted_distance, f->sorted_point, f->distance, f->point, f->rank,
                     count > k ? k + 1 : count};
    *f = swapped;
}

INLINE void NAME(collect)(const Tree *t, const Search *s, int64_t query, int k, double radius, Found *f,
                          const int dims, const int further) {
    static const double STEPS[MAX_LANES] = {0, 1, 2, 3, 4, 5, 6, 7};
    struct { int32_t node; double gap; } stack[MAX_DEPTH + 2], top = {0, 0};
    double q[5] = {0, 0, 0, 0, 0}, limit = s->labels ? s->limit[query] : 0;
    for (int a = 0; a < dims + further; a++) q[a] = s->at[a][query] + s->nudge[a];
    int32_t skip = s->skip ? s->skip[query] : -1, depth = 0;
    vd inner = splat(s->reach[query]);
    f->count = 0;
    for (;; top = stack[--depth]) {
        while (top.gap < radius && !(s->labels && s->least[top.node] >= limit)) {
            const Node *node = t->nodes + top.node;
            if (node->right) {
                double left = gap_squared(node + 1, q, q, dims);
                double right = gap_squared(t->nodes + node->right, q, q, dims);
                int32_t swap = -(right < left), both = (top.node + 1) ^ node->right;
                stack[depth].node = node->right ^ (both & swap);
                stack[depth].gap = left > right ? left : right;
                top.node = stack[depth].node ^ both;
                top.gap = left < right ? left : right;
                depth += stack[depth].gap < radius;
                continue;
            }
            int count = f->count;
            for (int32_t i = node->begin; i < node->end; i += LANES) {
                vd dx = AT(t->x + i) - q[0], dy = AT(t->y + i) - q[1], d = dx * dx + dy * dy;
                if (dims == 3) { vd dz = AT(t->z + i) - q[2]; d += dz * dz; }
                for (int a = 0; a < further; a++) { vd dw = AT(t->further[a] + i) - q[3 + a]; d += dw * dw; }
                unsigned mask = below(d, splat(radius)) & below(inner, d) & FIRST_LANES(node->end - i);
                if (s->labels) mask &= below(AT(s->labels + i), splat(limit));
                if ((uint32_t)(skip - i) < LANES) mask &= ~(1u << (skip - i));
                compress(f->distance + count, d, mask);
                compress(f->point + count, AT(STEPS) + (double)i, mask);
                count += count_bits(mask);
            }
            f->count = count;
            if (count > 2 * k) {
                NAME(keep_nearest)(f, k);
                radius = f->distance[k];
            }
            break;
        }
        if (!depth) return;
    }
}

KERNEL int NAME(search)(const Tree *t, const Search *s) {
    int k = s->k + (s->presence != NULL);
    size_t room = 2 * k + LEAF_SIZE + 3 * MAX_LANES;
    double *memory = calloc(5 * room, sizeof(double)), guess = INFINITY;
    if (!memory) return -1;
    Found f = {memory, memory + room, memory + 2 * room, memory + 3 * room, memory + 4 * room, 0};
    for (int64_t query = 0; query < s->count; query++) {
        /* With labels, the eligible points are denser for a later query. */
        double density = s->labels ? s->limit[query] : 1, radius = guess / density;
        if (!(radius > 0)) radius = INFINITY;
        for (int attempt = 0;; attempt++) {
            if (t->further[0]) NAME(collect)(t, s, query, k, radius, &f, 3, t->further[1] ? 2 : 1);
            else if (t->z) NAME(collect)(t, s, query, k, radius, &f, 3, 0);
            else NAME(collect)(t, s, query, k, radius, &f, 2, 0);
            if (f.count >= k || radius == INFINITY) break;
            radius = attempt ? INFINITY : 2 * radius;
        }
        NAME(keep_nearest)(&f, k);
        int kept = f.count < k ? f.count : k;
        if (kept) {
            s->reach[query] = f.distance[kept - 1];
            guess = RADIUS_MARGIN * density * f.distance[kept - 1];
        }
        if (s->presence) {
            double *presence = s->presence + query * s->k, edge = kept < k ? INFINITY : f.distance[s->k];
            double span = edge - f.distance[0] > TAPER * edge ? edge - f.distance[0] : TAPER * edge;
            double slope = kept < k ? 1 : 1 / (TAPER * span + 1e-300);
            kept -= kept == k;
            for (int j = 0; j < kept; j++) {
                double share = (edge - f.distance[j]) * slope;
                presence[j] = share < 1 ? share : 1;
            }
            for (int j = kept; j < s->k; j++) presence[j] = 0;
            if (s->isolation) {
                double enough = s->cell * edge, sum = 0;
                for (int j = 0; j < kept; j++) {
                    double own = s->isolation[(int32_t)f.point[j]];
                    sum += presence[j] * (own < enough ? own : enough);
                }
                s->filled[query] = edge == INFINITY ? 1 : sum / (s->k * enough + 1e-300) * (1 - f.distance[0] / (edge + 1e-300));
            }
        } else if (f.count > k) {
            /* Of repeats at the edge take none, since a choice among them would follow the row order. */
            int clear = k;
            while (clear && f.distance[clear - 1] == f.distance[k]) clear--;
            if (2 * clear > k) kept = clear;
        }
        int32_t *index = s->index + query * s->stride;
        for (int j = 0; j < kept; j++) index[j] = (int32_t)f.point[j];
        for (int j = kept; j < s->k; j++) index[j] = -1;
    }
    free(memory);
    return 0;
}

/* For the points from `begin` to `end`, the nearest one with a lower label and the squared distance to it.
 * Each search starts in the point's own leaf, and climbs until a cell holds the whole ball. */
KERNEL void NAME(find_parents)(const Tree *t, const Search *s, int32_t begin, int32_t end) {
    const double *axis[5] = {t->x, t->y, t->z, t->further[0], t->further[1]};
    const int dims = t->z ? 3 : 2, axes = dims + !!t->further[0] + !!t->further[1];
    int32_t path[MAX_DEPTH + 2] = {0}, stack[MAX_DEPTH + 2], depth = 0;
    for (int32_t point = begin; point < end; point++) {
        while (t->nodes[path[depth]].end <= point) depth--;
        for (const Node *node; (node = t->nodes + path[depth])->right; depth++)
            path[depth + 1] = point < node[1].end ? path[depth] + 1 : node->right;
        double q[5] = {0, 0, 0, 0, 0}, best = INFINITY, at_point = 0, limit = s->labels[point];
        for (int a = 0; a < axes; a++) q[a] = axis[a][point] + s->nudge[a], at_point += 1.01 * s->nudge[a] * s->nudge[a];
        int32_t parent = -1;
        for (int level = depth, waiting = 1, start = path[depth];; waiting = 1) {
            for (stack[0] = start; waiting && best > at_point;) {
                const int32_t number = stack[--waiting];
                const Node *node = t->nodes + number;
                if (s->least[number] >= limit || gap_squared(node, q, q, dims) >= best) continue;
                if (node->right) { stack[waiting++] = node->right, stack[waiting++] = number + 1; continue; }
                for (int32_t i = node->begin; i < node->end; i += LANES) {
                    vd dx = AT(t->x + i) - q[0], dy = AT(t->y + i) - q[1], d = dx * dx + dy * dy;
                    for (int a = 2; a < axes; a++) { vd dz = AT(axis[a] + i) - q[a]; d += dz * dz; }
                    unsigned mask = below(d, splat(best)) & below(AT(s->labels + i), splat(limit)) & FIRST_LANES(node->end - i);
                    if (mask) EACH_LANE(l) {
                        const int nearer = (mask >> l) & (LANE(d, l) < best);
                        parent = nearer ? i + l : parent, best = nearer ? LANE(d, l) : best;
                    }
                }
            }
            const Node *cell = t->nodes + path[level];
            int held = 1;
            for (int a = 0; a < dims; a++) {
                double left = q[a] - cell->low[a], right = cell->high[a] - q[a], room = left < right ? left : right;
                held &= room * fabs(room) >= best;
            }
            if (held || !level--) break;
            start = path[level + 1] == path[level] + 1 ? t->nodes[path[level]].right : path[level] + 1;
        }
        s->index[point] = parent, s->reach[point] = parent < 0 ? INFINITY : 0;
        for (int a = 0; a < axes && parent >= 0; a++)
            s->reach[point] += (axis[a][point] - axis[a][parent]) * (axis[a][point] - axis[a][parent]);
    }
}
