/* The plant and the controller in closed loop, with no FMI between them. Python calls it through ctypes. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "controller.h"
#include "plant.h"

#if defined(_WIN32)
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

typedef struct {
    PlantData plant;
    ControllerData controller;
    const double *inertia;
    const double *damping;
    /* From sample `hostile_from` on, a load of this size at each `hostile_place` of the disturbance pushes
       the df of its `hostile_watched` source away from the middle. */
    double hostile_from;
    double hostile_pu;
    double hostile_middle_hz;
    int hostile_loads;
    const int *hostile_place;
    const int *hostile_watched;
    double limit_hz;
    /* [wanted, lower, upper, 1, theta, df, P, df_low, df_high, P_set, load, event] */
    double *row;
    /* The caller writes these, then calls loop_disturb. */
    const double *scheduled;
    const double *lost;
} LoopData;

typedef struct {
    const LoopData *data;
    Plant *plant;
    ControllerSignals control;
    double *disturbance;
    double *push;
    size_t width;
    double samples;
    bool disturbed;
    PlantStatus status;
} Loop;

EXPORTED void loop_free(Loop *loop) {
    if (!loop) return;
    plant_free(loop->plant);
    free(loop->push);
    free(loop);
}

/* NULL when memory runs out. `data` and its arrays must outlive the loop. */
EXPORTED Loop *loop_create(const LoopData *data) {
    const size_t n = (size_t)data->controller.sources;
    double *row = data->row, *values = row + 3 * n + 1;
    const PlantSignals signals = {
        .theta = values,
        .df = values + n,
        .power = values + 2 * n,
        .df_low = values + 3 * n,
        .df_high = values + 4 * n,
        .p_set = values + 5 * n,
        .load = values + 6 * n,
        .event = values + 7 * n,
        .inertia = data->inertia,
        .damping = data->damping,
    };
    Loop *loop = calloc(1, sizeof(Loop));
    if (!loop) return NULL;
    loop->plant = plant_create(&data->plant, &signals);
    loop->push = calloc((size_t)data->hostile_loads + 2 * n, sizeof(double));
    if (!loop->plant || !loop->push) {
        loop_free(loop);
        return NULL;
    }
    loop->data = data;
    loop->disturbance = values + 6 * n;
    loop->width = 10 * n + 1 + (size_t)data->plant.network.switches;
    loop->control = (ControllerSignals){
        .state = signals.theta,
        .power = signals.power,
        .lost = data->lost,
        .last = signals.p_set,
        .wanted = row,
        .lower = row + n,
        .upper = row + 2 * n,
        .p_set = values + 5 * n,
        .phasor = loop->push + data->hostile_loads,
    };
    plant_refresh(loop->plant);
    return loop;
}

/* P stays as it was measured until the next step, as it does behind an FMU. */
EXPORTED void loop_disturb(Loop *loop) {
    const LoopData *data = loop->data;
    const int n = data->controller.sources;
    for (int k = 0; k < n + data->plant.network.switches; k++) loop->disturbance[k] = data->scheduled[k];
    for (int k = 0; k < data->hostile_loads; k++)
        if (!(data->lost[data->hostile_watched[k]] > 0.5)) loop->disturbance[data->hostile_place[k]] += loop->push[k];
    loop->disturbed = true;
}

EXPORTED void loop_sample(Loop *loop) {
    const LoopData *data = loop->data;
    controller_sample(&data->controller, &loop->control);
    if (loop->samples++ < data->hostile_from) return;
    for (int k = 0; k < data->hostile_loads; k++) {
        const bool below = loop->plant->signals.df[data->hostile_watched[k]] < data->hostile_middle_hz;
        loop->push[k] = below ? data->hostile_pu : -data->hostile_pu;
    }
    loop_disturb(loop);
}

/* Whether the step succeeded. */
EXPORTED int loop_advance(Loop *loop, double step) {
    if (loop->disturbed) plant_refresh(loop->plant);
    loop->disturbed = false;
    loop->status = plant_advance(loop->plant, step);
    return loop->status == PLANT_OK;
}

/* Sample, record and step, for up to `count` rows. Returns how many it filled: it stops early when a step
   fails or a frequency passes the limit. */
EXPORTED size_t loop_run(Loop *loop, double *rows, size_t count) {
    const LoopData *data = loop->data;
    for (size_t filled = 0; filled < count;) {
        loop_sample(loop);
        memcpy(rows + loop->width * filled++, data->row, loop->width * sizeof(double));
        if (!loop_advance(loop, data->controller.sample_s)) return filled;
        for (int i = 0; i < data->controller.sources; i++)
            if (fabs(loop->plant->signals.df[i]) > data->limit_hz) return filled;
    }
    return count;
}

/* Why the last step failed, or NULL. */
EXPORTED const char *loop_failure(const Loop *loop) {
    return loop->status == PLANT_OK ? NULL : plant_explain(loop->status);
}
