/* The parts of a snapshot that do not depend on the daemon. */
#include "proto/stats.h"

const uint64_t stats_bucket_us[STATS_BUCKETS] = {
    10,   25,    50,    100,    250,    500,     1000,     2000,
    5000, 10000, 25000, 100000, 250000, 1000000, 10000000, 60000000,
};

void stats_add(struct stats_figures *figures, struct stats_figure figure)
{
    size_t count = 0;
    while (figures->items[count].name)
        count++;
    assert(count + 1 < ARRAY_LEN(figures->items));
    figures->items[count] = figure;
}

void stats_free(struct stats *stats)
{
    if (!stats)
        return;
    for (size_t i = 0; i < stats->set_count; i++) {
        for (size_t k = 0; k < stats->sets[i].costliest_count; k++)
            free(stats->sets[i].costliest[k].id);
    }
    free(stats->sets);
    free(stats);
}
