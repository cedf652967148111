/* The vector loops of pivoting in product form. They are too short for a call of BLAS to pay. */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Where the loader can choose, each is also compiled for wider registers. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDE static __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDE static
#endif

/* v += v[rows[k]] * etas[k], for each k in turn. Two at a time halve the stores. */
WIDE void apply_etas(double *__restrict v, const double *__restrict etas, const int *rows,
                     int count, int n) {
    int k = 0;
    for (; k + 1 < count; k += 2, etas += 2 * n) {
        double a = v[rows[k]], b = v[rows[k + 1]] + a * etas[rows[k + 1]];
        for (int i = 0; i < n; i++) v[i] += a * etas[i] + b * etas[n + i];
    }
    if (k < count) {
        double a = v[rows[k]];
        for (int i = 0; i < n; i++) v[i] += a * etas[i];
    }
}

WIDE void add_multiple(double *__restrict out, double factor, const double *v, int n) {
    for (int i = 0; i < n; i++) out[i] += factor * v[i];
}

WIDE void set_multiple(double *__restrict out, double factor, const double *v, int n) {
    for (int i = 0; i < n; i++) out[i] = factor * v[i];
}

/* The inverse of the step at which each value reaches a limit. */
WIDE void ratios(double *__restrict out, const double *v, const double *value, const double *low,
                 const double *high, double sign, int n) {
    for (int i = 0; i < n; i++) {
        double rate = sign * v[i], up = high[i] - value[i], down = value[i] - low[i];
        out[i] = fabs(rate) / (fabs(rate > 0 ? up : down) + 1e-200);
    }
}

/* Magnitudes are ordered as their bits are, and integers let the compiler reorder the loop. */
WIDE double largest(const double *v, int n) {
    int64_t most = 0, bits;
    double result;
    for (int i = 0; i < n; i++) {
        memcpy(&bits, v + i, sizeof bits);
        bits &= INT64_MAX;
        most = bits > most ? bits : most;
    }
    memcpy(&result, &most, sizeof result);
    return result;
}

/* The first place of a value that is there. A search that stops at it would be mispredicted. */
WIDE int place_of(double value, const double *v, int n) {
    int64_t first = n - 1;
    for (int64_t i = 0; i < n; i++) {
        int64_t place = v[i] == value ? i : n;
        first = place < first ? place : first;
    }
    return (int)first;
}

WIDE void affine(double *__restrict f, const double *M, const double *x, const double *q, int n) {
    for (int i = 0; i < n; i++, M += n) {
        double sums[4] = {0, 0, 0, 0};
        int j = 0;
        for (; j + 3 < n; j += 4)
            for (int k = 0; k < 4; k++) sums[k] += M[j + k] * x[j + k];
        for (; j < n; j++) sums[0] += M[j] * x[j];
        f[i] = (sums[0] + sums[2]) + (sums[1] + sums[3]) + q[i];
    }
}

static inline void prefetch(const double *v, ptrdiff_t count) {
#ifdef __GNUC__
    for (ptrdiff_t i = 0; i < count; i += 8) __builtin_prefetch(v + i);
#endif
}
