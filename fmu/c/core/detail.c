/* The detailed plant at one instant: its rates, its relays and its outputs. */
#include "detail.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Seven stages, the states of a trial, and the guards at its end. */
#define STAGE_ARRAYS 8
/* One relay's act can arm another, but not without end. */
#define MOST_ROUNDS 100
#define HIGHEST_DF_HZ 1e5

static void *zeros(int count, size_t size) { return calloc((size_t)count + 1, size); }

Detail *detail_create(const DetailData *data, const DetailSignals *signals) {
    const int nodes = data->pattern.size, entries = data->pattern.start[nodes];
    Detail *detail = calloc(1, sizeof(Detail));
    if (!detail) return NULL;
    detail->data = data;
    detail->signals = *signals;
    detail->unit = zeros(data->units, sizeof(Unit));
    detail->holder = zeros(2 * nodes, sizeof(int));
    detail->wired_for = zeros(data->sources + data->switches + data->relays, sizeof(double));
    detail->admittance = zeros(6 * entries + 8 * nodes, sizeof(double));
    detail->stages = zeros(STAGE_ARRAYS * data->states + RELAY_GUARDS * data->relays, sizeof(double));
    if (!detail->unit || !detail->holder || !detail->wired_for || !detail->admittance || !detail->stages ||
        (data->reduced && !network_create(&detail->swing, &data->swing))) {
        detail_free(detail);
        return NULL;
    }
    detail->work = detail->holder + nodes;
    detail->factors = detail->admittance + 2 * entries;
    detail->voltage = detail->factors + 4 * entries;
    detail->residual = detail->voltage + 2 * nodes;
    detail->correction = detail->residual + 2 * nodes;
    detail->before = detail->correction + 2 * nodes;
    for (int j = 0; j < data->units; j++)
        detail->unit[j] = (Unit){.kind = unit_kinds + data->kind[j],
                                 .k = data->constants + data->first_constant[j],
                                 .z = signals->latches + RELAY_LATCHES * data->first_relay[j],
                                 .first_state = data->first_state[j],
                                 .node = data->node[j]};
    return detail;
}

void detail_free(Detail *detail) {
    if (!detail) return;
    network_free(&detail->swing);
    free(detail->unit);
    free(detail->holder);
    free(detail->wired_for);
    free(detail->admittance);
    free(detail->stages);
    free(detail);
}

static bool note(double **seen, double value) {
    const bool changed = **seen != value;
    *(*seen)++ = value;
    return changed;
}

/* Hand each unit its inputs, and put the network together again if anything in it has changed. */
static void take_inputs(Detail *detail) {
    const DetailData *data = detail->data;
    const DetailSignals *signals = &detail->signals;
    double *seen = detail->wired_for;
    bool changed = !detail->wired;
    for (int k = 0; k < data->switches; k++) changed |= note(&seen, signals->event[k]);
    for (int j = 0; j < data->units; j++) {
        Unit *unit = detail->unit + j;
        unit->connected = data->breaker[j] < 0 || !(signals->event[data->breaker[j]] > 0.5);
        for (int r = 1; r <= unit->kind->relays; r++) {
            changed |= note(&seen, unit->z[RELAY_LATCHES * r - 1]);
            if (unit->kind->trips && unit->z[RELAY_LATCHES * r - 1] > 0) unit->connected = false;
        }
        if (data->size[j] >= 0) unit->u[IN_size] = signals->event[data->size[j]];
        if (j >= data->sources) continue;
        changed |= note(&seen, signals->load[j]);
        unit->u[IN_p_set] = signals->p_set[j];
        unit->u[IN_load] = signals->load[j];
        unit->u[IN_inertia] = signals->inertia[j];
        unit->u[IN_damping] = signals->damping[j];
    }
    if (changed) voltages_wire(detail);
    detail->wired = true;
}

/* A number that differs for any two positions of the breakers and the relays that a run passes through. */
static double breakers_mark(const Detail *detail) {
    const DetailData *data = detail->data;
    double mark = 0;
    for (int k = 0; k < data->switches; k++)
        if (data->is_breaker[k] && detail->signals.event[k] > 0.5) mark += sqrt(k + 2.5);
    for (int j = 0; j < data->units; j++)
        if (!detail->unit[j].connected) mark += sqrt(j + 2.1);
    return mark;
}

static void unit_rates(Detail *detail, double time, const double *states, double *rates) {
    for (int j = 0; j < detail->data->units; j++) {
        Unit *unit = detail->unit + j;
        unit->u[IN_time] = time;
        if (unit->active)
            unit->kind->rates(unit->k, states + unit->first_state, unit->z, unit->u, rates + unit->first_state);
        else
            memset(rates + unit->first_state, 0, (size_t)unit->kind->states * sizeof(double));
    }
}

DetailStatus detail_rates(Detail *detail, double time, const double *states, double *rates) {
    if (!voltages_solve(detail, states, false)) return DETAIL_COLLAPSED;
    unit_rates(detail, time, states, rates);
    return DETAIL_OK;
}

void detail_guards(Detail *detail, const double *states, double *guards) {
    for (int j = 0; detail->data->relays && j < detail->data->units; j++) {
        const Unit *unit = detail->unit + j;
        double *own = guards + RELAY_GUARDS * detail->data->first_relay[j];
        /* A source on a dead bus still times its undervoltage. */
        if (unit->connected)
            unit->kind->guards(unit->k, states + unit->first_state, unit->z, unit->u, own);
        else
            for (int g = 0; g < RELAY_GUARDS * unit->kind->relays; g++) own[g] = -1;
    }
}

static void recall_voltages(Detail *detail) {
    memcpy(detail->voltage, detail->signals.memory + MEMORY_VOLTAGES,
           2 * (size_t)detail->data->pattern.size * sizeof(double));
}

void detail_remember(Detail *detail) {
    detail->signals.memory[MEMORY_BREAKERS] = breakers_mark(detail);
    memcpy(detail->signals.memory + MEMORY_VOLTAGES, detail->voltage,
           2 * (size_t)detail->data->pattern.size * sizeof(double));
}

DetailStatus detail_refresh(Detail *detail, double time) {
    const DetailSignals *signals = &detail->signals;
    take_inputs(detail);
    detail->stepped = false;
    if (!detail->energised) return DETAIL_BLACKED_OUT;
    /* With new factors, the result depends on nothing but the caller's arrays. */
    detail->factorised &= detail->linear;
    bool solved = false;
    for (int afresh = breakers_mark(detail) != signals->memory[MEMORY_BREAKERS]; !solved && afresh < 2; afresh++) {
        recall_voltages(detail);
        solved = voltages_solve(detail, signals->states, afresh);
    }
    if (!solved) return DETAIL_COLLAPSED;
    unit_rates(detail, time, signals->states, signals->rates);
    detail_guards(detail, signals->states, signals->guards);
    return detail_observe(detail);
}

DetailStatus detail_begin(Detail *detail, double time) {
    const DetailData *data = detail->data;
    const DetailSignals *signals = &detail->signals;
    DetailStatus status = DETAIL_OK;
    memcpy(signals->states, data->rest, (size_t)data->states * sizeof(double));
    memset(signals->latches, 0, RELAY_LATCHES * (size_t)data->relays * sizeof(double));
    memcpy(signals->memory + MEMORY_VOLTAGES, data->rest_voltage, 2 * (size_t)data->pattern.size * sizeof(double));
    signals->memory[MEMORY_STEP] = 0;
    signals->memory[MEMORY_BREAKERS] = -1;
    /* A sensor starts at what it measures, which is known only once the angles are set. */
    for (int round = 0; round < 2 && status == DETAIL_OK; round++) {
        for (int i = 0; i < data->sources; i++) {
            Unit *unit = detail->unit + i;
            double *own = signals->states + unit->first_state;
            unit->u[IN_theta_start] = signals->theta_start[i];
            unit->u[IN_df_start] = signals->df_start[i];
            unit->kind->begin(unit->k, own, unit->z, unit->u, own);
        }
        status = detail_refresh(detail, time);
    }
    if (status == DETAIL_OK) detail_remember(detail);
    detail_extremes(detail, true);
    return status;
}

DetailStatus detail_observe(Detail *detail) {
    const DetailData *data = detail->data;
    const int n = data->sources;
    double *outputs = detail->signals.outputs, *details = detail->signals.details, lost = 0;
    DetailStatus status = DETAIL_OK;
    for (int j = 0; j < data->units; j++) {
        Unit *unit = detail->unit + j;
        double *seen = unit->seen;
        unit->kind->observe(unit->k, detail->signals.states + unit->first_state, unit->z, unit->u, seen);
        if (!unit->active)
            seen[OUT_P] = seen[OUT_P_sensed] = seen[OUT_Q] = seen[OUT_I] = seen[OUT_shed] = seen[OUT_starved] =
                seen[OUT_theta_rate] = seen[OUT_df_rate] = 0;
        if (seen[OUT_starved] > 0 && detail->floor == data->least_floor) status = DETAIL_COLLAPSED;
        lost += seen[OUT_shed];
        if (j >= n) continue;
        if (!(fabs(seen[OUT_df]) <= HIGHEST_DF_HZ)) status = DETAIL_EXPLODED;
        outputs[ROW_theta * n + j] = details[ROW_theta_sensed * n + j] = seen[OUT_theta];
        outputs[ROW_df * n + j] = seen[OUT_df];
        outputs[ROW_P * n + j] = seen[OUT_P];
        details[ROW_df_sensed * n + j] = seen[OUT_df_sensed];
        details[ROW_P_sensed * n + j] = seen[OUT_P_sensed];
        details[ROW_V * n + j] = seen[OUT_V];
        details[ROW_Q * n + j] = seen[OUT_Q];
        details[ROW_I * n + j] = seen[OUT_I];
        details[ROW_charge * n + j] = seen[OUT_charge];
        details[ROW_tripped * n + j] = seen[OUT_tripped] > 0 || (unit->connected && !unit->active);
    }
    for (int i = 0; i < data->pattern.size; i++)
        if (detail->holder[i] == DEAD) lost += data->standing[i];
    details[DETAIL_ROWS * n + TOTAL_load_lost] = lost;
    return status;
}

static inline void widen(bool begin, double value, double *low, double *high) {
    if (low && (begin || value < *low)) *low = value;
    if (begin || value > *high) *high = value;
}

void detail_extremes(Detail *detail, bool begin) {
    const DetailData *data = detail->data;
    const int n = data->sources;
    for (int j = 0; j < n; j++) {
        const double *seen = detail->unit[j].seen;
        double *outputs = detail->signals.outputs + j, *details = detail->signals.details + j;
        widen(begin, seen[OUT_df], outputs + ROW_df_low * n, outputs + ROW_df_high * n);
        widen(begin, seen[OUT_P], details + ROW_P_low * n, details + ROW_P_high * n);
        widen(begin, seen[OUT_V], details + ROW_V_low * n, details + ROW_V_high * n);
        widen(begin, seen[OUT_I], NULL, details + ROW_I_high * n);
    }
    double *totals = detail->signals.details + DETAIL_ROWS * n, least = INFINITY, most = -1;
    int lowest = 0, highest = 0;
    for (int i = 0; i < data->pattern.size; i++) {
        const double *v = detail->voltage + 2 * i, squared = v[0] * v[0] + v[1] * v[1];
        if (detail->holder[i] == DEAD) continue;
        if (squared < least) least = squared, lowest = i;
        if (squared > most) most = squared, highest = i;
    }
    if (most >= 0 && (begin || sqrt(least) < totals[TOTAL_bus_V_low]))
        totals[TOTAL_bus_V_low] = sqrt(least), totals[TOTAL_bus_low] = data->bus[lowest];
    if (most >= 0 && (begin || sqrt(most) > totals[TOTAL_bus_V_high]))
        totals[TOTAL_bus_V_high] = sqrt(most), totals[TOTAL_bus_high] = data->bus[highest];
}

DetailStatus detail_settle(Detail *detail, double time) {
    const DetailData *data = detail->data;
    for (int round = 0; data->relays && round < MOST_ROUNDS; round++) {
        bool moved = false;
        for (int j = 0; j < data->units; j++) {
            Unit *unit = detail->unit + j;
            const double *guards = detail->signals.guards + RELAY_GUARDS * data->first_relay[j];
            bool due = false;
            for (int g = 0; g < RELAY_GUARDS * unit->kind->relays; g++)
                due |= guards[g] > 0 || (g % RELAY_GUARDS == 1 && guards[g] == 0);
            if (due) unit->kind->updates(unit->k, detail->signals.states + unit->first_state, unit->z, unit->u, unit->z);
            moved |= due;
        }
        if (!moved) break;
        const DetailStatus status = detail_refresh(detail, time);
        if (status != DETAIL_OK) return status;
        detail_remember(detail);
    }
    return DETAIL_OK;
}

const char *detail_explain(DetailStatus status) {
    switch (status) {
    case DETAIL_OK: return NULL;
    case DETAIL_COLLAPSED: return "voltage collapse: the network has no solution that serves its loads";
    case DETAIL_BLACKED_OUT: return "voltage collapse: every source that forms the grid has disconnected";
    case DETAIL_EXPLODED: return "the grid has diverged: a frequency deviation passed 100 kHz";
    default:
        return "the grid moves too fast to follow with inner steps of 1 ns; look for a huge input or gain, or a "
               "time constant near zero";
    }
}
