/* The Taylor coefficients of the plant's solution, by recurrence. With E' = 2 pi j df E,

       E[k]      = 2 pi j / k * sum of df[k - 1 - m] E[m]
       I[k]      = Y E[k]
       P[k]      = sum of Re(E[m] conj(I[k - m]))
       df[k + 1] = -(D df[k] + P[k]) / (M (k + 1)),   with P_set added where k = 0.

   So a step takes one sine and one cosine for each source, whatever its order. E[k + 1] needs df only up to
   df[k], which lets one pass over Y serve two orders. In every function here, k is even. */
#ifndef SERIES_H
#define SERIES_H

#include <math.h>
#include <stddef.h>

#include "plant.h"

/* Inlined where the order is a constant, a function's sums unroll. */
#if defined(__GNUC__)
#define UNROLLED static inline __attribute__((always_inline))
#else
#define UNROLLED static inline
#endif

/* E[k] and E[k + 1], for k > 0. */
UNROLLED void series_phasors(Source *s, int k) {
    double first[2] = {0, 0}, second[2] = {0, 0};
    for (int m = 0; m < k; m++)
        for (int part = 0; part < 2; part++) {
            first[part] += s->df[k - 1 - m] * s->phasor[m][part];
            second[part] += s->df[k - m] * s->phasor[m][part];
        }
    const double re = first[1] * (-TWO_PI / k), im = first[0] * (TWO_PI / k);
    s->phasor[k][0] = re;
    s->phasor[k][1] = im;
    s->phasor[k + 1][0] = (second[1] + s->df[0] * im) * (-TWO_PI / (k + 1));
    s->phasor[k + 1][1] = (second[0] + s->df[0] * re) * (TWO_PI / (k + 1));
}

/* I[k] and I[k + 1] of source i, and from them P[k] and P[k + 1]. */
UNROLLED void series_flow(const Network *network, Source *source, int i, int k, double flow[2]) {
    Source *s = source + i;
    double by_g[2][2] = {{0, 0}, {0, 0}}, by_b[2][2] = {{0, 0}, {0, 0}}, sum[2][2];
    for (ptrdiff_t e = network->start[i]; e < network->start[i + 1]; e++) {
        const Source *other = source + network->column[e];
        for (int next = 0; next < 2; next++)
            for (int part = 0; part < 2; part++) {
                by_g[next][part] += network->value[2 * e] * other->phasor[k + next][part];
                by_b[next][part] += network->value[2 * e + 1] * other->phasor[k + next][part];
            }
    }
    for (int next = 0; next < 2; next++) {
        s->current[k + next][0] = by_g[next][0] - by_b[next][1];
        s->current[k + next][1] = by_g[next][1] + by_b[next][0];
    }
    for (int part = 0; part < 2; part++) {
        sum[0][part] = 0;
        sum[1][part] = s->phasor[k + 1][part] * s->current[0][part];
    }
    for (int m = k; m >= 0; m--)
        for (int part = 0; part < 2; part++) {
            sum[0][part] += s->phasor[m][part] * s->current[k - m][part];
            sum[1][part] += s->phasor[m][part] * s->current[k + 1 - m][part];
        }
    flow[0] = sum[0][0] + sum[0][1];
    flow[1] = sum[1][0] + sum[1][1];
}

/* The terms that the state alone decides, and with them the power. */
static inline void series_begin(Plant *plant) {
    const PlantData *data = plant->data;
    const PlantSignals *signals = &plant->signals;
    const int n = data->network.sources;
    for (int i = 0; i < n; i++) {
        Source *s = plant->source + i;
        const double angle = signals->theta[i] + data->angle[i];
        const double re = data->voltage[i] * cos(angle), im = data->voltage[i] * sin(angle);
        s->df[0] = s->moving * signals->df[i];
        s->phasor[0][0] = re;
        s->phasor[0][1] = im;
        s->phasor[1][0] = -TWO_PI * s->df[0] * im;
        s->phasor[1][1] = TWO_PI * s->df[0] * re;
        plant->seen_theta[i] = signals->theta[i];
        plant->seen_df[i] = signals->df[i];
    }
    for (int i = 0; i < n; i++) {
        Source *s = plant->source + i;
        series_flow(&plant->network, plant->source, i, 0, s->flow);
        signals->power[i] = s->flow[0] + s->load_power;
    }
}

#endif
