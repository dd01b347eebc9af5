/* An FMU for FMI 2 and FMI 3: lag.time · dy/dt = gain · u · on − y, by Runge-Kutta.
 * The parameter `trouble` makes it misbehave. It has only the functions that the emulator calls. */

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>

enum { U, Y, GAIN, TIME, ON, HIGH, TROUBLE, VARIABLES };
enum { OK = 0, ERROR = 3 };
enum { CRASH = 1, HANG, ASSERT, EXIT };

static double value[VARIABLES] = {[GAIN] = 1, [TIME] = 10, [ON] = 1};
static void (*log2)(void *, const char *, int, const char *, const char *, ...);
static void (*log3)(void *, int, const char *, const char *);

static double rate(double y) { return (value[GAIN] * value[U] * value[ON] - y) / value[TIME]; }

static int misbehave(void) {
    switch ((int)value[TROUBLE]) {
    case CRASH: puts("about to crash"); *(volatile int *)NULL = 0;
    case HANG: for (;;) {}
    case EXIT: exit(7);
    case ASSERT:
        if (log2) log2(NULL, "lag", ERROR, "error", "the tank is %s", "too full");
        else log3(NULL, ERROR, "error", "the tank is too full");
        return ERROR;
    }
    return OK;
}

static int step(double h) {
    double y = value[Y], a = rate(y), b = rate(y + h / 2 * a), c = rate(y + h / 2 * b);
    value[Y] += h / 6 * (a + 2 * b + 2 * c + rate(y + h * c));
    value[HIGH] = value[Y] > 1;
    return misbehave();
}

#define ACCESS(VERSION, NAME, TYPE)                                                              \
    int VERSION##Get##NAME(void *c, const unsigned *at, size_t count, TYPE *to) {                \
        for (size_t n = 0; n < count; n++) to[n] = value[at[n]];                                 \
        return OK;                                                                               \
    }                                                                                            \
    int VERSION##Set##NAME(void *c, const unsigned *at, size_t count, const TYPE *from) {        \
        for (size_t n = 0; n < count; n++) value[at[n]] = from[n];                               \
        return OK;                                                                               \
    }

ACCESS(fmi2, Real, double) ACCESS(fmi2, Integer, int) ACCESS(fmi2, Boolean, int)
ACCESS(fmi3, Float64, double) ACCESS(fmi3, Int32, int) ACCESS(fmi3, Boolean, bool)

void *fmi2Instantiate(const char *name, int kind, const char *id, const char *at, void **calls) {
    puts("a banner that must not spoil anyone's JSON");
    log2 = calls[0];
    return value;
}

void *fmi3InstantiateCoSimulation(const char *name, const char *id, const char *at, bool visible,
                                  bool logging, bool events, bool early, const unsigned *needed,
                                  size_t count, void *environment, void *log) {
    log3 = log;
    return value;
}

int fmi2SetupExperiment(void *c, int has_tolerance, double tolerance, double from, int has_stop) {
    return has_stop ? ERROR : OK;
}

int fmi2EnterInitializationMode(void) { return OK; }
int fmi3EnterInitializationMode(void) { return OK; }
int fmi2ExitInitializationMode(void) { return misbehave(); }
int fmi3ExitInitializationMode(void) { return misbehave(); }
int fmi2DoStep(void *c, double time, double h) { return step(h); }
int fmi3DoStep(void *c, double time, double h) { return step(h); }
