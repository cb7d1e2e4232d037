/* The swing equations, for the native loop. */
#include <stddef.h>

#include "plant.h"
#include "stepped.h"

Stepped *stepped_create(const SteppedData *data) {
    const PlantData *grid = data->data;
    const int n = grid->network.sources;
    const PlantSignals signals = {
        .theta = data->outputs,
        .df = data->outputs + n,
        .power = data->outputs + 2 * n,
        .df_low = data->outputs + 3 * n,
        .df_high = data->outputs + 4 * n,
        .power_low = data->details,
        .power_high = data->details + n,
        .p_set = data->inputs,
        .load = data->inputs + n,
        .event = data->inputs + 2 * n,
        .inertia = data->inertia,
        .damping = data->damping,
    };
    Plant *plant = plant_create(grid, &signals);
    if (!plant) return NULL;
    plant_refresh(plant);
    for (int i = 0; i < n; i++) signals.power_low[i] = signals.power_high[i] = signals.power[i];
    return (Stepped *)plant;
}

void stepped_free(Stepped *stepped) { plant_free((Plant *)stepped); }

const char *stepped_advance(Stepped *stepped, double step, int disturbed) {
    if (disturbed) plant_refresh((Plant *)stepped);
    const PlantStatus status = plant_advance((Plant *)stepped, step);
    return status == PLANT_OK ? NULL : plant_explain(status);
}
