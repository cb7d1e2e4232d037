/* What the native loop needs of a plant. stepped_swing.c and stepped_detail.c each provide it. */
#ifndef STEPPED_H
#define STEPPED_H

/* The parts of the loop's row, as fmu/signals.py lays them out, and the plant's own data. */
typedef struct {
    const void *data;
    const double *inertia;
    const double *damping;
    double *outputs; /* theta, df, P, df_low, df_high */
    double *inputs;  /* P_set, load, event */
    double *details; /* of the swing plant, P_low and P_high */
    double *latches; /* for a detailed plant alone */
} SteppedData;

typedef struct Stepped Stepped;

/* It starts at the theta and df in `outputs`. NULL when memory runs out. */
Stepped *stepped_create(const SteppedData *data);
void stepped_free(Stepped *stepped);

/* Hold the inputs for `step` seconds. `disturbed` says that more than P_set may have changed. Returns why it
   failed, or NULL. */
const char *stepped_advance(Stepped *stepped, double step, int disturbed);

#endif
