/* The events of a case: for each output, the times at which it changes and the values that it takes. */
#ifndef SCENARIO_H
#define SCENARIO_H

typedef struct {
    double rounding_s; /* a change is due this long before its time */
    /* Output i has the changes from change_start[i] up to change_start[i + 1], in order. The first is at
       minus infinity. */
    const int *change_start;
    const double *change_time;
    const double *change_value;
} ScenarioData;

#endif
