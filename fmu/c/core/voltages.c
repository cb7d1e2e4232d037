/* The voltages of the detailed plant: Y V = I(V), by Newton's method on factors that are kept while they serve.

   Where every unit's current is linear in its voltage, one substitution is exact. */
#include <math.h>
#include <string.h>

#include "detail.h"

/* The last correction is under this many p.u., and what it leaves is far smaller. */
#define SETTLED 1e-8
/* Factors that shrink the correction less than this are made again. */
#define CONTRACTION 0.05
#define MOST_ITERATIONS 60
#define MOST_HALVINGS 12
/* Switching a line out subtracts its admittance, which leaves rounding error in place of zero. */
#define LEFT_BY_ROUNDING 1e-12

static void add_admittance(Detail *detail, int entry, double re, double im) {
    detail->admittance[2 * entry] += re;
    detail->admittance[2 * entry + 1] += im;
}

static void stamp(Detail *detail) {
    const DetailData *data = detail->data;
    const double *event = detail->signals.event;
    memcpy(detail->admittance, data->admittance, 2 * (size_t)data->pattern.start[data->pattern.size] * sizeof(double));
    for (int k = 0; k < data->switches; k++) {
        const double weight = data->is_breaker[k] ? (event[k] > 0.5 ? 1.0 : 0.0) : event[k];
        for (int s = data->stamp_start[k]; s < data->stamp_start[k + 1]; s++) {
            const int e = data->stamp_entry[s];
            double *y = detail->admittance + 2 * e;
            add_admittance(detail, e, weight * data->stamp_value[2 * s], weight * data->stamp_value[2 * s + 1]);
            if (hypot(y[0], y[1]) <= LEFT_BY_ROUNDING * hypot(data->admittance[2 * e], data->admittance[2 * e + 1]))
                y[0] = y[1] = 0;
        }
    }
    for (int i = 0; i < data->sources; i++) {
        const double g = detail->signals.load[i], *z = data->behind + 2 * i;
        const double re = 1 + z[0] * g, im = z[1] * g, share = g / (re * re + im * im);
        if (data->load_at_bus[i] || !detail->unit[i].connected)
            add_admittance(detail, data->pattern.diagonal[data->node[i]], share * re, -share * im);
    }
}

/* A node is dead unless a path leads from it to a source that forms the grid. */
static void find_live_nodes(Detail *detail) {
    const Pattern *pattern = &detail->data->pattern;
    int *waiting = detail->work, count = 0;
    for (int i = 0; i < pattern->size; i++) detail->holder[i] = DEAD;
    for (int j = 0; j < detail->data->units; j++) {
        const Unit *unit = detail->unit + j;
        if (!unit->connected || !unit->kind->forms) continue;
        if (detail->holder[unit->node] == DEAD) detail->holder[waiting[count++] = unit->node] = FREE;
        if (unit->kind->ideal) detail->holder[unit->node] = j;
    }
    detail->energised = count > 0;
    while (count) {
        const int i = waiting[--count];
        for (int e = pattern->start[i]; e < pattern->start[i + 1]; e++) {
            const bool closed = detail->admittance[2 * e] != 0 || detail->admittance[2 * e + 1] != 0;
            if (closed && detail->holder[pattern->column[e]] == DEAD)
                detail->holder[waiting[count++] = pattern->column[e]] = FREE;
        }
    }
}

void voltages_wire(Detail *detail) {
    const DetailData *data = detail->data;
    detail->floor = data->least_floor;
    for (int k = 0; k < data->switches; k++)
        if (data->is_fault[k] && detail->signals.event[k] > 0.5) detail->floor = data->fault_floor;
    if (data->reduced) {
        for (int i = 0; i < data->sources; i++) detail->swing.tripped[i] = !detail->unit[i].connected;
        network_switch(&detail->swing, detail->signals.load, detail->signals.event);
    } else {
        stamp(detail);
    }
    find_live_nodes(detail);
    detail->linear = true;
    detail->factorised = false;
    for (int j = 0; j < data->units; j++) {
        Unit *unit = detail->unit + j;
        unit->active = unit->connected && detail->holder[unit->node] != DEAD;
        if (unit->active && unit->kind->nonlinear) detail->linear = false;
    }
}

static void give_voltages(Detail *detail) {
    for (int j = 0; j < detail->data->units; j++)
        memcpy(detail->unit[j].u + IN_v_re, detail->voltage + 2 * detail->unit[j].node, 2 * sizeof(double));
}

static void factorise(Detail *detail, const double *states) {
    const Pattern *pattern = &detail->data->pattern;
    for (int i = 0; i < pattern->size; i++) {
        for (int e = pattern->start[i]; e < pattern->start[i + 1]; e++) {
            const double *y = detail->admittance + 2 * e;
            double *block = detail->factors + 4 * e;
            block[0] = block[3] = detail->holder[i] == FREE ? y[0] : e == pattern->diagonal[i];
            block[2] = detail->holder[i] == FREE ? y[1] : 0;
            block[1] = -block[2];
        }
    }
    for (int j = 0; j < detail->data->units; j++) {
        const Unit *unit = detail->unit + j;
        double slope[4];
        if (!unit->active || detail->holder[unit->node] != FREE) continue;
        unit->kind->slope(unit->k, states + unit->first_state, unit->z, unit->u, slope);
        for (int c = 0; c < 4; c++) detail->factors[4 * pattern->diagonal[unit->node] + c] -= slope[c];
    }
    blocks_factorise(pattern, detail->factors, detail->work);
    detail->factorised = true;
}

static inline void add_row(const int *start, const int *column, const double *value, int row, const double *v,
                           double sign, double *sum) {
    double re = 0, im = 0;
    for (int e = start[row]; e < start[row + 1]; e++) {
        const double *y = value + 2 * e, *other = v + 2 * column[e];
        re += y[0] * other[0] - y[1] * other[1];
        im += y[0] * other[1] + y[1] * other[0];
    }
    sum[0] += sign * re;
    sum[1] += sign * im;
}

/* Add a unit's drive to the row of its node, if that row is for it. */
static inline void add_drive(const Detail *detail, int j, const double *drive, double *rows) {
    const int node = detail->unit[j].node;
    if (detail->holder[node] != FREE && detail->holder[node] != j) return;
    rows[2 * node] += drive[0];
    rows[2 * node + 1] += drive[1];
}

static void gather_drives(Detail *detail, const double *states, double *rows) {
    memset(rows, 0, 2 * (size_t)detail->data->pattern.size * sizeof(double));
    for (int j = 0; j < detail->data->units; j++) {
        const Unit *unit = detail->unit + j;
        double drive[2];
        if (!unit->active) continue;
        unit->kind->drive(unit->k, states + unit->first_state, unit->z, unit->u, drive);
        add_drive(detail, j, drive, rows);
    }
}

/* The current that each node lacks, or the voltage where it is held or dead. Returns the sum of the squares. */
static double mismatch(Detail *detail, const double *states) {
    const Pattern *pattern = &detail->data->pattern;
    double sum = 0;
    give_voltages(detail);
    gather_drives(detail, states, detail->residual);
    for (int i = 0; i < pattern->size; i++) {
        double *lack = detail->residual + 2 * i;
        if (detail->holder[i] == FREE)
            add_row(pattern->start, pattern->column, detail->admittance, i, detail->voltage, -1, lack);
        else
            lack[0] -= detail->voltage[2 * i], lack[1] -= detail->voltage[2 * i + 1];
        sum += lack[0] * lack[0] + lack[1] * lack[1];
    }
    return sum;
}

static double correct(Detail *detail) {
    const int count = 2 * detail->data->pattern.size;
    double largest = 0;
    memcpy(detail->correction, detail->residual, (size_t)count * sizeof(double));
    blocks_solve(&detail->data->pattern, detail->factors, detail->correction);
    for (int i = 0; i < count; i++)
        if (!(fabs(detail->correction[i]) <= largest) && largest == largest) largest = fabs(detail->correction[i]);
    return largest;
}

static bool newton(Detail *detail, const double *states, double floor) {
    const int count = 2 * detail->data->pattern.size;
    for (int j = detail->data->sources; j < detail->data->units; j++) detail->unit[j].u[IN_floor] = floor;
    double lack = mismatch(detail, states), last = INFINITY;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        double size = detail->factorised ? correct(detail) : NAN;
        const bool fresh = !(size <= SETTLED || size < CONTRACTION * last);
        if (fresh) {
            factorise(detail, states);
            size = correct(detail);
        }
        if (size != size) break;
        memcpy(detail->before, detail->voltage, (size_t)count * sizeof(double));
        /* A limit can make a whole step worse than none. */
        double share = 1, before = lack;
        for (int halvings = 0;; halvings++, share /= 2) {
            for (int i = 0; i < count; i++) detail->voltage[i] = detail->before[i] + share * detail->correction[i];
            if (size <= SETTLED) return true;
            lack = mismatch(detail, states);
            if (lack < before || size < 100 * SETTLED || halvings == MOST_HALVINGS) break;
        }
        last = share < 1 ? 0 : size;
    }
    return detail->factorised = false;
}

/* From loads that are impedances, so that the higher of two solutions is found. */
static bool newton_afresh(Detail *detail, const double *states) {
    detail->factorised = false;
    if (!newton(detail, states, 1)) {
        memset(detail->voltage, 0, 2 * (size_t)detail->data->pattern.size * sizeof(double));
        if (!newton(detail, states, 1)) return false;
    }
    for (double floor = 0.8; floor > detail->floor; floor -= 0.25) newton(detail, states, floor);
    return newton(detail, states, detail->floor);
}

/* An ideal unit gives what its node's row takes, less what the other units there give. */
static void ideal_current(const Detail *detail, int node, const double *voltage, double *current) {
    const Network *swing = &detail->swing;
    const Pattern *pattern = &detail->data->pattern;
    current[0] = current[1] = 0;
    if (detail->data->reduced)
        add_row(swing->start, swing->column, swing->value, node, voltage, 1, current);
    else
        add_row(pattern->start, pattern->column, detail->admittance, node, voltage, 1, current);
}

bool voltages_solve(Detail *detail, const double *states, bool afresh) {
    const DetailData *data = detail->data;
    if (detail->linear) {
        for (int j = 0; j < data->units; j++) detail->unit[j].u[IN_v_re] = detail->unit[j].u[IN_v_im] = 0;
        gather_drives(detail, states, detail->voltage);
        if (!data->reduced && !detail->factorised) factorise(detail, states);
        if (!data->reduced) blocks_solve(&data->pattern, detail->factors, detail->voltage);
    } else if (!(afresh ? newton_afresh(detail, states) : newton(detail, states, detail->floor))) {
        return false;
    }
    give_voltages(detail);
    for (int j = 0; j < data->sources; j++)
        if (detail->unit[j].kind->ideal) ideal_current(detail, data->node[j], detail->voltage, detail->unit[j].u + IN_i_re);
    for (int j = 0; j < data->units; j++) {
        const Unit *unit = detail->unit + j;
        const int holder = detail->holder[unit->node];
        double drive[2];
        if (!unit->active || holder == FREE || holder == j) continue;
        unit->kind->drive(unit->k, states + unit->first_state, unit->z, unit->u, drive);
        detail->unit[holder].u[IN_i_re] -= drive[0];
        detail->unit[holder].u[IN_i_im] -= drive[1];
    }
    return true;
}

void voltages_change(Detail *detail, const double *drives, double *inputs) {
    const DetailData *data = detail->data;
    const double *states = detail->signals.states;
    double *change = detail->correction;
    memset(change, 0, 2 * (size_t)data->pattern.size * sizeof(double));
    for (int j = 0; j < data->units; j++)
        if (detail->unit[j].active) add_drive(detail, j, drives + 2 * j, change);
    if (!data->reduced) {
        factorise(detail, states);
        blocks_solve(&data->pattern, detail->factors, change);
    }
    for (int j = 0; j < data->units; j++) {
        double *own = inputs + UNIT_INPUTS * j;
        memcpy(own + IN_v_re, change + 2 * data->node[j], 2 * sizeof(double));
        if (detail->unit[j].kind->ideal) ideal_current(detail, data->node[j], change, own + IN_i_re);
    }
    for (int j = 0; j < data->units; j++) {
        const Unit *unit = detail->unit + j;
        const int holder = detail->holder[unit->node];
        const double *v = change + 2 * unit->node;
        double slope[4];
        if (!unit->active || holder == FREE || holder == j) continue;
        unit->kind->slope(unit->k, states + unit->first_state, unit->z, unit->u, slope);
        inputs[UNIT_INPUTS * holder + IN_i_re] -= drives[2 * j] + slope[0] * v[0] + slope[1] * v[1];
        inputs[UNIT_INPUTS * holder + IN_i_im] -= drives[2 * j + 1] + slope[2] * v[0] + slope[3] * v[1];
    }
}
