/* One instance of the model, with all the checks that FMI 2 and FMI 3 have in common.

   A function that returns false has logged why. A refused call changes nothing; only a failed step ends the
   run. */
#ifndef INSTANCE_H
#define INSTANCE_H

#include "model.h"

typedef enum {
    INSTANTIATED = 1 << 0,
    INITIALISING = 1 << 1,
    STEPPING = 1 << 2,
    AT_EVENT = 1 << 3,
    CONTINUOUS = 1 << 4,
    TERMINATED = 1 << 5,
    FAILED = 1 << 6
} Mode;

typedef enum {
    SET_UP,
    ENTER_INITIALISATION,
    EXIT_INITIALISATION,
    TERMINATE,
    GET_VALUES,
    SET_VALUES,
    DO_STEP,
    GET_STEP_STATUS,
    ENTER_EVENT,
    UPDATE_DISCRETE,
    ENTER_CONTINUOUS,
    COMPLETE_STEP,
    SET_TIME,
    SET_STATES,
    GET_STATES,
    GET_SIZES,
    ANY_TIME
} Call;

#define LOG_CATEGORY "logStatusError"

/* Stands for the logger of either FMI version, which casts it back. */
typedef void (*AnyFunction)(void);

typedef struct Instance Instance;
struct Instance {
    Model model;
    Mode mode;
    bool stale;                 /* whether the model needs a refresh */
    double stop_time;           /* infinity when the host gave none */
    const char *call;           /* the FMI function under way, for messages */
    unsigned char *variable_of; /* for each value, its place in the table of variables */
    double *change;             /* room for directional derivatives */
    const char *name;
    AnyFunction logger;
    void *environment;
};

/* Provided by the file of each FMI version. */
void instance_log(const Instance *instance, const char *message);

Instance *instance_create(const char *call, const char *name, const char *token, bool model_exchange,
                          AnyFunction logger, void *environment);
void instance_free(Instance *instance);
void instance_reset(Instance *instance);

/* Log a message, in the manner of printf, and return false. */
bool instance_refuse(const Instance *instance, const char *format, ...);

/* Begin an FMI function: whether there is an instance, and the call is legal in its mode. */
bool instance_allows(Instance *instance, Call call, const char *name);
/* Whether a pointer from the host is there, where `count` elements are to pass through it. */
bool instance_given(const Instance *instance, const void *pointer, size_t count);
bool instance_check_categories(const Instance *instance, size_t count, const char *const categories[]);

bool instance_set_up(Instance *instance, double start_time, bool stop_defined, double stop_time);
void instance_enter(Instance *instance, Mode mode);
void instance_refresh(Instance *instance);
/* The same, for a caller that needs the values to be a solution. */
bool instance_solve(Instance *instance);

/* Whether the host may give this value to model.values[place] now. */
bool instance_accepts(const Instance *instance, size_t place, double value);
static inline void instance_store(Instance *instance, size_t place, double value) {
    instance->model.values[place] = value;
    instance->stale = instance->model.inputs_changed = true;
}

bool instance_step(Instance *instance, double time, double step);
bool instance_set_time(Instance *instance, double time);

size_t instance_count(Role role);
bool instance_set_states(Instance *instance, const double states[], size_t count);
/* The continuous states, their derivatives or the event indicators, as `role` says. */
bool instance_get_states(Instance *instance, Role role, double values[], size_t count);
bool instance_get_nominals(const Instance *instance, double nominals[], size_t count);

/* A directional derivative: clear the seed, add to it, differentiate, then read `change`. */
void instance_clear_seed(Instance *instance);
bool instance_seed(Instance *instance, size_t place, double seed);
bool instance_differentiate(Instance *instance);

/* Saved states. They hold no pointers, so their bytes are their serialised form. */
bool snapshot_take(Instance *instance, void **snapshot);
bool snapshot_restore(Instance *instance, const void *snapshot);
void snapshot_free(void **snapshot);
bool snapshot_size(const Instance *instance, const void *snapshot, size_t *size);
bool snapshot_write(const Instance *instance, const void *snapshot, void *bytes, size_t size);
bool snapshot_read(const Instance *instance, const void *bytes, size_t size, void **snapshot);

#endif
