/* A set's list of idle scratch. */
#include "core/ids/detect/scratch.h"

static struct ids_scratch *scratch_new(const struct ids_set *set)
{
    struct ids_scratch *scratch = calloc(1, sizeof *scratch);
    if (!scratch)
        return NULL;
    scratch->set = set;
    scratch->views = calloc(set->view_count, sizeof *scratch->views);
    if (scratch->views && ids_searcher_init(&scratch->searcher, set->pcre_limit) &&
        ids_candidates_init(&scratch->candidates, set))
        return scratch;
    ids_scratch_free(scratch);
    return NULL;
}

struct ids_scratch *ids_scratch_take(struct ids_set *set)
{
    pthread_mutex_lock(&set->lock);
    struct ids_scratch *scratch = set->idle;
    if (scratch)
        set->idle = scratch->next;
    pthread_mutex_unlock(&set->lock);
    return scratch ? scratch : scratch_new(set);
}

void ids_scratch_return(struct ids_set *set, struct ids_scratch *scratch)
{
    assert(scratch->set == set);
    arena_reset(&scratch->arena);
    pthread_mutex_lock(&set->lock);
    scratch->next = set->idle;
    set->idle = scratch;
    pthread_mutex_unlock(&set->lock);
}

void ids_scratch_free(struct ids_scratch *scratch)
{
    for (size_t i = 0; i < IDS_MAX_STEPS; i++)
        free(scratch->decode_room[i]);
    ids_state_handle_fini(&scratch->state_handle);
    ids_candidates_fini(&scratch->candidates, scratch->set);
    ids_searcher_fini(&scratch->searcher);
    arena_fini(&scratch->arena);
    free(scratch->views);
    free(scratch);
}
