/* Detects when other processes need the cores, so that helper threads would slow a fit down.
 *
 * A shared loop ends when its last part does. If another process takes a helper's core, the fit
 * waits for a whole time slice, which is as long as dozens of loops. So each thread of a team
 * compares the processor time that it gets with the time that passes. If it falls short, all the
 * helpers of the process rest. This decides only who does the work, and never changes a result. */
#ifndef PLUS_PY_CROWDING_H
#define PLUS_PY_CROWDING_H

#include <stdatomic.h>
#include <time.h>

/* In microseconds */
enum {
    PP_WATCHED_TIME = 3000, /* about one time slice */
    /* A rest is doubled if the cores are busy again within one rest's length of its end. So a false
     * alarm costs only 10 ms of help, and a machine that stays busy is retried only every 0.4 s. */
    PP_SHORTEST_REST = 10000,
    PP_LONGEST_REST = 400000
};

typedef struct {
    long long passed, used; /* the two clocks, when this thread last compared them */
} PP_Watch;

static atomic_llong rest_end, rest_length;

static long long microseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000LL + now.tv_nsec / 1000;
}

static PP_Watch start_watch(void)
{
    return (PP_Watch){microseconds(CLOCK_MONOTONIC), microseconds(CLOCK_THREAD_CPUTIME_ID)};
}

static int helpers_rest(void)
{
    return microseconds(CLOCK_MONOTONIC) < atomic_load(&rest_end);
}

static void start_rest(long long since, long long now)
{
    const long long end = atomic_load(&rest_end), last = atomic_load(&rest_length);
    if (since < end) return; /* this measurement overlaps a rest that was already started */
    long long length = since < end + last ? 2 * last : PP_SHORTEST_REST;
    if (length > PP_LONGEST_REST) length = PP_LONGEST_REST;
    atomic_store(&rest_length, length);
    atomic_store(&rest_end, now + length);
}

/* Start a rest if this thread has lately lost over a third of its time. */
static void look_for_crowding(PP_Watch *watch)
{
    if (microseconds(CLOCK_MONOTONIC) - watch->passed < PP_WATCHED_TIME) return;
    const PP_Watch now = start_watch();
    if (3 * (now.used - watch->used) < 2 * (now.passed - watch->passed))
        start_rest(watch->passed, now.passed);
    *watch = now;
}

#endif
