#include "core/engines/confirm/starts.h"

#include "core/base/error.h"
#include "core/engines/confirm/judge.h"

/* What one search writes. The last one is kept, because a batch asks once for each item. */
struct workings {
    struct docket docket;
    struct desk desk;
    struct origin_cache cache;
};

struct regex_finder {
    struct judge judge;
    _Atomic(struct workings *) spare; /* Taken and given back by exchange. */
    atomic_size_t spare_bytes;        /* Relaxed. */
};

static void workings_free(struct workings *workings)
{
    if (!workings)
        return;
    docket_fini(&workings->docket);
    desk_fini(&workings->desk);
    origin_cache_fini(&workings->cache);
    free(workings);
}

size_t regex_finder_bytes(const struct regex_finder *finder)
{
    if (!finder)
        return 0;
    return sizeof *finder + judge_bytes(&finder->judge) +
           atomic_load_explicit(&finder->spare_bytes, memory_order_relaxed);
}

void regex_finder_free(struct regex_finder *finder)
{
    if (!finder)
        return;
    workings_free(atomic_load(&finder->spare));
    judge_fini(&finder->judge);
    free(finder);
}

static enum riffle_code finder_for(regex_finder_slot *slot, const struct riffle_rule *rule,
                                   bool whole, struct regex_finder **out, struct riffle_error *err)
{
    if ((*out = atomic_load(slot)))
        return RIFFLE_OK;
    struct regex_finder *made = calloc(1, sizeof *made);
    if (!made)
        return error_nomem(err);
    enum riffle_code rc = judge_init(&made->judge, rule, whole, cpu_isa(), err);
    if (rc == RIFFLE_OK && atomic_compare_exchange_strong(slot, out, made))
        *out = made;
    else
        regex_finder_free(made);
    return rc;
}

enum riffle_code regex_find_starts(regex_finder_slot *slot, const struct riffle_rule *rule,
                                   bool whole, struct regex_spans *spans, struct riffle_error *err)
{
    struct regex_finder *finder;
    spans->incomplete = NULL;
    if (spans->count == 0)
        return RIFFLE_OK;
    enum riffle_code rc = finder_for(slot, rule, whole, &finder, err);
    if (rc == RIFFLE_ERR_TOO_LARGE) {
        memcpy(spans->starts, spans->ends, spans->count * sizeof *spans->starts);
        spans->incomplete = "its starts need PCRE2, for which the rule is too large";
        return RIFFLE_OK;
    }
    if (rc != RIFFLE_OK)
        return rc;
    struct workings *workings = atomic_exchange(&finder->spare, NULL);
    if (!workings && !(workings = calloc(1, sizeof *workings)))
        return error_nomem(err);
    const struct view view = {
        .data = spans->len ? spans->data : (const uint8_t *)"", .end = spans->len, .last = true};
    const struct hearing hearing = {&finder->judge, &workings->docket, &workings->desk,
                                    &workings->cache, &view};
    bool ok = judge_find_starts(&hearing, spans);
    docket_reset(&workings->docket);
    bitset_clear(&workings->desk.starts);
    size_t bytes = sizeof *workings + docket_bytes(&workings->docket, &finder->judge) +
                   workings->desk.shared.bytes;
    atomic_store_explicit(&finder->spare_bytes, bytes, memory_order_relaxed);
    workings_free(atomic_exchange(&finder->spare, workings));
    return ok ? RIFFLE_OK : error_nomem(err);
}
