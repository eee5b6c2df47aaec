# The kernels of systems.h.
from libc.stdint cimport int32_t, int64_t


cdef extern from * nogil:
    """
    #define TEMPLATE "systems.h"
    #include "each_isa.h"
    #define krige DISPATCH(krige)
    #define cross DISPATCH(cross)
    #define vecchia DISPATCH(vecchia)
    """
    enum:
        MAX_AXES, MAX_TERMS, FORM, SHAPE, CUTOFF, RATE, SILL, NUGGET, OWN

    ctypedef struct Table:
        const int64_t* octaves
        const double* cubics
        int width

    ctypedef struct Term:
        Table table
        int axes, leading, places, vectors, length
        double metric[MAX_AXES][MAX_AXES]
        double rate
        const double* sills

    ctypedef struct Direction:
        int32_t kind, term, a, b

    ctypedef struct Covariance:
        int axes, variables, count, derivatives, fused
        Term terms[MAX_TERMS]
        const double* nuggets
        double own
        const Direction* directions

    ctypedef struct Systems:
        const double* points
        const double* targets
        int64_t stride, target_stride, count
        int k
        const int32_t* index

    ctypedef struct Kriging:
        int terms, local
        double novelty
        const double* drift
        const double* target_drift
        const double* precision
        const double* presence
        double* weights
        double* variance

    ctypedef struct Vecchia:
        const double* columns
        const int32_t* rows
        const double* shares
        int width, terms, shown
        double* log_variance
        double* products
        double* information
        double* innovations

    int krige(const Covariance* covariance, const Systems* systems, const Kriging* request)
    int cross(const Covariance* covariance, const Systems* systems, int64_t n, double* out)
    int vecchia(const Covariance* covariance, const Systems* systems, const Vecchia* request)
