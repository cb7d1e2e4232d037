/* The grid's equations and their integrator. Nothing here knows of FMI.

       theta' = 2 pi df
       M df'  = P_set - D df - P
       P      = v^2 load + Re(E conj(Y E)),   E = v exp(j (theta + angle))

   A stiff source and a lost source keep their state. */
#ifndef PLANT_H
#define PLANT_H

#include "network.h"

#define TWO_PI 6.283185307179586
/* The highest order of the Taylor series. Terms come in pairs, so it is even. */
#define ORDER 20

typedef struct {
    NetworkData network;
    const double *voltage;
    const double *angle;
    const int *stiff;
} PlantData;

/* Arrays that belong to the caller. `event` has one value for each switch, the rest one for each source. */
typedef struct {
    double *theta, *df, *power, *df_low, *df_high, *power_low, *power_high;
    const double *p_set, *load, *event, *inertia, *damping;
} PlantSignals;

/* One source, with its Taylor coefficients in time about the present instant. */
typedef struct {
    double moving;      /* 1, or 0 for a source that keeps its state */
    double per_inertia; /* moving / M */
    double load_power;
    double flow[ORDER]; /* Re(E conj(Y E)) */
    double df[ORDER + 1];
    double phasor[ORDER][2];
    double current[ORDER][2];
} Source;

typedef struct {
    const PlantData *data;
    PlantSignals signals;
    Network network;
    Source *source;
    /* The signals that `network` and `source` were worked out from. */
    bool worked_out;
    double *seen_theta, *seen_df, *seen_load, *seen_event;
} Plant;

typedef enum { PLANT_OK, PLANT_EXPLODED, PLANT_TOO_STIFF } PlantStatus;

/* NULL when memory runs out. */
Plant *plant_create(const PlantData *data, const PlantSignals *signals);
void plant_free(Plant *plant);

/* Bring `power` up to date. The functions below need this after a change to any signal but `p_set`. */
void plant_refresh(Plant *plant);

void plant_derivatives(const Plant *plant, double *theta_rate, double *df_rate);

/* The change of the network's part of P for a small change of theta. */
void plant_flow_change(const Plant *plant, const double *theta_change, double *power_change);

/* Hold the inputs for `step` seconds. Fills theta, df and power, and the extremes of df and P on the way. */
PlantStatus plant_advance(Plant *plant, double step);

/* The cause of a failure, in words. */
const char *plant_explain(PlantStatus status);

#endif
