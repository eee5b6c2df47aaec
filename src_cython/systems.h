/* The solver, the covariance that fills it, and their two users, as one template for each_isa.h. */
#include "solver.h"
#include "terms.h"
#include "filling.h"
#include "kriging.h"
#include "vecchia.h"
