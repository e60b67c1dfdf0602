/* Helper threads that share a loop with the thread that runs a fit.
 *
 * A fit makes hundreds of passes of a tenth of a millisecond, and waking a thread takes as long. So
 * between passes a helper spins for a moment before it sleeps. Helpers start with the first pass
 * that is worth sharing and are joined when the fit ends. On a busy machine they rest, as
 * crowding.h explains. Without POSIX threads there are none. */
#ifndef PLUS_PY_TEAM_H
#define PLUS_PY_TEAM_H

#include <stddef.h>

typedef void (*PP_Task)(void *job, ptrdiff_t start, ptrdiff_t stop);

#if defined(__GNUC__) && !defined(_WIN32) && !defined(PLUS_PY_PORTABLE)
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

#include "_util/crowding.h"

enum {
    PP_MOST_HELPERS = 63,
    /* In multiplications: the least work to give a thread, and the total needed to start one. */
    PP_LEAST_SHARE = 60000,
    PP_WORTH_A_START = 1500000,
    PP_PARTS_PER_THREAD = 4, /* so that a thread that runs slowly holds nobody up */
    PP_SPINS = 4000,         /* of sched_yield: a few milliseconds */
    PP_SHORT_WAIT = 200      /* microseconds for a helper to finish, before the core is given up */
};

typedef struct {
    int allowed, count; /* helpers */
    double cost_so_far;
    pthread_t helpers[PP_MOST_HELPERS];
    pthread_mutex_t lock;
    pthread_cond_t wake;
    atomic_int sleeping, dismissed;
    PP_Watch watch; /* of the thread that runs the fit */
    int is_watching, may_rest;
    /* The present loop */
    PP_Task task;
    void *job;
    ptrdiff_t length, width;
    atomic_long unclaimed, unfinished; /* parts */
} PP_Team;

static _Thread_local PP_Team team;
static atomic_int helpers_in_process; /* so that fits in several threads do not multiply them */

static int work(PP_Team *t)
{
    int worked = 0;
    for (long left; (left = atomic_load(&t->unclaimed)) > 0;)
        if (atomic_compare_exchange_weak(&t->unclaimed, &left, left - 1)) {
            const ptrdiff_t parts = (t->length + t->width - 1) / t->width;
            const ptrdiff_t start = (parts - left) * t->width, stop = start + t->width;
            t->task(t->job, start, stop < t->length ? stop : t->length);
            atomic_fetch_sub(&t->unfinished, 1);
            worked = 1;
        }
    return worked;
}

static void *help(void *argument)
{
    PP_Team *t = argument;
    PP_Watch watch = start_watch();
    for (int idle = 0; !atomic_load(&t->dismissed); idle = work(t) ? 0 : idle + 1) {
        look_for_crowding(&watch);
        if (idle < PP_SPINS && !(t->may_rest && helpers_rest())) {
            sched_yield();
            continue;
        }
        pthread_mutex_lock(&t->lock);
        atomic_fetch_add(&t->sleeping, 1);
        while (!atomic_load(&t->unclaimed) && !atomic_load(&t->dismissed))
            pthread_cond_wait(&t->wake, &t->lock);
        atomic_fetch_sub(&t->sleeping, 1);
        pthread_mutex_unlock(&t->lock);
        watch = start_watch();
        idle = 0;
    }
    look_for_crowding(&watch);
    return NULL;
}

static void wake_sleepers(PP_Team *t)
{
    if (!atomic_load(&t->sleeping)) return;
    pthread_mutex_lock(&t->lock);
    pthread_cond_broadcast(&t->wake);
    pthread_mutex_unlock(&t->lock);
}

static void recruit(PP_Team *t, double cost)
{
    t->cost_so_far += cost;
    while (t->count < t->allowed && t->cost_so_far > (t->count + 1.0) * PP_WORTH_A_START
           && cost > (t->count + 2.0) * PP_LEAST_SHARE) {
        const int is_free = atomic_fetch_add(&helpers_in_process, 1) < t->allowed;
        if (!is_free || pthread_create(&t->helpers[t->count], NULL, help, t)) {
            atomic_fetch_sub(&helpers_in_process, 1);
            return;
        }
        t->count++;
    }
}

/* Whether a loop of this cost is to be shared */
static int has_help(PP_Team *t, double cost)
{
    if (!cost || !t->allowed) return 0;
    if (t->is_watching) look_for_crowding(&t->watch);
    if (t->may_rest && helpers_rest()) return t->is_watching = 0;
    recruit(t, cost);
    if (t->count && !t->is_watching) t->watch = start_watch();
    return t->is_watching = t->count > 0;
}

/* Run task on ranges that cover 0..length, cut at multiples of `grain`. */
static void team_share(PP_Task task, void *job, ptrdiff_t length, ptrdiff_t grain, double cost)
{
    PP_Team *t = &team;
    if (!has_help(t, cost > 2 * PP_LEAST_SHARE && length > grain ? cost : 0)) {
        task(job, 0, length);
        return;
    }
    ptrdiff_t parts = (t->count + 1) * (cost > PP_WORTH_A_START * 4.0 ? PP_PARTS_PER_THREAD : 1);
    if (parts > cost / PP_LEAST_SHARE) parts = (ptrdiff_t)(cost / PP_LEAST_SHARE);
    t->task = task, t->job = job, t->length = length;
    t->width = (length + parts * grain - 1) / (parts * grain) * grain;
    parts = (length + t->width - 1) / t->width;
    atomic_store(&t->unfinished, parts);
    atomic_store(&t->unclaimed, parts);
    wake_sleepers(t);
    work(t);
    const long long patience = microseconds(CLOCK_MONOTONIC) + PP_SHORT_WAIT;
    while (atomic_load(&t->unfinished))
        if (microseconds(CLOCK_MONOTONIC) > patience) sched_yield();
}

/* Allow this thread up to `helpers` helpers. Returns 0 if that is none, or if its team is open. */
static int team_open(int helpers, int may_rest)
{
    if (team.allowed || helpers < 1) return 0;
    team.allowed = helpers < PP_MOST_HELPERS ? helpers : PP_MOST_HELPERS;
    team.may_rest = may_rest;
    team.cost_so_far = team.is_watching = 0;
    atomic_store(&team.dismissed, 0);
    pthread_mutex_init(&team.lock, NULL);
    pthread_cond_init(&team.wake, NULL);
    return 1;
}

/* Returns how many helpers there were. */
static int team_close(void)
{
    const int count = team.count;
    if (team.is_watching) look_for_crowding(&team.watch);
    atomic_store(&team.dismissed, 1);
    wake_sleepers(&team);
    for (int i = 0; i < count; i++) pthread_join(team.helpers[i], NULL);
    atomic_fetch_sub(&helpers_in_process, count);
    pthread_cond_destroy(&team.wake);
    pthread_mutex_destroy(&team.lock);
    team.allowed = team.count = 0;
    return count;
}

#define team_is_open() (team.allowed > 0)
/* In a forked child, which has no helpers whatever other threads of its parent were doing */
#define team_forget() (team.count = 0, atomic_store(&helpers_in_process, 0))

#else
#define team_share(task, job, length, grain, cost) (task)(job, 0, length)
#define team_open(helpers, may_rest) 0
#define team_close() 0
#define team_is_open() 1
#define team_forget()
#define helpers_rest() 0
#endif

#endif
