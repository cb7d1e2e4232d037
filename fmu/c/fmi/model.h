/* What the FMI layer needs of a model. The plant, the controller and the scenario each provide it.

   All that a model remembers lies in `values`, so saving those and the time saves the model. */
#ifndef MODEL_H
#define MODEL_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

typedef enum { INPUT, PARAMETER, STATE, DERIVATIVE, INDICATOR, CALCULATED } Role;

/* An array of `count` values from `first` on. In FMI 2 a value reference is a place in the values, and in FMI
   3 a place in the table of variables, counted from 1. */
typedef struct {
    const char *name;
    Role role;
    size_t first;
    size_t count;
} Variable;

typedef struct {
    const char *token;
    size_t variable_count;
    const Variable *variables;
    size_t value_count;
    const double *start;
} Description;

/* Generated for each case, from the same table as modelDescription.xml. */
extern const Description description;

typedef struct {
    double *values;
    double time;
    double start_time;
    bool model_exchange;
    bool initialising;
    bool at_event;       /* in model exchange, whether discrete values may change */
    bool inputs_changed; /* whether the host has set anything since the last refresh */
    const char *failure; /* why the last refresh found no solution, or NULL */
    void *core;          /* what the model has worked out from the values */
} Model;

/* The part of `values`, or of an array laid out like them, that belongs to a variable. */
static inline double *named(double *values, const char *name) {
    const Variable *variable = description.variables;
    while (strcmp(variable->name, name) != 0) variable++;
    return values + variable->first;
}

/* False when memory runs out. Call model_free either way. */
bool model_create(Model *model);
void model_free(Model *model);

/* Why an element of a parameter cannot take a finite value, or NULL if it can. */
const char *model_objection(const Variable *parameter, size_t element, double value);

/* Work out all that follows from the values and the time. */
void model_refresh(Model *model);

/* Go from model->time to `step` later, and leave the values refreshed. Returns why it failed, or NULL. */
const char *model_step(Model *model, double step);

/* The next time at which a discrete value changes, or infinity. */
double model_next_event(const Model *model);

/* Fill `change`, which is laid out like the values and holds a seed, with what follows from that seed.
   Returns why the model cannot, or NULL. */
const char *model_differentiate(Model *model, double *change);

#endif
