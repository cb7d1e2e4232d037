/* FMI 2.0, for co-simulation and model exchange. */
#include <math.h>

#include "fmi2Functions.h"
#include "instance.h"

#define REQUIRE(condition) \
    if (!(condition)) return fmi2Error
#define BEGIN(call)         \
    Instance *instance = c; \
    REQUIRE(instance_allows(instance, call, __func__))

static fmi2Status status_of(bool succeeded) { return succeeded ? fmi2OK : fmi2Error; }

void instance_log(const Instance *instance, const char *message) {
    /* The logger reads the message as a printf format, in which # marks a value reference. Not every host
       expands arguments, so the text goes in the format itself, with both signs doubled. */
    char format[1024];
    size_t length = 0;
    for (; *message && length + 2 < sizeof format; message++) {
        if (*message == '%' || *message == '#') format[length++] = *message;
        format[length++] = *message;
    }
    format[length] = '\0';
    ((fmi2CallbackLogger)instance->logger)(instance->environment, instance->name, fmi2Error, LOG_CATEGORY,
                                           format);
}

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) {
    BEGIN(ANY_TIME);
    (void)on; /* Only errors are logged, and they always are. */
    return status_of(instance_check_categories(instance, count, categories));
}

/* The life of an instance */

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible,
                              fmi2Boolean logging) {
    (void)resources, (void)visible, (void)logging;
    return instance_create(__func__, name, guid, type == fmi2ModelExchange,
                           functions ? (AnyFunction)functions->logger : NULL,
                           functions ? functions->componentEnvironment : NULL);
}

void fmi2FreeInstance(fmi2Component c) { instance_free(c); }

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean tolerance_defined, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean stop_defined, fmi2Real stop_time) {
    BEGIN(SET_UP);
    (void)tolerance_defined, (void)tolerance;
    return status_of(instance_set_up(instance, start_time, stop_defined, stop_time));
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    BEGIN(ENTER_INITIALISATION);
    instance_enter(instance, INITIALISING);
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    BEGIN(EXIT_INITIALISATION);
    instance_enter(instance, instance->model.model_exchange ? AT_EVENT : STEPPING);
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c) {
    BEGIN(TERMINATE);
    instance_enter(instance, TERMINATED);
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    BEGIN(ANY_TIME);
    instance_reset(instance);
    return fmi2OK;
}

/* Values */

static bool references_exist(const Instance *instance, const fmi2ValueReference references[], size_t count,
                             const fmi2Real values[]) {
    if (!instance_given(instance, references, count) || !instance_given(instance, values, count))
        return false;
    for (size_t i = 0; i < count; i++)
        if (references[i] >= description.value_count)
            return instance_refuse(instance, "expected a value reference below %lu, got %u",
                                   (unsigned long)description.value_count, references[i]);
    return true;
}

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       fmi2Real values[]) {
    BEGIN(GET_VALUES);
    REQUIRE(references_exist(instance, references, count, values));
    REQUIRE(instance_solve(instance));
    for (size_t i = 0; i < count; i++) values[i] = instance->model.values[references[i]];
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count,
                       const fmi2Real values[]) {
    BEGIN(SET_VALUES);
    REQUIRE(references_exist(instance, references, count, values));
    for (size_t i = 0; i < count; i++) REQUIRE(instance_accepts(instance, references[i], values[i]));
    for (size_t i = 0; i < count; i++) instance_store(instance, references[i], values[i]);
    return fmi2OK;
}

#define NO_VARIABLES(function, Value)                                                                      \
    fmi2Status function(fmi2Component c, const fmi2ValueReference references[], size_t count,              \
                        Value values[]) {                                                                  \
        BEGIN(ANY_TIME);                                                                                   \
        (void)references, (void)values;                                                                    \
        return status_of(count == 0 || instance_refuse(instance, "every variable of this FMU is a Real")); \
    }

NO_VARIABLES(fmi2GetInteger, fmi2Integer)
NO_VARIABLES(fmi2GetBoolean, fmi2Boolean)
NO_VARIABLES(fmi2GetString, fmi2String)
NO_VARIABLES(fmi2SetInteger, const fmi2Integer)
NO_VARIABLES(fmi2SetBoolean, const fmi2Boolean)
NO_VARIABLES(fmi2SetString, const fmi2String)

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[],
                                        size_t unknown_count, const fmi2ValueReference knowns[],
                                        size_t known_count, const fmi2Real seed[], fmi2Real change[]) {
    BEGIN(GET_VALUES);
    REQUIRE(references_exist(instance, unknowns, unknown_count, change));
    REQUIRE(references_exist(instance, knowns, known_count, seed));
    instance_clear_seed(instance);
    for (size_t i = 0; i < known_count; i++) REQUIRE(instance_seed(instance, knowns[i], seed[i]));
    REQUIRE(instance_differentiate(instance));
    for (size_t i = 0; i < unknown_count; i++) change[i] = instance->change[unknowns[i]];
    return fmi2OK;
}

/* Saved states */

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_take(instance, state));
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_restore(instance, state));
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    BEGIN(ANY_TIME);
    snapshot_free(state);
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_size(instance, state, size));
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_write(instance, state, bytes, size));
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size,
                                   fmi2FMUstate *state) {
    BEGIN(ANY_TIME);
    return status_of(snapshot_read(instance, bytes, size, state));
}

/* Model exchange */

fmi2Status fmi2EnterEventMode(fmi2Component c) {
    BEGIN(ENTER_EVENT);
    instance_enter(instance, AT_EVENT);
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    BEGIN(UPDATE_DISCRETE);
    REQUIRE(instance_given(instance, info, 1));
    REQUIRE(instance_solve(instance));
    const double next = model_next_event(&instance->model);
    *info = (fmi2EventInfo){.nextEventTimeDefined = isfinite(next) != 0,
                            .nextEventTime = isfinite(next) ? next : 0};
    return fmi2OK;
}

fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) {
    BEGIN(ENTER_CONTINUOUS);
    instance_enter(instance, CONTINUOUS);
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean no_rollback,
                                       fmi2Boolean *enter_event_mode, fmi2Boolean *terminate) {
    BEGIN(COMPLETE_STEP);
    (void)no_rollback;
    REQUIRE(instance_given(instance, enter_event_mode, 1) && instance_given(instance, terminate, 1));
    *enter_event_mode = *terminate = fmi2False;
    return fmi2OK;
}

fmi2Status fmi2SetTime(fmi2Component c, fmi2Real time) {
    BEGIN(SET_TIME);
    return status_of(instance_set_time(instance, time));
}

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real states[], size_t count) {
    BEGIN(SET_STATES);
    return status_of(instance_set_states(instance, states, count));
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real states[], size_t count) {
    BEGIN(GET_STATES);
    return status_of(instance_get_states(instance, STATE, states, count));
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real derivatives[], size_t count) {
    BEGIN(GET_STATES);
    return status_of(instance_get_states(instance, DERIVATIVE, derivatives, count));
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominals[], size_t count) {
    BEGIN(GET_SIZES);
    return status_of(instance_get_nominals(instance, nominals, count));
}

fmi2Status fmi2GetEventIndicators(fmi2Component c, fmi2Real indicators[], size_t count) {
    BEGIN(GET_STATES);
    return status_of(instance_get_states(instance, INDICATOR, indicators, count));
}

/* Co-simulation */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean no_rollback) {
    BEGIN(DO_STEP);
    (void)no_rollback;
    return status_of(instance_step(instance, time, step));
}

fmi2Status fmi2CancelStep(fmi2Component c) {
    BEGIN(ANY_TIME);
    return status_of(instance_refuse(instance, "no step of this FMU runs in the background"));
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t count,
                                       const fmi2Integer orders[], const fmi2Real values[]) {
    BEGIN(ANY_TIME);
    (void)references, (void)orders, (void)values;
    return status_of(count == 0 || instance_refuse(instance, "this FMU holds its inputs during a step"));
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t count,
                                        const fmi2Integer orders[], fmi2Real values[]) {
    BEGIN(ANY_TIME);
    (void)references, (void)orders, (void)values;
    return status_of(count == 0 || instance_refuse(instance, "this FMU has no output derivatives"));
}

/* The standard asks for fmi2Discard where a status is not available. */
#define STATUS(function, Value, available, answer)                                  \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, Value *value) { \
        BEGIN(GET_STEP_STATUS);                                                     \
        REQUIRE(instance_given(instance, value, 1));                                \
        (void)kind;                                                                 \
        if (!(available)) return fmi2Discard;                                       \
        *value = answer;                                                            \
        return fmi2OK;                                                              \
    }

STATUS(fmi2GetRealStatus, fmi2Real, kind == fmi2LastSuccessfulTime, instance->model.time)
STATUS(fmi2GetBooleanStatus, fmi2Boolean, kind == fmi2Terminated, fmi2False)
STATUS(fmi2GetStatus, fmi2Status, false, fmi2OK)
STATUS(fmi2GetIntegerStatus, fmi2Integer, false, 0)
STATUS(fmi2GetStringStatus, fmi2String, false, NULL)
