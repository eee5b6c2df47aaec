/* Compile the file named by TEMPLATE once for each instruction set. NAME(f) is f's name in that copy. */
#include "isa.h"

#if defined(__GNUC__) && !defined(SPARTAN_SCALAR)
#define LANES 2
#define INLINE static inline __attribute__((always_inline, unused))
#define KERNEL static __attribute__((unused))
#else
#define LANES 1
#define INLINE static inline
#define KERNEL static
#endif
#define NAME(name) name##_baseline
#include "vec.h"
#include TEMPLATE
#undef LANES
#undef NAME
#undef KERNEL
#undef INLINE

#ifdef HAS_WIDE_ISA
#define KERNEL static __attribute__((unused, target(TARGET)))
#define INLINE static inline __attribute__((always_inline, unused, target(TARGET)))

#define LANES 4
#define NAME(name) name##_avx2
#define TARGET "avx2,fma,bmi2,popcnt"
#include "vec.h"
#include TEMPLATE
#undef LANES
#undef NAME
#undef TARGET

#define LANES 8
#define NAME(name) name##_avx512
#define TARGET "avx512f,avx512dq,avx2,fma,bmi2,popcnt"
#include "vec.h"
#include TEMPLATE
#endif
