/* One sample of the control law. Nothing here knows of FMI.

       wanted = P_eq - K [theta; df]
       lower  = D df + P + margin - stiffness (df - low_hz)
       upper  = D df + P - margin + stiffness (high_hz - df)

   P_set is `wanted` clipped to these bounds, then to the source's ramp, then to its limits.
   `lower` acts only below idle_low_hz and up to most + D df, and is overdriven by `lead` times
   what the actuator has still to deliver. `upper` is its mirror image.
   controller/law.py says why Python has the same law. */
#ifndef CONTROLLER_H
#define CONTROLLER_H

/* Where the barrier takes P from. */
enum { NO_BARRIER, LINEAR_BARRIER, SINE_BARRIER, MEASURED_BARRIER };

/* Sparse matrices are in compressed rows. Absent limits are infinite. */
typedef struct {
    int sources;
    int barrier;
    double sample_s;
    double low_hz;
    double high_hz;
    const double *idle_low_hz;
    const double *idle_high_hz;
    const double *least;
    const double *most;
    const double *lead;
    const double *catch_up; /* the share of the way to its set-point that a lag covers in one sample */
    const double *damping;
    const double *stiffness;
    const double *margin;
    const int *controllable;
    const double *p_eq;
    const double *p_min;
    const double *p_max;
    const double *stride; /* the most that a set-point moves in one sample */
    const int *gain_start;
    const int *gain_column;
    const double *gain_value;
    /* The linear barrier's L, or the sine barrier's admittance as (real, imaginary) pairs. */
    const int *flow_start;
    const int *flow_column;
    const double *flow_value;
    const double *voltage;
    const double *angle;
} ControllerData;

/* Arrays that belong to the caller, with one value for each source unless they say otherwise. */
typedef struct {
    const double *state; /* theta, then df */
    const double *power;
    const double *lost; /* above 0.5 for a source that has disconnected */
    const double *last; /* the set-points of the sample before; may be `p_set` itself */
    /* What each lag has delivered of P_set - P_eq: a sample ago, and now. They may be one array. */
    const double *delivered_before;
    double *delivered;
    double *wanted, *lower, *upper, *p_set;
    double *phasor; /* room for two values for each source */
} ControllerSignals;

void controller_sample(const ControllerData *data, const ControllerSignals *signals);

#endif
