/* The detailed plant's integrator: Dormand and Prince's pair of orders 5 and 4, with relays found in time.

   A limit needs nothing more, since the error estimate shortens the step that meets it. The method is
   explicit, so a time constant of 1 ms keeps the inner steps to about 3 ms. */
#include <math.h>
#include <string.h>

#include "detail.h"

/* The error of a state in one step, over 1 plus its size. */
#define STEP_TOLERANCE 1e-7
/* Voltages, powers and guards are looked at after each step, so the steps are no longer than this. */
#define LONGEST_INNER_STEP 0.02
#define SHORTEST_INNER_STEP 1e-9
/* A relay moves, and a collapse is found, no later than this. */
#define EVENT_TOLERANCE 1e-7

static const double stage_time[] = {1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1};
static const double stage_weight[6][6] = {
    {1.0 / 5},
    {3.0 / 40, 9.0 / 40},
    {44.0 / 45, -56.0 / 15, 32.0 / 9},
    {19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
    {9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
    {35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
};
static const double error_weight[] = {71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40};

static inline void combine(double *restrict out, const double *restrict states, const double *restrict stages,
                           int count, int used, double h) {
    for (int i = 0; i < count; i++) {
        double sum = 0;
        for (int s = 0; s < used; s++) sum += stage_weight[used - 1][s] * stages[s * count + i];
        out[i] = states[i] + h * sum;
    }
}

/* Fill the stages and the states at the end. Returns the error over the tolerance, or NaN with no solution. */
static double try_step(Detail *detail, double time, double h) {
    const int count = detail->data->states;
    const double *states = detail->signals.states;
    double *stages = detail->stages, *end = stages + 7 * count, error = 0;
    memcpy(stages, detail->signals.rates, (size_t)count * sizeof(double));
    for (int used = 1; used <= 6; used++) {
        /* Spelt out, so that the compiler unrolls each sum. */
        switch (used) {
        case 1: combine(end, states, stages, count, 1, h); break;
        case 2: combine(end, states, stages, count, 2, h); break;
        case 3: combine(end, states, stages, count, 3, h); break;
        case 4: combine(end, states, stages, count, 4, h); break;
        case 5: combine(end, states, stages, count, 5, h); break;
        default: combine(end, states, stages, count, 6, h);
        }
        if (detail_rates(detail, time + stage_time[used - 1] * h, end, stages + used * count) != DETAIL_OK) return NAN;
    }
    for (int i = 0; i < count; i++) {
        double sum = 0;
        for (int s = 0; s < 7; s++) sum += error_weight[s] * stages[s * count + i];
        const double own = fabs(sum) / (1 + fabs(states[i]));
        if (own != own) return INFINITY;
        if (own > error) error = own;
    }
    return error * h / STEP_TOLERANCE;
}

/* The share of the step after which the first guard turns positive, along a straight line; or 1. */
static double first_crossing(const Detail *detail, const double *after) {
    const double *before = detail->signals.guards;
    double share = 1;
    for (int g = 0; g < RELAY_GUARDS * detail->data->relays; g++)
        if (after[g] > 0 && before[g] <= 0) share = fmin(share, before[g] / (before[g] - after[g]));
    return share;
}

/* Widen df's extremes to those of the cubic with its values and slopes at both ends of a step. */
static void widen_between(double first, double first_slope, double last, double last_slope, double *low, double *high) {
    const double rise = last - first;
    const double a = 3 * (first_slope + last_slope - 2 * rise), b = 3 * rise - 2 * first_slope - last_slope;
    const double root = b * b - a * first_slope;
    if (!(root > 0)) return;
    const double q = -(b + copysign(sqrt(root), b)), turns[] = {q / a, first_slope / q};
    for (int k = 0; k < 2; k++) {
        const double s = turns[k], value = first + s * (first_slope + s * (b + s * a / 3));
        if (s > 0 && s < 1) *low = fmin(*low, value), *high = fmax(*high, value);
    }
}

static DetailStatus accept(Detail *detail, double time, double h, const double *guards) {
    const DetailSignals *signals = &detail->signals;
    const int n = detail->data->sources, count = detail->data->states;
    double *kept = detail->stages;
    memcpy(signals->states, detail->stages + 7 * count, (size_t)count * sizeof(double));
    memcpy(signals->rates, detail->stages + 6 * count, (size_t)count * sizeof(double));
    memcpy(signals->guards, guards, RELAY_GUARDS * (size_t)detail->data->relays * sizeof(double));
    /* The stages are done with, and every source that moves has at least two states. */
    for (int j = 0; j < n; j++)
        if (detail->unit[j].kind->states) {
            *kept++ = detail->unit[j].seen[OUT_df];
            *kept++ = detail->unit[j].seen[OUT_df_rate];
        }
    DetailStatus status = detail_observe(detail);
    kept = detail->stages;
    for (int j = 0; j < n; j++)
        if (detail->unit[j].kind->states) {
            const double *seen = detail->unit[j].seen;
            widen_between(kept[0], h * kept[1], seen[OUT_df], h * seen[OUT_df_rate],
                          signals->outputs + ROW_df_low * n + j, signals->outputs + ROW_df_high * n + j);
            kept += 2;
        }
    detail_extremes(detail, false);
    detail_remember(detail);
    if (status == DETAIL_OK) status = detail_settle(detail, time);
    if (detail->data->relays) detail_extremes(detail, false);
    return status;
}

DetailStatus detail_advance(Detail *detail, double time, double step) {
    double *guards = detail->stages + 8 * detail->data->states, *next = detail->signals.memory + MEMORY_STEP;
    double event = INFINITY; /* how soon a guard is thought to cross */
    /* A restored state is refreshed, so every step begins that way and the two go on alike to the last bit. */
    DetailStatus status = detail->stepped ? detail_refresh(detail, time) : DETAIL_OK;
    if (status != DETAIL_OK) return status;
    detail_remember(detail);
    detail_extremes(detail, true);
    status = detail_settle(detail, time);
    if (!(*next > 0)) *next = LONGEST_INNER_STEP;
    for (double left = step; left > 0 && status == DETAIL_OK;) {
        const double h = fmin(left / ceil(left / *next), event), now = time + (step - left);
        const double error = try_step(detail, now, h);
        event = INFINITY;
        if (error != error) {
            /* Either the step was too long, or the solution that was followed ends here. */
            if (h < EVENT_TOLERANCE) return DETAIL_COLLAPSED;
            *next = h / 4;
            status = detail_refresh(detail, now);
            continue;
        }
        const double fitting = h * fmax(0.1, 0.9 * pow(fmax(error, 1e-10), -0.2));
        if (error > 1) {
            if (h < SHORTEST_INNER_STEP) return DETAIL_TOO_STIFF;
            *next = fitting;
            continue;
        }
        detail_guards(detail, detail->stages + 7 * detail->data->states, guards);
        const double share = first_crossing(detail, guards);
        if ((1 - share) * h > EVENT_TOLERANCE) {
            event = share * h + EVENT_TOLERANCE / 2;
            continue;
        }
        /* A step that was cut short says little of how long the next may be. */
        *next = fmin(LONGEST_INNER_STEP, h < *next / 2 && fitting > h ? *next : fmin(fitting, 5 * *next));
        if (left - h == left) return DETAIL_TOO_STIFF;
        left -= h;
        status = accept(detail, now + h, h, guards);
    }
    detail->stepped = true;
    return status;
}
