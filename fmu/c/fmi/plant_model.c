/* The plant as a model for the FMI layer. */
#include <math.h>
#include <stdlib.h>

#include "model.h"
#include "plant.h"

extern const PlantData plant_data;

typedef struct {
    Plant *plant;
    double *theta_rate, *df_rate;
} PlantCore;

bool model_create(Model *model) {
    double *values = model->values;
    const PlantSignals signals = {
        .theta = named(values, "theta"),
        .df = named(values, "df"),
        .power = named(values, "P"),
        .df_low = named(values, "df_low"),
        .df_high = named(values, "df_high"),
        .power_low = named(values, "P_low"),
        .power_high = named(values, "P_high"),
        .p_set = named(values, "P_set"),
        .load = named(values, "load"),
        .event = named(values, "event"),
        .inertia = named(values, "M"),
        .damping = named(values, "D"),
    };
    PlantCore *core = model->core = calloc(1, sizeof(PlantCore));
    if (!core) return false;
    core->plant = plant_create(&plant_data, &signals);
    core->theta_rate = named(values, "der(theta)");
    core->df_rate = named(values, "der(df)");
    return core->plant != NULL;
}

void model_free(Model *model) {
    PlantCore *core = model->core;
    if (core) plant_free(core->plant);
    free(core);
}

const char *model_objection(const Variable *parameter, size_t element, double value) {
    if (strcmp(parameter->name, "theta_start") == 0) return NULL;
    if (plant_data.stiff[element] && value != description.start[parameter->first + element])
        return "this source is a stiff external grid, on which it would have no effect";
    if (strcmp(parameter->name, "M") == 0 && value <= 0) return "it must be positive";
    if (strcmp(parameter->name, "D") == 0 && value < 0) return "it must not be negative";
    return NULL;
}

void model_refresh(Model *model) {
    PlantCore *core = model->core;
    const PlantSignals *signals = &core->plant->signals;
    const size_t bytes = (size_t)plant_data.network.sources * sizeof(double);
    if (model->initialising) {
        memcpy(signals->theta, named(model->values, "theta_start"), bytes);
        memcpy(signals->df, named(model->values, "df_start"), bytes);
    }
    plant_refresh(core->plant);
    if (model->initialising || model->model_exchange) {
        memcpy(signals->power_low, signals->power, bytes);
        memcpy(signals->power_high, signals->power, bytes);
        memcpy(signals->df_low, signals->df, bytes);
        memcpy(signals->df_high, signals->df, bytes);
    }
    plant_derivatives(core->plant, core->theta_rate, core->df_rate);
}

const char *model_step(Model *model, double step) {
    PlantCore *core = model->core;
    const PlantStatus status = plant_advance(core->plant, step);
    if (status != PLANT_OK) return plant_explain(status);
    plant_derivatives(core->plant, core->theta_rate, core->df_rate);
    return NULL;
}

double model_next_event(const Model *model) {
    (void)model;
    return INFINITY;
}

/* Add the change of P that comes through the Kron reduction, from loads at ports and at lost sources. It is a
   central difference: P is a smooth rational function of these loads. A breaker's input has no slope. */
static const char *add_reduced_loads(Model *model, double *change) {
    const NetworkData *data = &plant_data.network;
    Plant *plant = ((PlantCore *)model->core)->plant;
    const size_t n = (size_t)data->sources, count = n + (size_t)data->switches;
    double *seed = calloc(2 * count, sizeof(double)), largest = 0;
    if (!seed) return "out of memory";
    for (size_t i = 0; i < n; i++) seed[i] = plant->network.online[i] ? 0 : named(change, "load")[i];
    for (size_t k = 0; k < count - n; k++) seed[n + k] = data->is_breaker[k] ? 0 : named(change, "event")[k];
    for (size_t i = 0; i < count; i++) largest = fmax(largest, fabs(seed[i]));
    if (largest > 0) {
        const PlantSignals signals = plant->signals;
        double *moved = seed + count, *power_change = named(change, "P");
        plant->signals.load = moved;
        plant->signals.event = moved + n;
        for (int side = -1; side <= 1; side += 2) {
            const double step = side * 1e-4 / largest;
            for (size_t i = 0; i < count; i++)
                moved[i] = (i < n ? signals.load[i] : signals.event[i - n]) + step * seed[i];
            plant_refresh(plant);
            for (size_t i = 0; i < n; i++) power_change[i] += signals.power[i] / (2 * step);
        }
        plant->signals = signals;
        plant_refresh(plant);
    }
    free(seed);
    return NULL;
}

const char *model_differentiate(Model *model, double *change) {
    const Plant *plant = ((PlantCore *)model->core)->plant;
    const PlantSignals *signals = &plant->signals;
    double *theta = named(change, "theta"), *df = named(change, "df"), *power = named(change, "P");
    double *theta_rate = named(change, "der(theta)"), *df_rate = named(change, "der(df)");
    double *df_low = named(change, "df_low"), *df_high = named(change, "df_high");
    double *power_low = named(change, "P_low"), *power_high = named(change, "P_high");
    const double *theta_start = named(change, "theta_start"), *df_start = named(change, "df_start");
    const double *p_set = named(change, "P_set"), *load = named(change, "load");
    const double *inertia = named(change, "M"), *damping = named(change, "D");
    const double *df_rate_now = ((PlantCore *)model->core)->df_rate;
    for (int i = 0; model->initialising && i < plant_data.network.sources; i++) {
        theta[i] += theta_start[i];
        df[i] += df_start[i];
    }
    plant_flow_change(plant, theta, power);
    const char *failure = add_reduced_loads(model, change);
    for (int i = 0; i < plant_data.network.sources; i++) {
        const Source *s = plant->source + i;
        if (plant->network.online[i]) power[i] += plant_data.voltage[i] * plant_data.voltage[i] * load[i];
        theta_rate[i] = TWO_PI * s->moving * df[i];
        df_rate[i] = s->per_inertia * (p_set[i] - signals->damping[i] * df[i] - damping[i] * signals->df[i] -
                                       power[i] - inertia[i] * df_rate_now[i]);
        df_low[i] = df_high[i] = df[i];
        power_low[i] = power_high[i] = power[i];
    }
    return failure;
}
