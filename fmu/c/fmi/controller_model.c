/* The controller as a model for the FMI layer. It samples its inputs every sample_s from the start time.

   A sample stays open while time stands at its instant: setting the inputs again takes it again. So a host
   can read the set-points for an instant before or after the step that begins there, and gets the same. */
#include <math.h>
#include <stdlib.h>

#include "controller.h"
#include "model.h"

/* Times this close to a sample, as a share of the period, differ from it by rounding alone. */
#define SAME_INSTANT 1e-6

extern const ControllerData controller_data;

typedef struct {
    ControllerSignals signals;
    double *last, *delivered_before;
    double *samples; /* how many have been taken */
    double room[];
} ControllerCore;

bool model_create(Model *model) {
    const size_t n = (size_t)controller_data.sources;
    double *values = model->values;
    ControllerCore *core = model->core = calloc(1, sizeof(ControllerCore) + 5 * n * sizeof(double));
    if (!core) return false;
    core->last = named(values, "P_set_before");
    core->delivered_before = named(values, "delivered_before");
    core->samples = named(values, "samples");
    core->signals = (ControllerSignals){
        .state = named(values, "theta"),
        .power = named(values, "P"),
        .lost = named(values, "lost"),
        .last = core->last,
        .delivered_before = core->delivered_before,
        .delivered = named(values, "delivered"),
        .p_set = named(values, "P_set"),
        .wanted = core->room,
        .lower = core->room + n,
        .upper = core->room + 2 * n,
        .phasor = core->room + 3 * n,
    };
    return true;
}

void model_free(Model *model) { free(model->core); }

const char *model_objection(const Variable *parameter, size_t element, double value) {
    (void)parameter, (void)element, (void)value;
    return "the controller has no parameters";
}

static double periods_at(const Model *model, double time) {
    return (time - model->start_time) / controller_data.sample_s;
}

/* Take sample number `index`, counted from 0: the latest again, or a later one. */
static void take_sample(ControllerCore *core, double index) {
    const size_t bytes = (size_t)controller_data.sources * sizeof(double);
    if (index >= *core->samples) {
        memcpy(core->last, core->signals.p_set, bytes);
        memcpy(core->delivered_before, core->signals.delivered, bytes);
    }
    *core->samples = index + 1;
    controller_sample(&controller_data, &core->signals);
}

void model_refresh(Model *model) {
    ControllerCore *core = model->core;
    const double periods = periods_at(model, model->time), latest = floor(periods + SAME_INSTANT);
    const bool at_instant = periods - latest <= SAME_INSTANT && latest + 1 >= *core->samples;
    if (model->initialising) {
        memcpy(core->signals.p_set, controller_data.p_eq, (size_t)controller_data.sources * sizeof(double));
        memset(core->signals.delivered, 0, (size_t)controller_data.sources * sizeof(double));
        *core->samples = 0;
        take_sample(core, 0);
    } else if (model->model_exchange ? model->at_event && (at_instant || latest >= *core->samples)
                                     : model->inputs_changed && at_instant) {
        take_sample(core, latest);
    }
}

const char *model_step(Model *model, double step) {
    ControllerCore *core = model->core;
    const size_t n = (size_t)controller_data.sources;
    const double end = ceil(periods_at(model, model->time + step) - SAME_INSTANT);
    while (*core->samples < end) {
        take_sample(core, *core->samples);
        /* The inputs are held, so once no ramp or lag is under way the remaining samples are the same. */
        if (memcmp(core->last, core->signals.p_set, n * sizeof(double)) == 0 &&
            memcmp(core->delivered_before, core->signals.delivered, n * sizeof(double)) == 0)
            *core->samples = end;
    }
    for (size_t i = 0; i < n; i++)
        if (!isfinite(core->signals.p_set[i]))
            return "a set-point overflowed; the measurements are too large";
    return NULL;
}

double model_next_event(const Model *model) {
    return model->start_time + *((ControllerCore *)model->core)->samples * controller_data.sample_s;
}

const char *model_differentiate(Model *model, double *change) {
    (void)model, (void)change;
    return "the controller is sampled and has no directional derivatives";
}
