#include "controller.h"

#include <math.h>

/* Where the bounds cross, `high` wins. A NaN passes through, so that it cannot pose as a set-point. */
static double clip(double value, double low, double high) {
    const double raised = value < low ? low : value;
    return raised > high ? high : raised;
}

static double row_times(const int *start, const int *column, const double *value, int row,
                        const double *vector) {
    double sum = 0;
    for (int e = start[row]; e < start[row + 1]; e++) sum += value[e] * vector[column[e]];
    return sum;
}

static double barrier_power(const ControllerData *data, const ControllerSignals *signals, int i) {
    if (data->barrier == MEASURED_BARRIER) return signals->power[i];
    if (data->barrier == LINEAR_BARRIER)
        return data->p_eq[i] +
               row_times(data->flow_start, data->flow_column, data->flow_value, i, signals->state);
    double re = 0, im = 0;
    for (int e = data->flow_start[i]; e < data->flow_start[i + 1]; e++) {
        const double *y = data->flow_value + 2 * e, *other = signals->phasor + 2 * data->flow_column[e];
        re += y[0] * other[0] - y[1] * other[1];
        im += y[0] * other[1] + y[1] * other[0];
    }
    return signals->phasor[2 * i] * re + signals->phasor[2 * i + 1] * im;
}

void controller_sample(const ControllerData *data, const ControllerSignals *signals) {
    const int n = data->sources;
    for (int i = 0; data->barrier == SINE_BARRIER && i < n; i++) {
        const double angle = signals->state[i] + data->angle[i];
        const double re = data->voltage[i] * cos(angle), im = data->voltage[i] * sin(angle);
        signals->phasor[2 * i] = re;
        signals->phasor[2 * i + 1] = im;
    }
    for (int i = 0; i < n; i++) {
        double wanted = data->p_eq[i], lower = -INFINITY, upper = INFINITY, p_set = wanted;
        const double before = signals->delivered_before[i];
        signals->delivered[i] = before + data->catch_up[i] * (signals->last[i] - data->p_eq[i] - before);
        if (data->controllable[i] && !(signals->lost[i] > 0.5)) {
            wanted -= row_times(data->gain_start, data->gain_column, data->gain_value, i, signals->state);
            p_set = wanted;
            if (data->barrier != NO_BARRIER) {
                const double df = signals->state[n + i];
                const double hold = data->damping[i] * df + barrier_power(data, signals, i);
                lower = hold + data->margin[i] - data->stiffness[i] * (df - data->low_hz);
                upper = hold - data->margin[i] + data->stiffness[i] * (data->high_hz - df);
                if (df >= data->idle_low_hz[i]) lower = -INFINITY;
                if (df <= data->idle_high_hz[i]) upper = INFINITY;
                const double droop = data->damping[i] * df, delivered = data->p_eq[i] + signals->delivered[i];
                double low = clip(lower, -INFINITY, data->most[i] + droop);
                double high = clip(upper, data->least[i] + droop, INFINITY);
                low += data->lead[i] * clip(low - fmax(wanted, delivered), 0, INFINITY);
                high -= data->lead[i] * clip(fmin(wanted, delivered) - high, 0, INFINITY);
                p_set = clip(wanted, low, high);
            }
            p_set = clip(p_set, signals->last[i] - data->stride[i], signals->last[i] + data->stride[i]);
            p_set = clip(p_set, data->p_min[i], data->p_max[i]);
        }
        signals->wanted[i] = wanted;
        signals->lower[i] = lower;
        signals->upper[i] = upper;
        signals->p_set[i] = p_set;
    }
}
