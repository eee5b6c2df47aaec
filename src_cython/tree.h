/* The cell list: points sorted into cells of at most LEAF_SIZE, under a binary tree of bounding boxes. */
#ifndef SPARTAN_TREE_H
#define SPARTAN_TREE_H

#include <stdint.h>

#define LEAF_SIZE 32
/* The depth of a cut is stored in a byte. */
#define MAX_DEPTH 255

/* Nodes lie in preorder: the left child follows its parent, and a leaf has right = 0. */
typedef struct {
    double low[3], high[3];
    int32_t right, begin, end, spare;
} Node;

typedef struct {
    const Node *nodes;
    const double *x, *y, *z; /* z is NULL in the plane */
    const double *further[2]; /* axes that count in a distance, but not in the boxes; NULL for none */
} Tree;

static inline double gap_squared(const Node *node, const double *low, const double *high, int dims) {
    double sum = 0;
    for (int a = 0; a < dims; a++) {
        double before = node->low[a] - high[a], after = low[a] - node->high[a];
        double gap = before > after ? before : after;
        gap += fabs(gap); /* twice max(gap, 0), with no branch to mispredict */
        sum += gap * gap;
    }
    return 0.25 * sum;
}

#endif
