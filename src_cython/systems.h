/* The solver and its two users, as one template for each_isa.h. */
#include "solver.h"
#include "kriging.h"
#include "vecchia.h"
