/* The detailed plant as a model for the FMI layer. */
#include <math.h>
#include <stdlib.h>

#include "detail.h"
#include "model.h"

/* The size of the central difference by which loads and starts are differentiated. */
#define NUDGE 1e-5

extern const DetailData detail_data;

bool model_create(Model *model) {
    double *values = model->values;
    const DetailSignals signals = {
        .outputs = named(values, "theta"),
        .details = named(values, "theta_sensed"),
        .states = named(values, "x"),
        .rates = named(values, "der(x)"),
        .latches = named(values, "latch"),
        .guards = named(values, "guard"),
        .memory = named(values, "memory"),
        .p_set = named(values, "P_set"),
        .load = named(values, "load"),
        .event = named(values, "event"),
        .inertia = named(values, "M"),
        .damping = named(values, "D"),
        .theta_start = named(values, "theta_start"),
        .df_start = named(values, "df_start"),
    };
    return (model->core = detail_create(&detail_data, &signals)) != NULL;
}

void model_free(Model *model) { detail_free(model->core); }

const char *model_objection(const Variable *parameter, size_t element, double value) {
    const bool stiff = unit_kinds[detail_data.kind[element]].states == 0;
    if (stiff && value != description.start[parameter->first + element])
        return "this source is a stiff external grid, on which it would have no effect";
    if (strcmp(parameter->name, "M") == 0 && value <= 0) return "it must be positive";
    if (strcmp(parameter->name, "D") == 0 && value < 0) return "it must not be negative";
    return NULL;
}

static void publish_rates(Model *model) {
    const Detail *detail = model->core;
    double *theta_rate = named(model->values, "der(theta)"), *df_rate = theta_rate + detail_data.sources;
    for (int i = 0; i < detail_data.sources; i++) {
        theta_rate[i] = detail->unit[i].seen[OUT_theta_rate];
        df_rate[i] = detail->unit[i].seen[OUT_df_rate];
    }
}

void model_refresh(Model *model) {
    Detail *detail = model->core;
    DetailStatus status = (model->initialising ? detail_begin : detail_refresh)(detail, model->time);
    if (status == DETAIL_OK && model->model_exchange) {
        detail_remember(detail);
        if (model->at_event) status = detail_settle(detail, model->time);
        detail_extremes(detail, true);
    }
    publish_rates(model);
    model->failure = detail_explain(status);
}

const char *model_step(Model *model, double step) {
    const DetailStatus status = detail_advance(model->core, model->time, step);
    publish_rates(model);
    return detail_explain(status);
}

double model_next_event(const Model *model) {
    (void)model;
    return INFINITY;
}

/* Add what follows from the seeds of the loads, and at the start from those of the starting values. */
static const char *add_differences(Model *model, double *change) {
    const size_t n = (size_t)detail_data.sources, count = description.value_count;
    const size_t first = (size_t)(named(change, "load") - change), starts = (size_t)(named(change, "theta_start") - change);
    const size_t end = model->initialising ? starts + 2 * n : starts;
    double largest = 0;
    for (size_t k = 0; first + n + k < starts; k++)
        if (detail_data.is_breaker[k]) change[first + n + k] = 0;
    for (size_t i = first; i < end; i++) largest = fmax(largest, fabs(change[i]));
    if (largest == 0) return NULL;
    double *kept = malloc(2 * count * sizeof(double)), *seed = kept + count;
    const bool at_event = model->at_event;
    const char *failure = NULL;
    if (!kept) return "out of memory";
    memcpy(kept, model->values, count * sizeof(double));
    memcpy(seed, change, count * sizeof(double));
    model->at_event = false;
    for (int side = -1; side <= 1; side += 2) {
        const double step = side * NUDGE / largest;
        for (size_t i = first; i < end; i++) model->values[i] += step * seed[i];
        model_refresh(model);
        failure = failure ? failure : model->failure;
        for (size_t i = 0; i < count; i++)
            if (i < first || i >= end) change[i] += (model->values[i] - kept[i]) / (2 * step);
        memcpy(model->values, kept, count * sizeof(double));
    }
    model_refresh(model);
    model->at_event = at_event;
    free(kept);
    return failure;
}

static void fill_changes(double *change, int i, const double *seen) {
    const int n = detail_data.sources;
    double *outputs = named(change, "theta") + i, *details = named(change, "theta_sensed") + i;
    outputs[ROW_theta * n] = details[ROW_theta_sensed * n] = seen[OUT_theta];
    outputs[ROW_df * n] = outputs[ROW_df_low * n] = outputs[ROW_df_high * n] = seen[OUT_df];
    outputs[ROW_P * n] = details[ROW_P_low * n] = details[ROW_P_high * n] = seen[OUT_P];
    details[ROW_V * n] = details[ROW_V_low * n] = details[ROW_V_high * n] = seen[OUT_V];
    details[ROW_I * n] = details[ROW_I_high * n] = seen[OUT_I];
    details[ROW_df_sensed * n] = seen[OUT_df_sensed];
    details[ROW_P_sensed * n] = seen[OUT_P_sensed];
    details[ROW_Q * n] = seen[OUT_Q];
    details[ROW_charge * n] = seen[OUT_charge];
    named(change, "der(theta)")[i] = seen[OUT_theta_rate];
    named(change, "der(df)")[i] = seen[OUT_df_rate];
}

const char *model_differentiate(Model *model, double *change) {
    Detail *detail = model->core;
    const int units = detail_data.units;
    const double *states = detail->signals.states, *moved = named(change, "x");
    double *inputs = calloc((size_t)((UNIT_INPUTS + 2) * units + 2 + UNIT_OUTPUTS + detail_data.states), sizeof(double));
    if (!inputs) return "out of memory";
    double *drives = inputs + UNIT_INPUTS * units, *out = drives + 2 * units, *seen = out + 2;
    /* First at fixed voltages, for the drives, and then with the voltages that follow from those. */
    for (int round = 0; round < 2; round++) {
        if (round) voltages_change(detail, drives, inputs);
        for (int j = 0; j < units; j++) {
            const Unit *unit = detail->unit + j;
            double *own = inputs + UNIT_INPUTS * j;
            if (j < detail_data.sources) {
                own[IN_p_set] = named(change, "P_set")[j];
                own[IN_inertia] = named(change, "M")[j];
                own[IN_damping] = named(change, "D")[j];
            }
            unit->kind->tangent(unit->k, states + unit->first_state, unit->z, unit->u, moved + unit->first_state, own, out);
            if (!round) memcpy(drives + 2 * j, out, 2 * sizeof(double));
            if (!round) continue;
            if (unit->active)
                memcpy(named(change, "der(x)") + unit->first_state, seen + UNIT_OUTPUTS, (size_t)unit->kind->states * sizeof(double));
            else
                seen[OUT_P] = seen[OUT_P_sensed] = seen[OUT_Q] = seen[OUT_I] = seen[OUT_theta_rate] = seen[OUT_df_rate] = 0;
            if (j < detail_data.sources) fill_changes(change, j, seen);
        }
    }
    free(inputs);
    return add_differences(model, change);
}
