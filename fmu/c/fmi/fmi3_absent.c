/* The functions that FMI 3.0 requires of every FMU, for features that these FMUs do not have. */
#include "instance.h"
#include "standard3.h"

#if defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

/* A call about none of the absent things is in order. */
static fmi3Status absent(Instance *instance, const char *call, size_t count, const char *things) {
    if (!instance_allows(instance, ANY_TIME, call)) return fmi3Error;
    return count == 0 || instance_refuse(instance, "this FMU has no %s", things) ? fmi3OK : fmi3Error;
}

#define ABSENT(things, function, ...) \
    fmi3Status function(__VA_ARGS__) { return absent(c, __func__, 1, things); }
#define ABSENT_VALUES(things, function, ...)                                                                \
    fmi3Status function(fmi3Instance c, const fmi3ValueReference references[], size_t count, __VA_ARGS__) { \
        return absent(c, __func__, count, things);                                                          \
    }
#define ABSENT_TYPE(Type)                                                                     \
    ABSENT_VALUES(#Type " variables", fmi3Get##Type, fmi3##Type values[], size_t value_count) \
    ABSENT_VALUES(#Type " variables", fmi3Set##Type, const fmi3##Type values[], size_t value_count)

ABSENT_TYPE(Float32)
ABSENT_TYPE(Int8)
ABSENT_TYPE(UInt8)
ABSENT_TYPE(Int16)
ABSENT_TYPE(UInt16)
ABSENT_TYPE(Int32)
ABSENT_TYPE(UInt32)
ABSENT_TYPE(Int64)
ABSENT_TYPE(UInt64)
ABSENT_TYPE(Boolean)
ABSENT_TYPE(String)
ABSENT_VALUES("Binary variables", fmi3GetBinary, size_t sizes[], fmi3Binary values[], size_t value_count)
ABSENT_VALUES("Binary variables", fmi3SetBinary, const size_t sizes[], const fmi3Binary values[],
              size_t value_count)

ABSENT_VALUES("clocks", fmi3GetClock, fmi3Clock values[])
ABSENT_VALUES("clocks", fmi3SetClock, const fmi3Clock values[])
ABSENT_VALUES("clocks", fmi3GetIntervalDecimal, fmi3Float64 intervals[], fmi3IntervalQualifier qualifiers[])
ABSENT_VALUES("clocks", fmi3GetIntervalFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[],
              fmi3IntervalQualifier qualifiers[])
ABSENT_VALUES("clocks", fmi3GetShiftDecimal, fmi3Float64 shifts[])
ABSENT_VALUES("clocks", fmi3GetShiftFraction, fmi3UInt64 counters[], fmi3UInt64 resolutions[])
ABSENT_VALUES("clocks", fmi3SetIntervalDecimal, const fmi3Float64 intervals[])
ABSENT_VALUES("clocks", fmi3SetIntervalFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
ABSENT_VALUES("clocks", fmi3SetShiftDecimal, const fmi3Float64 shifts[])
ABSENT_VALUES("clocks", fmi3SetShiftFraction, const fmi3UInt64 counters[], const fmi3UInt64 resolutions[])
ABSENT("clocks", fmi3ActivateModelPartition, fmi3Instance c, fmi3ValueReference clock, fmi3Float64 time)

ABSENT_VALUES("output derivatives", fmi3GetOutputDerivatives, const fmi3Int32 orders[], fmi3Float64 values[],
              size_t value_count)
ABSENT("adjoint derivatives", fmi3GetAdjointDerivative, fmi3Instance c, const fmi3ValueReference unknowns[],
       size_t unknown_count, const fmi3ValueReference knowns[], size_t known_count, const fmi3Float64 seed[],
       size_t seed_count, fmi3Float64 change[], size_t change_count)
ABSENT("dependencies by element", fmi3GetNumberOfVariableDependencies, fmi3Instance c,
       fmi3ValueReference reference, size_t *count)
ABSENT("dependencies by element", fmi3GetVariableDependencies, fmi3Instance c, fmi3ValueReference dependent,
       size_t dependent_elements[], fmi3ValueReference independents[], size_t independent_elements[],
       fmi3DependencyKind kinds[], size_t count)
ABSENT("structural parameters", fmi3EnterConfigurationMode, fmi3Instance c)
ABSENT("structural parameters", fmi3ExitConfigurationMode, fmi3Instance c)
ABSENT("discrete states to evaluate apart from updating them", fmi3EvaluateDiscreteStates, fmi3Instance c)
ABSENT("event mode in co-simulation", fmi3EnterStepMode, fmi3Instance c)

#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif
