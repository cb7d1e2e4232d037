/* What the generated equations of a source or a load look like. models/devices/unit.py describes them. */
#ifndef UNITS_H
#define UNITS_H

#include <stdbool.h>

/* The places in `u`. */
enum {
    IN_v_re, IN_v_im, IN_i_re, IN_i_im, IN_p_set, IN_load, IN_inertia, IN_damping,
    IN_theta_start, IN_df_start, IN_size, IN_floor, IN_time, UNIT_INPUTS
};

/* The places in what `observe` gives. */
enum {
    OUT_theta, OUT_df, OUT_df_sensed, OUT_P_sensed, OUT_P, OUT_V, OUT_Q, OUT_I, OUT_charge, OUT_tripped,
    OUT_shed, OUT_starved, OUT_theta_rate, OUT_df_rate, UNIT_OUTPUTS
};

/* A relay has two guards, and three latches, of which the last says that it has acted. */
enum { RELAY_GUARDS = 2, RELAY_LATCHES = 3 };

/* From the constants, the states, the latches and the inputs. Each reads all it needs before it writes. */
typedef void Equations(const double *k, const double *x, const double *z, const double *u, double *out);
/* For a change of the states and the inputs: that of the drive, of what is observed, and of the rates. */
typedef void Tangent(const double *k, const double *x, const double *z, const double *u, const double *dx,
                     const double *du, double *out);

typedef struct {
    int states, relays;
    bool ideal;     /* whether it holds its bus's voltage, and does not give a current */
    bool forms;     /* whether it can energise an island */
    bool trips;     /* whether its relays disconnect it */
    bool nonlinear; /* whether `slope` changes between two moves of a relay */
    Equations *drive, *slope, *rates, *observe, *guards, *updates, *begin;
    Tangent *tangent;
} UnitKind;

extern const UnitKind unit_kinds[];

/* The derivatives are seldom wanted, and optimising them would take most of the compiler's time. */
#if defined(__clang__)
#define SELDOM __attribute__((optnone, noinline))
#else
#define SELDOM
#endif

#endif
