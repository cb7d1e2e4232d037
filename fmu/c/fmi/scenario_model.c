/* The scenario as a model for the FMI layer. All its values are outputs, and follow from the time alone. */
#include <math.h>

#include "model.h"
#include "scenario.h"

extern const ScenarioData scenario_data;

/* The last change of an output that is due at `time`. */
static int latest_change(size_t output, double time) {
    int due = scenario_data.change_start[output], later = scenario_data.change_start[output + 1];
    while (later - due > 1) {
        const int middle = due + (later - due) / 2;
        if (scenario_data.change_time[middle] <= time + scenario_data.rounding_s)
            due = middle;
        else
            later = middle;
    }
    return due;
}

static void play(Model *model, double time) {
    for (size_t i = 0; i < description.value_count; i++)
        model->values[i] = scenario_data.change_value[latest_change(i, time)];
}

bool model_create(Model *model) {
    (void)model;
    return true;
}

void model_free(Model *model) { (void)model; }

const char *model_objection(const Variable *parameter, size_t element, double value) {
    (void)parameter, (void)element, (void)value;
    return "the scenario has no parameters";
}

void model_refresh(Model *model) {
    if (model->initialising || model->at_event) play(model, model->time);
}

const char *model_step(Model *model, double step) {
    play(model, model->time + step);
    return NULL;
}

double model_next_event(const Model *model) {
    double next = INFINITY;
    for (size_t i = 0; i < description.value_count; i++) {
        const int following = latest_change(i, model->time) + 1;
        if (following < scenario_data.change_start[i + 1])
            next = fmin(next, scenario_data.change_time[following]);
    }
    return next;
}

const char *model_differentiate(Model *model, double *change) {
    (void)model, (void)change;
    return "the scenario has no inputs, and so no directional derivatives";
}
