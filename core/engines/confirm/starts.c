/* Finds leftmost starts with a verifier that is built for the rule when a scan first asks for them.
 * A set whose users never ask pays nothing. */
#include "core/engines/confirm/starts.h"

#include "core/base/error.h"
#include "core/engines/confirm/verifier.h"

/* What one search writes. The last one is kept for the next, because a batch asks once for each
 * item. */
struct starts_scratch {
    struct verify_state progress;
    struct verify_scratch workspace;
    struct reverse_cache cache;
};

struct regex_finder {
    struct verifier verifier;
    _Atomic(struct starts_scratch *) spare; /* Taken and given back by exchange. */
    atomic_size_t spare_bytes;              /* Relaxed. */
};

static void scratch_free(struct starts_scratch *scratch)
{
    if (!scratch)
        return;
    verify_state_fini(&scratch->progress);
    verify_scratch_fini(&scratch->workspace);
    reverse_cache_fini(&scratch->cache);
    free(scratch);
}

size_t regex_finder_bytes(const struct regex_finder *finder)
{
    if (!finder)
        return 0;
    return sizeof *finder + verifier_bytes(&finder->verifier) +
           atomic_load_explicit(&finder->spare_bytes, memory_order_relaxed);
}

void regex_finder_free(struct regex_finder *finder)
{
    if (!finder)
        return;
    scratch_free(atomic_load(&finder->spare));
    verifier_fini(&finder->verifier);
    free(finder);
}

/* The slot's finder, built now if need be. If two threads build one at once, the loser frees its
 * own. */
static enum riffle_code finder_for(regex_finder_slot *slot, const struct riffle_rule *rule,
                                   bool whole, struct regex_finder **out, struct riffle_error *err)
{
    if ((*out = atomic_load(slot)))
        return RIFFLE_OK;
    struct regex_finder *made = calloc(1, sizeof *made);
    if (!made)
        return error_nomem(err);
    enum riffle_code rc = verifier_init(&made->verifier, rule, whole, cpu_isa(), err);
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
    assert(spans->ends[spans->count - 1] <= spans->len);
    enum riffle_code rc = finder_for(slot, rule, whole, &finder, err);
    if (rc == RIFFLE_ERR_TOO_LARGE) {
        memcpy(spans->starts, spans->ends, spans->count * sizeof *spans->starts);
        spans->incomplete = "its starts need PCRE2, for which the rule is too large";
        return RIFFLE_OK;
    }
    if (rc != RIFFLE_OK)
        return rc;
    struct starts_scratch *scratch = atomic_exchange(&finder->spare, NULL);
    if (!scratch && !(scratch = calloc(1, sizeof *scratch)))
        return error_nomem(err);
    const struct view view = {
        .data = spans->len ? spans->data : (const uint8_t *)"", .end = spans->len, .last = true};
    const struct verify_context ctx = {&finder->verifier, &scratch->progress, &scratch->workspace,
                                       &scratch->cache, &view};
    bool ok = verifier_find_starts(&ctx, spans);
    verify_state_reset(&scratch->progress);
    bitset_clear(&scratch->workspace.starts);
    size_t bytes = sizeof *scratch + verify_state_bytes(&scratch->progress, &finder->verifier) +
                   scratch->workspace.shared.bytes;
    atomic_store_explicit(&finder->spare_bytes, bytes, memory_order_relaxed);
    scratch_free(atomic_exchange(&finder->spare, scratch));
    return ok ? RIFFLE_OK : error_nomem(err);
}
