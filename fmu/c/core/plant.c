#include "plant.h"

#include <stdlib.h>
#include <string.h>

#include "series.h"

Plant *plant_create(const PlantData *data, const PlantSignals *signals) {
    const size_t n = (size_t)data->network.sources;
    Plant *plant = calloc(1, sizeof(Plant));
    if (!plant) return NULL;
    plant->data = data;
    plant->signals = *signals;
    plant->source = calloc(n, sizeof(Source));
    plant->seen_theta = calloc(3 * n + (size_t)data->network.switches, sizeof(double));
    if (!network_create(&plant->network, &data->network) || !plant->source || !plant->seen_theta) {
        plant_free(plant);
        return NULL;
    }
    plant->seen_df = plant->seen_theta + n;
    plant->seen_load = plant->seen_df + n;
    plant->seen_event = plant->seen_load + n;
    return plant;
}

void plant_free(Plant *plant) {
    if (!plant) return;
    network_free(&plant->network);
    free(plant->source);
    free(plant->seen_theta);
    free(plant);
}

static bool network_has_changed(const Plant *plant) {
    const NetworkData *data = &plant->data->network;
    for (int k = 0; k < data->switches; k++) {
        const int source = data->releases[k];
        if (plant->signals.event[k] != plant->seen_event[k]) return true;
        if (source >= 0 && !plant->network.online[source] &&
            plant->signals.load[source] != plant->seen_load[source])
            return true;
    }
    return false;
}

void plant_refresh(Plant *plant) {
    const PlantData *data = plant->data;
    const PlantSignals *signals = &plant->signals;
    bool outdated = !plant->worked_out || network_has_changed(plant);
    if (outdated) {
        network_switch(&plant->network, signals->load, signals->event);
        memcpy(plant->seen_event, signals->event, (size_t)data->network.switches * sizeof(double));
        plant->worked_out = true;
    }
    for (int i = 0; i < data->network.sources; i++) {
        Source *s = plant->source + i;
        const bool online = plant->network.online[i];
        s->moving = online && !data->stiff[i] ? 1 : 0;
        s->per_inertia = s->moving / signals->inertia[i];
        s->load_power = online ? data->voltage[i] * data->voltage[i] * signals->load[i] : 0;
        signals->power[i] = s->flow[0] + s->load_power;
        plant->seen_load[i] = signals->load[i];
        if (signals->theta[i] != plant->seen_theta[i] || signals->df[i] != plant->seen_df[i]) outdated = true;
    }
    if (outdated) series_begin(plant);
}

void plant_derivatives(const Plant *plant, double *theta_rate, double *df_rate) {
    const PlantSignals *signals = &plant->signals;
    for (int i = 0; i < plant->data->network.sources; i++) {
        const Source *s = plant->source + i;
        theta_rate[i] = TWO_PI * s->df[0];
        df_rate[i] =
            s->per_inertia * (signals->p_set[i] - signals->damping[i] * s->df[0] - signals->power[i]);
    }
}

void plant_flow_change(const Plant *plant, const double *theta_change, double *power_change) {
    const Network *network = &plant->network;
    for (int i = 0; i < plant->data->network.sources; i++) {
        const double *own = plant->source[i].phasor[0];
        power_change[i] = 0;
        for (ptrdiff_t e = network->start[i]; e < network->start[i + 1]; e++) {
            const int j = network->column[e];
            const double *y = network->value + 2 * e, *other = plant->source[j].phasor[0];
            const double re = y[0] * other[0] - y[1] * other[1], im = y[0] * other[1] + y[1] * other[0];
            power_change[i] += (own[1] * re - own[0] * im) * (theta_change[j] - theta_change[i]);
        }
    }
}
