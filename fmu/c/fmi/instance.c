#include "instance.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#define RUNNING (STEPPING | AT_EVENT | CONTINUOUS)
#define STARTED (INITIALISING | RUNNING | TERMINATED | FAILED)

typedef enum { EITHER_KIND, CO_SIMULATION_ONLY, MODEL_EXCHANGE_ONLY } Kind;

/* When each call is legal. Reading values and setting the time are allowed earlier than the standard asks,
   because hosts do so and it does no harm. */
static const struct {
    unsigned modes;
    Kind kind;
} legal[] = {
    [SET_UP] = {INSTANTIATED, EITHER_KIND},
    [ENTER_INITIALISATION] = {INSTANTIATED, EITHER_KIND},
    [EXIT_INITIALISATION] = {INITIALISING, EITHER_KIND},
    [TERMINATE] = {RUNNING, EITHER_KIND},
    [GET_VALUES] = {INSTANTIATED | STARTED, EITHER_KIND},
    [SET_VALUES] = {INSTANTIATED | INITIALISING | RUNNING, EITHER_KIND},
    [DO_STEP] = {STEPPING, CO_SIMULATION_ONLY},
    [GET_STEP_STATUS] = {STEPPING | TERMINATED | FAILED, CO_SIMULATION_ONLY},
    [ENTER_EVENT] = {AT_EVENT | CONTINUOUS, MODEL_EXCHANGE_ONLY},
    [UPDATE_DISCRETE] = {AT_EVENT, MODEL_EXCHANGE_ONLY},
    [ENTER_CONTINUOUS] = {AT_EVENT, MODEL_EXCHANGE_ONLY},
    [COMPLETE_STEP] = {CONTINUOUS, MODEL_EXCHANGE_ONLY},
    [SET_TIME] = {INSTANTIATED | INITIALISING | AT_EVENT | CONTINUOUS, MODEL_EXCHANGE_ONLY},
    [SET_STATES] = {AT_EVENT | CONTINUOUS, MODEL_EXCHANGE_ONLY},
    [GET_STATES] = {STARTED, MODEL_EXCHANGE_ONLY},
    [GET_SIZES] = {INSTANTIATED | STARTED, MODEL_EXCHANGE_ONLY},
    [ANY_TIME] = {INSTANTIATED | STARTED, EITHER_KIND},
};

static const char *mode_in_words(Mode mode) {
    switch (mode) {
    case INSTANTIATED: return "before initialization";
    case INITIALISING: return "in initialization mode";
    case STEPPING: return "after initialization";
    case AT_EVENT: return "in event mode";
    case CONTINUOUS: return "in continuous-time mode";
    case TERMINATED: return "after termination";
    default: return "after a failed step; reset the instance or restore a saved state";
    }
}

bool instance_refuse(const Instance *instance, const char *format, ...) {
    char message[512];
    va_list arguments;
    if (!instance->logger) return false;
    const size_t used = (size_t)snprintf(message, sizeof message, "%s: ", instance->call);
    va_start(arguments, format);
    vsnprintf(message + used, sizeof message - used, format, arguments);
    va_end(arguments);
    instance_log(instance, message);
    return false;
}

bool instance_allows(Instance *instance, Call call, const char *name) {
    if (!instance) return false;
    const bool model_exchange = instance->model.model_exchange;
    instance->call = name;
    if (legal[call].kind == (model_exchange ? CO_SIMULATION_ONLY : MODEL_EXCHANGE_ONLY))
        return instance_refuse(instance, "not allowed in %s",
                               model_exchange ? "model exchange" : "co-simulation");
    return (legal[call].modes & instance->mode) ||
           instance_refuse(instance, "not allowed %s", mode_in_words(instance->mode));
}

bool instance_given(const Instance *instance, const void *pointer, size_t count) {
    return pointer || count == 0 || instance_refuse(instance, "a pointer is null");
}

bool instance_check_categories(const Instance *instance, size_t count, const char *const categories[]) {
    if (!instance_given(instance, categories, count)) return false;
    for (size_t i = 0; i < count; i++)
        if (!categories[i] || strcmp(categories[i], LOG_CATEGORY) != 0)
            return instance_refuse(instance, "the only log category is " LOG_CATEGORY);
    return true;
}

static bool allocate(Instance *instance, const char *name) {
    char *copy = malloc(strlen(name) + 1);
    instance->name = copy ? memcpy(copy, name, strlen(name) + 1) : NULL;
    instance->model.values = calloc(description.value_count, sizeof(double));
    instance->change = calloc(description.value_count, sizeof(double));
    instance->variable_of = malloc(description.value_count);
    if (!copy || !instance->model.values || !instance->change || !instance->variable_of) return false;
    for (size_t v = 0; v < description.variable_count; v++)
        memset(instance->variable_of + description.variables[v].first, (int)v,
               description.variables[v].count);
    return model_create(&instance->model);
}

Instance *instance_create(const char *call, const char *name, const char *token, bool model_exchange,
                          AnyFunction logger, void *environment) {
    const Instance draft = {.model = {.model_exchange = model_exchange},
                            .call = call,
                            .name = name ? name : "",
                            .logger = logger,
                            .environment = environment};
    if (!token || strcmp(token, description.token) != 0) {
        instance_refuse(&draft, "expected the token %s, got %.80s", description.token,
                        token ? token : "none");
        return NULL;
    }
    Instance *instance = malloc(sizeof(Instance));
    if (instance) *instance = draft;
    if (!instance || !allocate(instance, draft.name)) {
        instance_refuse(&draft, "out of memory");
        instance_free(instance);
        return NULL;
    }
    instance_reset(instance);
    return instance;
}

void instance_free(Instance *instance) {
    if (!instance) return;
    model_free(&instance->model);
    free(instance->model.values);
    free(instance->change);
    free(instance->variable_of);
    free((void *)instance->name);
    free(instance);
}

void instance_reset(Instance *instance) {
    memcpy(instance->model.values, description.start, description.value_count * sizeof(double));
    instance->model.time = instance->model.start_time = 0;
    instance->stop_time = INFINITY;
    instance->mode = INSTANTIATED;
    instance->stale = true;
}

bool instance_set_up(Instance *instance, double start_time, bool stop_defined, double stop_time) {
    if (!isfinite(start_time)) return instance_refuse(instance, "the start time is not finite");
    if (stop_defined && !(stop_time >= start_time))
        return instance_refuse(instance, "the stop time %g is before the start time %g", stop_time,
                               start_time);
    instance->model.time = instance->model.start_time = start_time;
    instance->stop_time = stop_defined ? stop_time : INFINITY;
    instance->stale = true;
    return true;
}

void instance_refresh(Instance *instance) {
    if (!instance->stale) return;
    instance->model.initialising = instance->mode & (INSTANTIATED | INITIALISING);
    instance->model.at_event = instance->mode == AT_EVENT;
    model_refresh(&instance->model);
    instance->stale = instance->model.inputs_changed = false;
}

bool instance_solve(Instance *instance) {
    instance_refresh(instance);
    /* After a failed step the values are there to be looked at, whatever they are. */
    return !instance->model.failure || instance->mode == FAILED ||
           instance_refuse(instance, "%s", instance->model.failure);
}

void instance_enter(Instance *instance, Mode mode) {
    instance_refresh(instance);
    instance->mode = mode;
    instance->stale = true;
}

bool instance_accepts(const Instance *instance, size_t place, double value) {
    const Variable *variable = description.variables + instance->variable_of[place];
    const size_t element = place - variable->first;
    const char *objection = NULL;
    if (!isfinite(value))
        objection = "it must be finite";
    else if (variable->role == INPUT)
        return true;
    else if (variable->role == PARAMETER && instance->mode & (INSTANTIATED | INITIALISING))
        objection = model_objection(variable, element, value);
    else if (variable->role == PARAMETER)
        /* OpenModelica's importer sets every parameter again after initialization. */
        objection = value == instance->model.values[place] ? NULL : "it is fixed once initialization ends";
    else if (variable->role != STATE || !(instance->mode & (AT_EVENT | CONTINUOUS)))
        objection = "the FMU calculates it";
    return !objection || instance_refuse(instance, "cannot set %s[%lu] to %g: %s", variable->name,
                                         (unsigned long)element + 1, value, objection);
}

bool instance_step(Instance *instance, double time, double step) {
    Model *model = &instance->model;
    if (!(step > 0 && isfinite(step)))
        return instance_refuse(instance, "the step is %g; it must be positive", step);
    /* Hosts add their steps up in different ways, and some count time in nanoseconds. */
    const double slack = 2e-9 + 1e-6 * step + 1e-9 * fabs(model->time);
    if (!(fabs(time - model->time) <= slack))
        return instance_refuse(instance, "expected a step from %.15g s, got one from %.15g s", model->time,
                               time);
    if (time + step > instance->stop_time + slack)
        return instance_refuse(instance, "the step ends at %.15g s, after the stop time %.15g s", time + step,
                               instance->stop_time);
    model->time = time;
    instance_refresh(instance);
    const char *failure = model->failure ? model->failure : model_step(model, step);
    if (failure) {
        instance->mode = FAILED;
        return instance_refuse(instance, "in the step from %.9g s, %s", time, failure);
    }
    model->time = time + step;
    return true;
}

bool instance_set_time(Instance *instance, double time) {
    if (!isfinite(time)) return instance_refuse(instance, "the time is not finite");
    instance->model.time = time;
    instance->stale = true;
    return true;
}

size_t instance_count(Role role) {
    size_t count = 0;
    for (size_t v = 0; v < description.variable_count; v++)
        if (description.variables[v].role == role) count += description.variables[v].count;
    return count;
}

static bool holds_all(const Instance *instance, Role role, const double *values, size_t count) {
    if (count == instance_count(role)) return instance_given(instance, values, count);
    return instance_refuse(instance, "expected %lu %s, got %lu", (unsigned long)instance_count(role),
                           role == INDICATOR ? "event indicators" : "states", (unsigned long)count);
}

/* The states lie side by side in the values, and so do their derivatives. */
static double *first_with_role(const Instance *instance, Role role) {
    const Variable *variable = description.variables;
    while (variable->role != role) variable++;
    return instance->model.values + variable->first;
}

bool instance_set_states(Instance *instance, const double states[], size_t count) {
    if (!holds_all(instance, STATE, states, count)) return false;
    for (size_t i = 0; i < count; i++)
        if (!isfinite(states[i]))
            return instance_refuse(instance, "state %lu is not finite", (unsigned long)i + 1);
    if (count) memcpy(first_with_role(instance, STATE), states, count * sizeof(double));
    instance->stale = true;
    return true;
}

bool instance_get_states(Instance *instance, Role role, double values[], size_t count) {
    if (!holds_all(instance, role, values, count)) return false;
    instance_refresh(instance);
    if (role != STATE && !instance_solve(instance)) return false;
    if (count) memcpy(values, first_with_role(instance, role), count * sizeof(double));
    return true;
}

bool instance_get_nominals(const Instance *instance, double nominals[], size_t count) {
    if (!holds_all(instance, STATE, nominals, count)) return false;
    for (size_t i = 0; i < count; i++) nominals[i] = 1;
    return true;
}

void instance_clear_seed(Instance *instance) {
    memset(instance->change, 0, description.value_count * sizeof(double));
}

bool instance_seed(Instance *instance, size_t place, double seed) {
    const Variable *variable = description.variables + instance->variable_of[place];
    if (variable->role != INPUT && variable->role != PARAMETER && variable->role != STATE)
        return instance_refuse(instance, "%s is not a state, an input or a parameter", variable->name);
    if (!isfinite(seed)) return instance_refuse(instance, "the seed of %s is not finite", variable->name);
    instance->change[place] += seed;
    return true;
}

bool instance_differentiate(Instance *instance) {
    if (!instance_solve(instance)) return false;
    const char *failure = model_differentiate(&instance->model, instance->change);
    return !failure || instance_refuse(instance, "%s", failure);
}
