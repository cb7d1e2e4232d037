/* FMI 3.0, for co-simulation and model exchange. Every variable but the time is an array of Float64. */
#include <math.h>

#include "instance.h"
#include "standard3.h"

#define TIME_REFERENCE 0

#define REQUIRE(condition) \
    if (!(condition)) return fmi3Error
#define BEGIN(call)         \
    Instance *instance = c; \
    REQUIRE(instance_allows(instance, call, __func__))

static fmi3Status status_of(bool succeeded) { return succeeded ? fmi3OK : fmi3Error; }

void instance_log(const Instance *instance, const char *message) {
    ((fmi3LogMessageCallback)instance->logger)(instance->environment, fmi3Error, LOG_CATEGORY, message);
}

const char *fmi3GetVersion(void) { return fmi3Version; }

fmi3Status fmi3SetDebugLogging(fmi3Instance c, fmi3Boolean on, size_t count, const fmi3String categories[]) {
    BEGIN(ANY_TIME);
    (void)on; /* Only errors are logged, and they always are. */
    return status_of(instance_check_categories(instance, count, categories));
}

/* The life of an instance */

static fmi3Instance decline(const char *call, fmi3InstanceEnvironment environment,
                            fmi3LogMessageCallback logger, const char *cause) {
    const Instance draft = {.call = call, .logger = (AnyFunction)logger, .environment = environment};
    instance_refuse(&draft, "%s", cause);
    return NULL;
}

fmi3Instance fmi3InstantiateModelExchange(fmi3String name, fmi3String token, fmi3String resources,
                                          fmi3Boolean visible, fmi3Boolean logging,
                                          fmi3InstanceEnvironment environment,
                                          fmi3LogMessageCallback logger) {
    (void)resources, (void)visible, (void)logging;
    return instance_create(__func__, name, token, true, (AnyFunction)logger, environment);
}

fmi3Instance fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources,
                                         fmi3Boolean visible, fmi3Boolean logging,
                                         fmi3Boolean event_mode_used, fmi3Boolean early_return_allowed,
                                         const fmi3ValueReference intermediate[], size_t intermediate_count,
                                         fmi3InstanceEnvironment environment, fmi3LogMessageCallback logger,
                                         fmi3IntermediateUpdateCallback update) {
    (void)resources, (void)visible, (void)logging, (void)early_return_allowed;
    (void)intermediate, (void)intermediate_count, (void)update;
    if (event_mode_used)
        return decline(__func__, environment, logger, "this FMU co-simulates without event mode");
    return instance_create(__func__, name, token, false, (AnyFunction)logger, environment);
}

fmi3Instance fmi3InstantiateScheduledExecution(fmi3String name, fmi3String token, fmi3String resources,
                                               fmi3Boolean visible, fmi3Boolean logging,
                                               fmi3InstanceEnvironment environment,
                                               fmi3LogMessageCallback logger, fmi3ClockUpdateCallback update,
                                               fmi3LockPreemptionCallback lock,
                                               fmi3UnlockPreemptionCallback unlock) {
    (void)name, (void)token, (void)resources, (void)visible, (void)logging, (void)update, (void)lock,
        (void)unlock;
    return decline(__func__, environment, logger, "this FMU is for co-simulation and model exchange");
}

void fmi3FreeInstance(fmi3Instance c) { instance_free(c); }

fmi3Status fmi3EnterInitializationMode(fmi3Instance c, fmi3Boolean tolerance_defined, fmi3Float64 tolerance,
                                       fmi3Float64 start_time, fmi3Boolean stop_defined,
                                       fmi3Float64 stop_time) {
    BEGIN(ENTER_INITIALISATION);
    (void)tolerance_defined, (void)tolerance;
    REQUIRE(instance_set_up(instance, start_time, stop_defined, stop_time));
    instance_enter(instance, INITIALISING);
    return fmi3OK;
}

fmi3Status fmi3ExitInitializationMode(fmi3Instance c) {
    BEGIN(EXIT_INITIALISATION);
    instance_enter(instance, instance->model.model_exchange ? AT_EVENT : STEPPING);
    return fmi3OK;
}

fmi3Status fmi3Terminate(fmi3Instance c) {
    BEGIN(TERMINATE);
    instance_enter(instance, TERMINATED);
    return fmi3OK;
}

fmi3Status fmi3Reset(fmi3Instance c) {
    BEGIN(ANY_TIME);
    instance_reset(instance);
    return fmi3OK;
}

/* Values */

static const Variable *variable_at(fmi3ValueReference reference) {
    return description.variables + reference - 1;
}

/* Whether the references exist, and their arrays together have `value_count` elements. */
static bool references_fit(const Instance *instance, const fmi3ValueReference references[], size_t count,
                           const fmi3Float64 values[], size_t value_count, bool time_allowed) {
    size_t total = 0;
    if (!instance_given(instance, references, count) || !instance_given(instance, values, value_count))
        return false;
    for (size_t i = 0; i < count; i++) {
        const bool is_time = references[i] == TIME_REFERENCE;
        if (is_time && !time_allowed) return instance_refuse(instance, "the time can only be read");
        if (!is_time &&
            (references[i] > description.variable_count || variable_at(references[i])->count == 0))
            return instance_refuse(instance, "no variable has the value reference %lu",
                                   (unsigned long)references[i]);
        total += is_time ? 1 : variable_at(references[i])->count;
    }
    return total == value_count || instance_refuse(instance, "expected %lu values, got %lu",
                                                   (unsigned long)total, (unsigned long)value_count);
}

/* A loop over every element, with its `place` in the model and its index `at` in the call. */
#define FOR_EACH_ELEMENT(references, reference_count)                \
    for (size_t i = 0, at = 0; i < reference_count; i++)             \
        for (size_t place = variable_at(references[i])->first,       \
                    end = place + variable_at(references[i])->count; \
             place < end; place++, at++)

fmi3Status fmi3GetFloat64(fmi3Instance c, const fmi3ValueReference references[], size_t count,
                          fmi3Float64 values[], size_t value_count) {
    BEGIN(GET_VALUES);
    REQUIRE(references_fit(instance, references, count, values, value_count, true));
    REQUIRE(instance_solve(instance));
    for (size_t i = 0; i < count; i++) {
        if (references[i] == TIME_REFERENCE) {
            *values++ = instance->model.time;
            continue;
        }
        const Variable *variable = variable_at(references[i]);
        memcpy(values, instance->model.values + variable->first, variable->count * sizeof(double));
        values += variable->count;
    }
    return fmi3OK;
}

fmi3Status fmi3SetFloat64(fmi3Instance c, const fmi3ValueReference references[], size_t count,
                          const fmi3Float64 values[], size_t value_count) {
    BEGIN(SET_VALUES);
    REQUIRE(references_fit(instance, references, count, values, value_count, false));
    FOR_EACH_ELEMENT (references, count) REQUIRE(instance_accepts(instance, place, values[at]));
    FOR_EACH_ELEMENT (references, count) instance_store(instance, place, values[at]);
    return fmi3OK;
}

fmi3Status fmi3GetDirectionalDerivative(fmi3Instance c, const fmi3ValueReference unknowns[],
                                        size_t unknown_count, const fmi3ValueReference knowns[],
                                        size_t known_count, const fmi3Float64 seed[], size_t seed_count,
                                        fmi3Float64 change[], size_t change_count) {
    BEGIN(GET_VALUES);
    REQUIRE(references_fit(instance, unknowns, unknown_count, change, change_count, false));
    REQUIRE(references_fit(instance, knowns, known_count, seed, seed_count, false));
    instance_clear_seed(instance);
    FOR_EACH_ELEMENT (knowns, known_count) REQUIRE(instance_seed(instance, place, seed[at]));
    REQUIRE(instance_differentiate(instance));
    FOR_EACH_ELEMENT (unknowns, unknown_count) change[at] = instance->change[place];
    return fmi3OK;
}

/* Saved states */

fmi3Status fmi3GetFMUState(fmi3Instance c, fmi3FMUState *state) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_take(instance, state));
}

fmi3Status fmi3SetFMUState(fmi3Instance c, fmi3FMUState state) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_restore(instance, state));
}

fmi3Status fmi3FreeFMUState(fmi3Instance c, fmi3FMUState *state) {
    BEGIN(ANY_TIME);
    snapshot_free(state);
    return fmi3OK;
}

fmi3Status fmi3SerializedFMUStateSize(fmi3Instance c, fmi3FMUState state, size_t *size) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_size(instance, state, size));
}

fmi3Status fmi3SerializeFMUState(fmi3Instance c, fmi3FMUState state, fmi3Byte bytes[], size_t size) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_write(instance, state, bytes, size));
}

fmi3Status fmi3DeserializeFMUState(fmi3Instance c, const fmi3Byte bytes[], size_t size, fmi3FMUState *state) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_read(instance, bytes, size, state));
}

/* Model exchange */

fmi3Status fmi3EnterEventMode(fmi3Instance c) {
    BEGIN(ENTER_EVENT);
    instance_enter(instance, AT_EVENT);
    return fmi3OK;
}

fmi3Status fmi3UpdateDiscreteStates(fmi3Instance c, fmi3Boolean *update_again, fmi3Boolean *terminate,
                                    fmi3Boolean *nominals_changed, fmi3Boolean *states_changed,
                                    fmi3Boolean *next_time_defined, fmi3Float64 *next_time) {
    BEGIN(UPDATE_DISCRETE);
    const void *answers[] = {update_again,   terminate,         nominals_changed,
                             states_changed, next_time_defined, next_time};
    for (size_t i = 0; i < sizeof answers / sizeof *answers; i++)
        REQUIRE(instance_given(instance, answers[i], 1));
    REQUIRE(instance_solve(instance));
    const double next = model_next_event(&instance->model);
    *update_again = *terminate = *nominals_changed = *states_changed = false;
    *next_time_defined = isfinite(next);
    *next_time = isfinite(next) ? next : 0;
    return fmi3OK;
}

fmi3Status fmi3EnterContinuousTimeMode(fmi3Instance c) {
    BEGIN(ENTER_CONTINUOUS);
    instance_enter(instance, CONTINUOUS);
    return fmi3OK;
}

fmi3Status fmi3CompletedIntegratorStep(fmi3Instance c, fmi3Boolean no_rollback, fmi3Boolean *enter_event_mode,
                                       fmi3Boolean *terminate) {
    BEGIN(COMPLETE_STEP);
    (void)no_rollback;
    REQUIRE(instance_given(instance, enter_event_mode, 1) && instance_given(instance, terminate, 1));
    *enter_event_mode = *terminate = false;
    return fmi3OK;
}

fmi3Status fmi3SetTime(fmi3Instance c, fmi3Float64 time) {
    BEGIN(SET_TIME);
    return status_of(instance_set_time(instance, time));
}

fmi3Status fmi3SetContinuousStates(fmi3Instance c, const fmi3Float64 states[], size_t count) {
    BEGIN(SET_STATES);
    return status_of(instance_set_states(instance, states, count));
}

fmi3Status fmi3GetContinuousStates(fmi3Instance c, fmi3Float64 states[], size_t count) {
    BEGIN(GET_STATES);
    return status_of(instance_get_states(instance, STATE, states, count));
}

fmi3Status fmi3GetContinuousStateDerivatives(fmi3Instance c, fmi3Float64 derivatives[], size_t count) {
    BEGIN(GET_STATES);
    return status_of(instance_get_states(instance, DERIVATIVE, derivatives, count));
}

fmi3Status fmi3GetNominalsOfContinuousStates(fmi3Instance c, fmi3Float64 nominals[], size_t count) {
    BEGIN(GET_SIZES);
    return status_of(instance_get_nominals(instance, nominals, count));
}

fmi3Status fmi3GetEventIndicators(fmi3Instance c, fmi3Float64 indicators[], size_t count) {
    BEGIN(GET_STATES);
    return status_of(instance_get_states(instance, INDICATOR, indicators, count));
}

fmi3Status fmi3GetNumberOfEventIndicators(fmi3Instance c, size_t *count) {
    BEGIN(GET_SIZES);
    REQUIRE(instance_given(instance, count, 1));
    *count = instance_count(INDICATOR);
    return fmi3OK;
}

fmi3Status fmi3GetNumberOfContinuousStates(fmi3Instance c, size_t *count) {
    BEGIN(GET_SIZES);
    REQUIRE(instance_given(instance, count, 1));
    *count = instance_count(STATE);
    return fmi3OK;
}

/* Co-simulation */

fmi3Status fmi3DoStep(fmi3Instance c, fmi3Float64 time, fmi3Float64 step, fmi3Boolean no_rollback,
                      fmi3Boolean *event_needed, fmi3Boolean *terminate, fmi3Boolean *returned_early,
                      fmi3Float64 *time_reached) {
    BEGIN(DO_STEP);
    (void)no_rollback;
    const void *answers[] = {event_needed, terminate, returned_early, time_reached};
    for (size_t i = 0; i < sizeof answers / sizeof *answers; i++)
        REQUIRE(instance_given(instance, answers[i], 1));
    const bool stepped = instance_step(instance, time, step);
    *event_needed = *terminate = *returned_early = false;
    *time_reached = instance->model.time;
    return status_of(stepped);
}
