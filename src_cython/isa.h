/* Choose the instruction set at run time. SPARTAN_ISA=baseline or avx2 asks for a narrower one. */
#ifndef SPARTAN_ISA_H
#define SPARTAN_ISA_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GNUC__) && !defined(SPARTAN_SCALAR)
#define HAS_WIDE_ISA 1
#include <immintrin.h>
#endif

/* Arrays that are read by whole vectors carry this many spare elements at their end. */
#define MAX_LANES 8

static int isa_level = 0;

static inline void choose_isa(void) {
#ifdef HAS_WIDE_ISA
    const char *wish = getenv("SPARTAN_ISA");
    int ceiling = !wish ? 2 : !strcmp(wish, "baseline") ? 0 : !strcmp(wish, "avx2") ? 1 : 2;
    /* Each test names everything in that copy's TARGET in each_isa.h: a virtual machine may hide any of it. */
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
               __builtin_cpu_supports("bmi2") && __builtin_cpu_supports("popcnt");
    int avx512 = avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    isa_level = avx2 + avx512 < ceiling ? avx2 + avx512 : ceiling;
#endif
}

#ifdef HAS_WIDE_ISA
#define DISPATCH(name) (isa_level == 2 ? name##_avx512 : isa_level == 1 ? name##_avx2 : name##_baseline)

/* For each four-bit mask, the 32-bit lanes that move the chosen doubles to the front. */
static const int32_t TO_FRONT[16][8] = {
    {0}, {0, 1}, {2, 3}, {0, 1, 2, 3}, {4, 5}, {0, 1, 4, 5}, {2, 3, 4, 5}, {0, 1, 2, 3, 4, 5},
    {6, 7}, {0, 1, 6, 7}, {2, 3, 6, 7}, {0, 1, 2, 3, 6, 7}, {4, 5, 6, 7}, {0, 1, 4, 5, 6, 7},
    {2, 3, 4, 5, 6, 7}, {0, 1, 2, 3, 4, 5, 6, 7}};
#else
#define DISPATCH(name) name##_baseline
#endif

static inline void *align_up(void *memory) { return (void *)(((uintptr_t)memory + 63) & ~(uintptr_t)63); }

#endif
