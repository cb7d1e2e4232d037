/* The detailed plant: units with their own equations, on a network whose voltages are algebraic.

   Nothing here knows of FMI. All that it remembers lies in the caller's arrays, so saving those saves it. */
#ifndef DETAIL_H
#define DETAIL_H

#include "blocks.h"
#include "network.h"
#include "units.h"

/* Complex values are (real, imaginary) pairs. The first `sources` units are the sources. */
typedef struct {
    int sources;
    int switches;
    int units;
    int states;
    int relays;
    /* With the sine flow each source is a node, and `swing` joins them. Otherwise `swing` is empty. */
    int reduced;
    NetworkData swing;
    Pattern pattern;
    const double *admittance; /* for each entry, with every breaker closed */
    const int *bus;           /* for each node, its bus's number */
    const double *standing;   /* for each node, the power of its loads */
    /* Switch k adds its weight times the stamps from stamp_start[k] up to stamp_start[k + 1]. */
    const int *is_breaker;
    const int *is_fault;
    const int *stamp_start;
    const int *stamp_entry;
    const double *stamp_value;
    /* For each unit. A switch of -1 is none. */
    const int *kind;
    const int *node;
    const int *breaker;
    const int *size;
    const int *first_constant;
    const int *first_state;
    const int *first_relay;
    /* For each source: whether its extra load lies at its bus, or else the impedance that it lies behind. */
    const int *load_at_bus;
    const double *behind;
    const double *constants;
    const double *rest;
    const double *rest_voltage;
    double least_floor;
    double fault_floor;
} DetailData;

/* The rows of `outputs` and `details`, and the totals after them, in the order of fmu/signals.py. */
enum { ROW_theta, ROW_df, ROW_P, ROW_df_low, ROW_df_high };
enum {
    ROW_theta_sensed, ROW_df_sensed, ROW_P_sensed, ROW_V, ROW_Q, ROW_I, ROW_charge, ROW_tripped,
    ROW_P_low, ROW_P_high, ROW_V_low, ROW_V_high, ROW_I_high, DETAIL_ROWS
};
enum { TOTAL_bus_V_low, TOTAL_bus_V_high, TOTAL_bus_low, TOTAL_bus_high, TOTAL_load_lost };
/* `memory` has the length of the next step, a mark of the breakers' positions, and every node's voltage. */
enum { MEMORY_STEP, MEMORY_BREAKERS, MEMORY_VOLTAGES };

/* Arrays that belong to the caller. */
typedef struct {
    double *outputs, *details, *states, *rates, *latches, *guards, *memory;
    const double *p_set, *load, *event, *inertia, *damping, *theta_start, *df_start;
} DetailSignals;

typedef struct {
    const UnitKind *kind;
    const double *k;
    double *z;
    int first_state, node;
    bool connected; /* its breaker is closed, and it has not tripped */
    bool active;    /* and its bus is live */
    double u[UNIT_INPUTS];
    double seen[UNIT_OUTPUTS];
} Unit;

typedef struct {
    const DetailData *data;
    DetailSignals signals;
    Unit *unit;
    Network swing;
    bool wired, linear, factorised, energised;
    bool stepped; /* the voltages and the rates come from a step, and no refresh has followed */
    double floor;
    double *wired_for; /* the loads, the events and the relays that the network was last put together for */
    double *admittance, *factors, *voltage, *residual, *correction, *before, *stages;
    int *holder; /* for each node: the ideal unit that holds it, FREE or DEAD */
    int *work;
} Detail;

enum { FREE = -1, DEAD = -2 };

typedef enum { DETAIL_OK, DETAIL_COLLAPSED, DETAIL_BLACKED_OUT, DETAIL_EXPLODED, DETAIL_TOO_STIFF } DetailStatus;

/* detail.c. NULL when memory runs out. */
Detail *detail_create(const DetailData *data, const DetailSignals *signals);
void detail_free(Detail *detail);
/* Put the states, the latches and the memory where a run starts, and refresh. */
DetailStatus detail_begin(Detail *detail, double time);
/* Work out the voltages, the rates, the guards and the outputs, but for their extremes. */
DetailStatus detail_refresh(Detail *detail, double time);
/* The same after a change to nothing but the states, from the voltages as they are. */
DetailStatus detail_rates(Detail *detail, double time, const double *states, double *rates);
void detail_guards(Detail *detail, const double *states, double *guards);
DetailStatus detail_observe(Detail *detail);
/* Have the next refresh start from the present voltages. */
void detail_remember(Detail *detail);
/* Move every relay whose guard is positive, and refresh. */
DetailStatus detail_settle(Detail *detail, double time);
/* Begin the extremes at the present outputs, or widen them to those. */
void detail_extremes(Detail *detail, bool begin);
const char *detail_explain(DetailStatus status);

/* voltages.c */
void voltages_wire(Detail *detail);
/* Give every unit its voltage and current. `afresh` says that they may have jumped. False if there are none. */
bool voltages_solve(Detail *detail, const double *states, bool afresh);
/* From the change of each unit's drive, two numbers for each, to that of its voltage and current in `inputs`. */
void voltages_change(Detail *detail, const double *drives, double *inputs);

/* stepping.c. Hold the inputs for `step` seconds from `time`. Refresh first if anything was set. */
DetailStatus detail_advance(Detail *detail, double time, double step);

#endif
