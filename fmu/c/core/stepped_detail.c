/* The detailed plant, for the native loop. */
#include <stdlib.h>
#include <string.h>

#include "detail.h"
#include "stepped.h"

struct Stepped {
    Detail *detail;
    DetailStatus status;
    double time;
    double room[];
};

Stepped *stepped_create(const SteppedData *data) {
    const DetailData *grid = data->data;
    const size_t n = (size_t)grid->sources, states = (size_t)grid->states, guards = RELAY_GUARDS * (size_t)grid->relays;
    const size_t count = 2 * n + 2 * states + guards + MEMORY_VOLTAGES + 2 * (size_t)grid->pattern.size;
    Stepped *stepped = calloc(1, sizeof(Stepped) + count * sizeof(double));
    if (!stepped) return NULL;
    double *starts = memcpy(stepped->room, data->outputs, 2 * n * sizeof(double));
    const DetailSignals signals = {
        .outputs = data->outputs,
        .details = data->details,
        .states = starts + 2 * n,
        .rates = starts + 2 * n + states,
        .latches = data->latches,
        .guards = starts + 2 * n + 2 * states,
        .memory = starts + 2 * n + 2 * states + guards,
        .p_set = data->inputs,
        .load = data->inputs + n,
        .event = data->inputs + 2 * n,
        .inertia = data->inertia,
        .damping = data->damping,
        .theta_start = starts,
        .df_start = starts + n,
    };
    if (!(stepped->detail = detail_create(grid, &signals))) {
        free(stepped);
        return NULL;
    }
    stepped->status = detail_begin(stepped->detail, 0);
    return stepped;
}

void stepped_free(Stepped *stepped) {
    if (stepped) detail_free(stepped->detail);
    free(stepped);
}

const char *stepped_advance(Stepped *stepped, double step, int disturbed) {
    (void)disturbed; /* The rates depend on P_set, so every step begins with a refresh. */
    if (stepped->status == DETAIL_OK) stepped->status = detail_refresh(stepped->detail, stepped->time);
    if (stepped->status == DETAIL_OK) stepped->status = detail_advance(stepped->detail, stepped->time, step);
    stepped->time += step;
    return detail_explain(stepped->status);
}
