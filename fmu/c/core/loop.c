/* The plant and the controller in closed loop, with no FMI between them. Python calls it through ctypes. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "controller.h"
#include "stepped.h"

#if defined(_WIN32)
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

typedef struct {
    SteppedData plant;
    ControllerData controller;
    int switches;
    /* From sample `hostile_from` on, a load of this size at each `hostile_place` of the disturbance pushes
       the df of its `hostile_watched` source away from the middle. */
    double hostile_from;
    double hostile_pu;
    double hostile_middle_hz;
    int hostile_loads;
    const int *hostile_place;
    const int *hostile_watched;
    double limit_hz;
    /* The row of fmu/signals.py, which begins with wanted, lower and upper, and in it what the controller reads. */
    int width;
    double *row;
    const double *measured;
    /* The caller writes these, then calls loop_disturb. */
    const double *scheduled;
    const double *lost;
} LoopData;

typedef struct {
    const LoopData *data;
    Stepped *plant;
    const double *df;
    ControllerSignals control;
    double *disturbance;
    double *push;
    double samples;
    bool disturbed;
    const char *failure;
} Loop;

EXPORTED void loop_free(Loop *loop) {
    if (!loop) return;
    stepped_free(loop->plant);
    free(loop->push);
    free(loop);
}

/* NULL when memory runs out. `data` and its arrays must outlive the loop. */
EXPORTED Loop *loop_create(const LoopData *data) {
    const size_t n = (size_t)data->controller.sources;
    double *row = data->row, *inputs = data->plant.inputs;
    Loop *loop = calloc(1, sizeof(Loop));
    if (!loop) return NULL;
    loop->plant = stepped_create(&data->plant);
    loop->push = calloc((size_t)data->hostile_loads + 3 * n, sizeof(double));
    if (!loop->plant || !loop->push) {
        loop_free(loop);
        return NULL;
    }
    loop->data = data;
    loop->df = data->plant.outputs + n;
    loop->disturbance = inputs + n;
    loop->control = (ControllerSignals){
        .state = data->measured,
        .power = data->measured + 2 * n,
        .lost = data->lost,
        .last = inputs,
        .wanted = row,
        .lower = row + n,
        .upper = row + 2 * n,
        .p_set = inputs,
        .delivered_before = loop->push + data->hostile_loads + 2 * n,
        .delivered = loop->push + data->hostile_loads + 2 * n,
        .phasor = loop->push + data->hostile_loads,
    };
    return loop;
}

/* P stays as it was measured until the next step, as it does behind an FMU. */
EXPORTED void loop_disturb(Loop *loop) {
    const LoopData *data = loop->data;
    const int n = data->controller.sources;
    for (int k = 0; k < n + data->switches; k++) loop->disturbance[k] = data->scheduled[k];
    for (int k = 0; k < data->hostile_loads; k++)
        if (!(data->lost[data->hostile_watched[k]] > 0.5)) loop->disturbance[data->hostile_place[k]] += loop->push[k];
    loop->disturbed = true;
}

EXPORTED void loop_sample(Loop *loop) {
    const LoopData *data = loop->data;
    controller_sample(&data->controller, &loop->control);
    if (loop->samples++ < data->hostile_from) return;
    for (int k = 0; k < data->hostile_loads; k++) {
        const bool below = loop->df[data->hostile_watched[k]] < data->hostile_middle_hz;
        loop->push[k] = below ? data->hostile_pu : -data->hostile_pu;
    }
    loop_disturb(loop);
}

/* Whether the step succeeded. */
EXPORTED int loop_advance(Loop *loop, double step) {
    loop->failure = stepped_advance(loop->plant, step, loop->disturbed);
    loop->disturbed = false;
    return !loop->failure;
}

/* Sample, record and step, for up to `count` rows. Returns how many it filled: it stops early when a step
   fails or a frequency passes the limit. */
EXPORTED size_t loop_run(Loop *loop, double *rows, size_t count) {
    const LoopData *data = loop->data;
    for (size_t filled = 0; filled < count;) {
        loop_sample(loop);
        memcpy(rows + (size_t)data->width * filled++, data->row, (size_t)data->width * sizeof(double));
        if (!loop_advance(loop, data->controller.sample_s)) return filled;
        for (int i = 0; i < data->controller.sources; i++)
            if (fabs(loop->df[i]) > data->limit_hz) return filled;
    }
    return count;
}

/* Why the last step failed, or NULL. */
EXPORTED const char *loop_failure(const Loop *loop) {
    return loop->failure;
}
