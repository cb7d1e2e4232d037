/* Two machines on one reactance, as someone else might export them: FMI 2 scalars and FMI 3 arrays, in
 * degrees, rpm and kW. It shares no code with Hertzguard. The GUID names a fault to show after 50 ms. */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define API __declspec(dllexport)
#else
#define API __attribute__((visibility("default")))
#endif

/* Value references: each quantity has two, one for each machine. */
enum { ANGLE = 0, SPEED = 2, POWER = 4, ORDER = 6, DEMAND = 8, ANGLE0 = 10, SPEED0 = 12, COUNT = 14 };
static const double INERTIA[2] = {0.4, 0.25}, DAMPING[2] = {0.8, 0.5}, REACTANCE = 0.05;
static const double BASE_KW = 500, RPM_PER_HZ = 30, NOMINAL_RPM = 1800, DEGREE = 0.017453292519943295;

typedef void (*Logger2)(void *, const char *, int, const char *, const char *, ...);
typedef void (*Logger3)(void *, int, const char *, const char *);
typedef struct { Logger2 logger; void *allocate, *release, *finished, *environment; } Callbacks;
typedef struct {
    double v[COUNT];
    bool closed, dead, logging;
    char name[64], fault[16];
    double time;
    Logger2 logger2;
    Logger3 logger3;
    void *environment;
} Plant;

static double power_kw(const Plant *p, const double *x, int i) {
    return p->v[DEMAND + i] + p->closed * BASE_KW * sin((x[ANGLE + i] - x[ANGLE + 1 - i]) * DEGREE) / REACTANCE;
}

static void slope(const Plant *p, const double *x, double *out) {
    for (int i = 0; i < 2; i++) {
        double hz = (x[SPEED + i] - NOMINAL_RPM) / RPM_PER_HZ;
        double excess = (p->v[ORDER + i] - power_kw(p, x, i)) / BASE_KW - DAMPING[i] * hz;
        out[ANGLE + i] = 360 * hz;
        out[SPEED + i] = RPM_PER_HZ * excess / INERTIA[i];
    }
}

static bool has(const Plant *p, const char *fault) { return !strcmp(p->fault, fault); }

static Plant *create(const char *name, const char *fault) {
    if (!strcmp(fault, "licence")) return NULL;
    Plant *p = calloc(1, sizeof *p);
    strncpy(p->name, name, sizeof p->name - 1);
    strncpy(p->fault, fault, sizeof p->fault - 1);
    p->v[SPEED0] = p->v[SPEED0 + 1] = NOMINAL_RPM;
    if (strstr(fault, "tilted")) p->v[ANGLE0] = 181, p->v[ANGLE0 + 1] = 179;
    p->closed = true;
    return p;
}

/* Each way in which native code can take its process with it. */
static void misbehave(const Plant *p) {
    printf("pressure too high\n");
    if (strstr(p->fault, "crash")) raise(SIGSEGV);
    if (strstr(p->fault, "exit")) exit(0);
    if (getenv("STATION_HANGS")) fclose(fopen(getenv("STATION_HANGS"), "w"));
    for (volatile bool hanging = true; hanging;) continue;
}

static int begin(Plant *p) {
    if (has(p, "crash at start") || has(p, "hang at start")) misbehave(p);
    for (int i = 0; i < 2; i++) {
        p->v[ANGLE + i] = p->v[ANGLE0 + i];
        p->v[SPEED + i] = has(p, "deaf") ? NOMINAL_RPM : p->v[SPEED0 + i];
    }
    return has(p, "initial") ? 3 : 0;
}

static int step(Plant *p, double time, double length) {
    int status = has(p, "discard") ? 2 : has(p, "error") ? 3 : has(p, "fatal") ? 4 : has(p, "warning");
    if (time < 0.05 - 1e-9) status = 0;
    else if (has(p, "nan")) p->v[SPEED + 1] = NAN;
    else if (has(p, "crash") || has(p, "exit") || has(p, "hang")) misbehave(p);
    else if (has(p, "prints")) printf("solver did not converge at %g\n", time);
    else if (has(p, "mute")) status = 1;
    if (has(p, "crash if slow") && p->v[SPEED] < NOMINAL_RPM - 0.55 * RPM_PER_HZ) misbehave(p);
    const bool speaks = status > 1 || (status && p->logging && !has(p, "mute"));
    p->time = time + length;
    if (speaks && p->logger2) p->logger2(p->environment, p->name, status, "all", "valve %d is stuck", 7);
    if (speaks && p->logger3) p->logger3(p->environment, status, "all", "valve 7 is stuck");
    p->dead = status == 4;
    if (status > 1) return status;
    if (has(p, "euler") || has(p, "damped")) {
        double k[4], x[4];
        slope(p, p->v, k);
        for (int j = 0; j < 4; j++) x[j] = p->v[j] + length * k[j];
        if (has(p, "damped")) slope(p, x, k);
        for (int j = 0; j < 4; j++) p->v[j] += length * k[j];
        return 0;
    }
    int parts = (int)ceil(length / 1e-4);
    for (double h = length / parts; parts--;) {
        double k[4][4], x[4];
        for (int s = 0; s < 4; s++) {
            for (int j = 0; j < 4; j++) x[j] = p->v[j] + (s ? (s == 3 ? h : h / 2) * k[s - 1][j] : 0);
            slope(p, x, k[s]);
        }
        for (int j = 0; j < 4; j++) p->v[j] += h / 6 * (k[0][j] + 2 * k[1][j] + 2 * k[2][j] + k[3][j]);
    }
    return status;
}

static double value(const Plant *p, unsigned r) {
    if (r < SPEED) {
        const double angle = p->v[r] + (strstr(p->fault, "turn") ? 360 * 60 * p->time : 0);
        if (has(p, "relative")) return p->v[r] - p->v[ANGLE];
        return strstr(p->fault, "wrap") ? remainder(angle, 360) : angle;
    }
    return r == POWER || r == POWER + 1 ? power_kw(p, p->v, r - POWER) : p->v[r];
}

API const char *fmi2GetVersion(void) { return "2.0"; }
API const char *fmi2GetTypesPlatform(void) { return "default"; }
API void *fmi2Instantiate(const char *name, int kind, const char *guid, const char *resources,
                          const Callbacks *callbacks, int visible, int logging) {
    Plant *p = create(name, guid);
    if (p) p->logger2 = callbacks->logger, p->environment = callbacks->environment, p->logging = logging;
    return p;
}
API void fmi2FreeInstance(Plant *p) {
    if (has(p, "crash at end")) misbehave(p);
    free(p);
}
API int fmi2ExitInitializationMode(Plant *p) { return begin(p); }
API int fmi2DoStep(Plant *p, double time, double length) { return step(p, time, length); }
API int fmi2GetReal(Plant *p, const unsigned *r, size_t n, double *out) {
    while (n--) out[n] = value(p, r[n]);
    return 0;
}
API int fmi2SetReal(Plant *p, const unsigned *r, size_t n, const double *in) {
    while (n--) p->v[r[n]] = in[n];
    return 0;
}
API int fmi2SetBoolean(Plant *p, const unsigned *r, size_t n, const int *in) { return p->closed = *in, 0; }

API void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                      bool logging, bool events, bool early, const unsigned *required,
                                      size_t count, void *environment, Logger3 logger) {
    Plant *p = create(name, token);
    if (p) p->logger3 = logger, p->environment = environment, p->logging = logging;
    return p;
}
API void fmi3FreeInstance(Plant *p) {
    if (p->dead) abort(); /* no call may follow a fatal status */
    free(p);
}
API int fmi3ExitInitializationMode(Plant *p) { return begin(p); }
API int fmi3DoStep(Plant *p, double time, double length, bool keep, bool *event, bool *end, bool *early,
                   double *reached) {
    *end = has(p, "stop") && time > 0.05 - 1e-9;
    *reached = time + length;
    return step(p, time, length);
}
API int fmi3GetFloat64(Plant *p, const unsigned *r, size_t n, double *out, size_t count) {
    if (count != 2 * n) return 3;
    while (count--) out[count] = value(p, r[count / 2] + count % 2);
    return 0;
}
API int fmi3SetFloat64(Plant *p, const unsigned *r, size_t n, const double *in, size_t count) {
    if (count != 2 * n) return 3;
    while (count--) p->v[r[count / 2] + count % 2] = in[count];
    return 0;
}
API int fmi3SetBoolean(Plant *p, const unsigned *r, size_t n, const bool *in) { return p->closed = *in, 0; }
