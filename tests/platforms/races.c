/* Several fits at once, each sharing many loops with its helpers. Exits with 1 if a sum is wrong. */
#include <stdio.h>

#include "_util/team.h"

enum { FITS = 3, TEAMS = 20, LOOPS = 100, LENGTH = 1000 };

static void add_one(void *job, ptrdiff_t start, ptrdiff_t stop)
{
    for (ptrdiff_t i = start; i < stop; i++) ((int *)job)[i]++;
}

static atomic_int helpers, mistakes;

static void *fit(void *unused)
{
    for (int k = 0; k < TEAMS; k++) {
        int counts[LENGTH] = {0};
        team_open(3, k % 2);
        for (int loop = 0; loop < LOOPS; loop++) {
            team_share(add_one, counts, LENGTH, 1 + loop % 12, loop % 3 ? 1e7 : 4e5);
            for (int i = 0; i < LENGTH; i++) mistakes += counts[i] != loop + 1;
            if (k < 2 && loop == LOOPS / 2) /* long enough for the helpers to fall asleep */
                nanosleep(&(struct timespec){0, 200000000}, NULL);
        }
        helpers += team_close();
    }
    return unused;
}

int main(void)
{
    pthread_t fits[FITS];
    for (int i = 0; i < FITS; i++) pthread_create(&fits[i], NULL, fit, NULL);
    for (int i = 0; i < FITS; i++) pthread_join(fits[i], NULL);
    printf("%d helpers, %d wrong sums\n", helpers, mistakes);
    return mistakes || !helpers;
}
