/* A plain C host for the plant FMU. Compile it with FMI set to 2 or 3, and the FMU's sources on the include
   path.

   Usage: host LIBRARY TOKEN SOURCES SWITCHES DF EVENT STEPS save|resume STATE_FILE

   DF and EVENT are the first value references of those variables. The host takes STEPS steps of 10 ms, with
   every event input at 1 from a quarter of the way on, and prints the bits of df after each. Halfway it saves
   the state and moves to a new instance; or it starts there, from the state that another process saved. On
   the way it makes the mistakes that hosts make, with no logger, and exits with 1 unless each is refused. */
#include <inttypes.h>
#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <windows.h>
#define OPEN(path) (void *)LoadLibraryA(path)
#define FIND(name) GetProcAddress((HMODULE)library, name)
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_NOW)
#define FIND(name) dlsym(library, name)
#endif

#define CALL(function) ((function##TYPE *)FIND(#function))
#define EXPECT(condition)                                             \
    if (!(condition)) {                                               \
        fprintf(stderr, "line %d: %s fails\n", __LINE__, #condition); \
        exit(1);                                                      \
    }
enum { OK = 0, REFUSED = 3, MOST = 64 };

static void *library;

#if FMI == 2
#include "fmi2FunctionTypes.h"
#define EITHER(second, third) CALL(fmi2##second)

static void *instantiate(const char *token) {
    const fmi2CallbackFunctions none = {NULL, NULL, NULL, NULL, NULL};
    return CALL(fmi2Instantiate)("plant", fmi2CoSimulation, token, NULL, &none, fmi2False, fmi2True);
}
static int begin(void *c) {
    return CALL(fmi2SetupExperiment)(c, fmi2False, 0, 0, fmi2False, 0) | CALL(fmi2EnterInitializationMode)(c);
}
static const unsigned *from(unsigned first) {
    static unsigned references[MOST];
    for (unsigned i = 0; i < MOST; i++) references[i] = first + i;
    return references;
}
static int set(void *c, unsigned first, const double *values, size_t n) {
    return CALL(fmi2SetReal)(c, from(first), n, values);
}
static int get(void *c, unsigned first, double *values, size_t n) {
    return CALL(fmi2GetReal)(c, from(first), n, values);
}
static int differentiate(void *c, unsigned first, const double *seed, double *change, size_t n) {
    return CALL(fmi2GetDirectionalDerivative)(c, from(first), n, from(first), n, seed, change);
}
static int step(void *c, double time, double size) { return CALL(fmi2DoStep)(c, time, size, fmi2True); }
#else
#include "fmi3FunctionTypes.h"
#define EITHER(second, third) CALL(fmi3##third)

static void *instantiate(const char *token) {
    return CALL(fmi3InstantiateCoSimulation)("plant", token, NULL, false, true, false, false, NULL, 0, NULL,
                                             NULL, NULL);
}
static int begin(void *c) { return CALL(fmi3EnterInitializationMode)(c, false, 0, 0, false, 0); }
static int set(void *c, uint32_t array, const double *values, size_t n) {
    return CALL(fmi3SetFloat64)(c, &array, 1, values, n);
}
static int get(void *c, uint32_t array, double *values, size_t n) {
    return CALL(fmi3GetFloat64)(c, &array, 1, values, n);
}
static int differentiate(void *c, uint32_t array, const double *seed, double *change, size_t n) {
    return CALL(fmi3GetDirectionalDerivative)(c, &array, 1, &array, 1, seed, n, change, n);
}
static int step(void *c, double time, double size) {
    bool flags[3];
    double reached;
    return CALL(fmi3DoStep)(c, time, size, true, flags, flags + 1, flags + 2, &reached);
}
#endif
#define BOTH(name) EITHER(name, name)

static void save(void *c, const char *path) {
    void *state = NULL;
    size_t size;
    EXPECT(EITHER(GetFMUstate, GetFMUState)(c, &state) == OK);
    EXPECT(EITHER(SerializedFMUstateSize, SerializedFMUStateSize)(c, state, &size) == OK);
    void *bytes = malloc(size);
    EXPECT(EITHER(SerializeFMUstate, SerializeFMUState)(c, state, bytes, size - 1) == REFUSED);
    EXPECT(EITHER(SerializeFMUstate, SerializeFMUState)(c, state, bytes, size) == OK);
    FILE *file = fopen(path, "wb");
    EXPECT(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
    EXPECT(EITHER(FreeFMUstate, FreeFMUState)(c, &state) == OK && !state);
    free(bytes);
}

static void *resume(const char *token, const char *path) {
    static char saved[1 << 16];
    FILE *file = fopen(path, "rb");
    EXPECT(file);
    const size_t size = fread(saved, 1, sizeof saved, file);
    void *c = instantiate(token), *state = NULL;
    fclose(file);
    for (size_t length = 1; length <= size; length++) {
        /* An allocation of just this length lets the sanitizer see a read past its end. */
        void *bytes = memcpy(malloc(length), saved, length);
        const int status = EITHER(DeSerializeFMUstate, DeserializeFMUState)(c, bytes, length, &state);
        EXPECT(status == (length < size ? REFUSED : OK));
        free(bytes);
    }
    EXPECT(EITHER(SetFMUstate, SetFMUState)(c, NULL) == REFUSED);
    EXPECT(EITHER(SetFMUstate, SetFMUState)(c, state) == OK);
    EXPECT(EITHER(FreeFMUstate, FreeFMUState)(c, &state) == OK);
    return c;
}

int main(int count, char **words) {
    EXPECT(count == 10);
    const char *token = words[2], *state_file = words[9];
    const size_t sources = (size_t)atoi(words[3]), switches = (size_t)atoi(words[4]);
    const unsigned df = (unsigned)atoi(words[5]), event = (unsigned)atoi(words[6]);
    const int steps = atoi(words[7]), resuming = strcmp(words[8], "resume") == 0;
    double values[MOST], ones[MOST], not_numbers[MOST];
    for (int i = 0; i < MOST; i++) ones[i] = 1, not_numbers[i] = NAN;
    setlocale(LC_ALL, "");
    printf("%s\n", localeconv()->decimal_point);
    EXPECT((library = OPEN(words[1])));

    EXPECT(!instantiate("{wrong}") && !instantiate(NULL));
    void *c = instantiate(token);
    EXPECT(c && step(c, 0, 0.01) == REFUSED && step(NULL, 0, 0.01) == REFUSED);
    EXPECT(begin(c) == OK && BOTH(ExitInitializationMode)(c) == OK && begin(c) == REFUSED);
    for (int k = resuming ? steps / 2 : 0; k < steps; k++) {
        if (k == steps / 2) {
            if (!resuming) save(c, state_file);
            BOTH(FreeInstance)(c);
            c = resume(token, state_file);
        }
        if (k == steps / 4) EXPECT(set(c, event, ones, switches) == OK);
        EXPECT(set(c, event, not_numbers, switches) == REFUSED && set(c, df, ones, sources) == REFUSED);
        EXPECT(set(c, 1u << 31, ones, 1) == REFUSED && get(c, ~0u - MOST, values, 1) == REFUSED);
        EXPECT(get(c, df, NULL, sources) == REFUSED && step(c, k * 0.01, NAN) == REFUSED);
        EXPECT(differentiate(c, event, ones, values, switches) == OK);
        EXPECT(step(c, k * 0.01, 0.01) == OK && get(c, df, values, sources) == OK);
        for (size_t i = 0; i < sources; i++) {
            uint64_t bits;
            memcpy(&bits, values + i, sizeof bits);
            printf("%" PRIu64 "\n", bits);
        }
    }
    EXPECT(BOTH(Terminate)(c) == OK && step(c, steps * 0.01, 0.01) == REFUSED && BOTH(Reset)(c) == OK);
    BOTH(FreeInstance)(c);
    BOTH(FreeInstance)(NULL);
    return 0;
}
