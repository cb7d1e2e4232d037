#include "blocks.h"

void blocks_factorise(const Pattern *pattern, double *blocks, int *work) {
    for (int i = 0; i < pattern->size; i++) {
        for (int e = pattern->start[i]; e < pattern->start[i + 1]; e++) work[pattern->column[e]] = e;
        for (int e = pattern->start[i]; e < pattern->diagonal[i]; e++) {
            const int k = pattern->column[e];
            const double *inverse = blocks + 4 * pattern->diagonal[k];
            double *entry = blocks + 4 * e;
            const double a = entry[0] * inverse[0] + entry[1] * inverse[2];
            const double b = entry[0] * inverse[1] + entry[1] * inverse[3];
            const double c = entry[2] * inverse[0] + entry[3] * inverse[2];
            const double d = entry[2] * inverse[1] + entry[3] * inverse[3];
            entry[0] = a, entry[1] = b, entry[2] = c, entry[3] = d;
            for (int f = pattern->diagonal[k] + 1; f < pattern->start[k + 1]; f++) {
                const double *upper = blocks + 4 * f;
                double *to = blocks + 4 * work[pattern->column[f]];
                to[0] -= a * upper[0] + b * upper[2];
                to[1] -= a * upper[1] + b * upper[3];
                to[2] -= c * upper[0] + d * upper[2];
                to[3] -= c * upper[1] + d * upper[3];
            }
        }
        /* The diagonal keeps its inverse. */
        double *pivot = blocks + 4 * pattern->diagonal[i];
        const double first = pivot[0], scale = 1 / (pivot[0] * pivot[3] - pivot[1] * pivot[2]);
        pivot[0] = pivot[3] * scale;
        pivot[1] *= -scale;
        pivot[2] *= -scale;
        pivot[3] = first * scale;
    }
}

/* What is left of row i's values once the entries from `first` up to `end` are taken off. */
static inline void take_off(const Pattern *pattern, const double *factors, const double *values, int i,
                            int first, int end, double left[2]) {
    double re = values[2 * i], im = values[2 * i + 1];
    for (int e = first; e < end; e++) {
        const double *entry = factors + 4 * e, *known = values + 2 * pattern->column[e];
        re -= entry[0] * known[0] + entry[1] * known[1];
        im -= entry[2] * known[0] + entry[3] * known[1];
    }
    left[0] = re, left[1] = im;
}

void blocks_solve(const Pattern *pattern, const double *factors, double *values) {
    double left[2];
    for (int i = 0; i < pattern->size; i++)
        take_off(pattern, factors, values, i, pattern->start[i], pattern->diagonal[i], values + 2 * i);
    for (int i = pattern->size - 1; i >= 0; i--) {
        const double *inverse = factors + 4 * pattern->diagonal[i];
        take_off(pattern, factors, values, i, pattern->diagonal[i] + 1, pattern->start[i + 1], left);
        values[2 * i] = inverse[0] * left[0] + inverse[1] * left[1];
        values[2 * i + 1] = inverse[2] * left[0] + inverse[3] * left[1];
    }
}
