#include "core/scan/call.h"

#include <stdatomic.h>

#include "core/base/clock.h"
#include "core/base/error.h"
#include "core/base/pool.h"

enum {
    LEAST_PIECE_BYTES = 16 << 10,
    PIECES_PER_WORKER = 16,
    /* A round that is quicker than this may grow without keeping the progress function waiting. */
    QUICK_ROUND_NS = 10 * 1000 * 1000,
    PROGRESS_EVERY_NS = 20 * 1000 * 1000,
};

/* A matcher without state reads its history again for each piece. */
static size_t at_least_lookback(const struct scan_call *call, size_t bytes)
{
    return MAX(bytes, 4 * call->query->set->lookback);
}

static size_t full_round_bytes(const struct scan_call *call)
{
    size_t piece = at_least_lookback(call, SCAN_PIECE_BYTES);
    return call->width == 1 ? piece : piece * PIECES_PER_WORKER * call->width;
}

size_t scan_call_piece_bytes(const struct scan_call *call, size_t left)
{
    size_t bytes = MIN(left / (2 * call->width), (size_t)SCAN_PIECE_BYTES);
    bytes = at_least_lookback(call, MAX(bytes, (size_t)LEAST_PIECE_BYTES)) & ~(size_t)63;
    return left > bytes + bytes / 2 ? bytes : left;
}

enum riffle_code scan_call_take_workers(struct scan_call *call, size_t len)
{
    const struct scan_query *query = call->query;
    const struct riffle_scan_options *options = &query->options;
    size_t shares =
        options->chunk_size ? len / options->chunk_size + 1 : len / SCAN_BYTES_PER_WORKER;
    size_t width = shares > 1 ? pool_width(options->pool, options->threads) : 1;
    call->width = (unsigned)MAX(MIN(MIN(width, shares), (size_t)SCAN_WORKERS_MAX), (size_t)1);
    call->round_bytes = full_round_bytes(call);
    if (options->progress && call->width > 1) {
        call->round_bytes /= PIECES_PER_WORKER;
        call->round_started = clock_now();
    }
    if (!scan_scratch_take(query->set, call->scratches, call->width))
        return error_nomem(call->err);
    for (unsigned i = 0; call->width > 1 && i < call->width; i++)
        call->scratches[i]->meter = meter_current;
    return RIFFLE_OK;
}

enum riffle_code scan_call_progress(struct scan_call *call, size_t bytes)
{
    const struct riffle_scan_options *options = &call->query->options;
    call->done += bytes;
    if (!options->progress)
        return RIFFLE_OK;
    if (call->round_started) {
        uint64_t now = clock_now(), took = now - call->round_started;
        size_t full = full_round_bytes(call);
        if (took < QUICK_ROUND_NS)
            call->round_bytes = MIN(call->round_bytes * 4, full);
        else if (took > 8 * QUICK_ROUND_NS)
            call->round_bytes = MAX(call->round_bytes / 4, full / PIECES_PER_WORKER);
        call->round_started = now;
    }
    enum riffle_code rc = options->progress(options->progress_context, call->done);
    if (rc == RIFFLE_OK)
        return rc;
    return error_set(call->err, rc, "the scan %s after %llu bytes",
                     rc == RIFFLE_ERR_TIMEOUT ? "ran out of time" : "was stopped",
                     (unsigned long long)call->done);
}

bool scan_call_keeps_going(struct scan_call *call, unsigned slot)
{
    if (slot == 0 && call->query->options.progress && call->verdict == RIFFLE_OK) {
        uint64_t now = clock_now();
        bool due = call->told_ns && now - call->told_ns > PROGRESS_EVERY_NS;
        if (due)
            call->verdict = scan_call_progress(call, 0);
        if (due || !call->told_ns)
            call->told_ns = now;
    }
    return call->verdict == RIFFLE_OK;
}

/* Lists the rules of a map in order, in the first worker's keys. */
static bool sort_rules(struct scan_call *call, const struct sparse_map *map)
{
    struct keys *keys = &call->scratches[0]->keys;
    keys->count = 0;
    if (!keys_reserve(keys, map->count))
        return false;
    for (size_t i = 0; i < map->count; i++)
        keys->items[keys->count++] = map->entries[i].rule;
    return keys_sort(keys);
}

/* Sums the workers' counts in the first worker's `firsts`, which has served its purpose. */
static struct sparse_map *sum_counts(struct scan_call *call)
{
    const struct riffle_set *set = call->query->set;
    struct sparse_map *sums = &call->scratches[0]->firsts;
    if (call->width == 1 && !set->id_owners)
        return &call->scratches[0]->counts;
    sparse_map_clear(sums);
    for (unsigned i = 0; i < call->width; i++) {
        const struct sparse_map *counts = &call->scratches[i]->counts;
        if (!sparse_map_reserve(sums, counts->count, set->rules->count))
            return NULL;
        for (size_t j = 0; j < counts->count; j++)
            sparse_map_entry(sums, map_rule(set->id_owners, counts->entries[j].rule), 0)->number +=
                counts->entries[j].number;
    }
    return sums;
}

static bool list_counts(struct scan_call *call)
{
    struct riffle_result *result = call->result;
    struct sparse_map *sums = sum_counts(call);
    if (!sums || !sort_rules(call, sums) ||
        !ARRAY_RESERVE(result->counts, result->count_capacity, sums->count))
        return false;
    for (size_t i = 0; i < sums->count; i++) {
        uint32_t rule = (uint32_t)call->scratches[0]->keys.items[i];
        result->counts[i] = (struct riffle_count){sparse_map_entry(sums, rule, 0)->number, rule};
    }
    result->count_count = sums->count;
    return true;
}

static bool list_undecided(struct scan_call *call)
{
    struct riffle_result *result = call->result;
    struct sparse_map *all = &call->scratches[0]->undecided;
    for (unsigned i = 1; i < call->width; i++) {
        const struct sparse_map *some = &call->scratches[i]->undecided;
        if (some->count && !sparse_map_reserve(all, some->count, call->query->set->rules->count))
            return false;
        for (size_t j = 0; j < some->count; j++)
            sparse_map_entry(all, some->entries[j].rule, 0)->reason = some->entries[j].reason;
    }
    if (LIKELY(!all->count))
        return true;
    if (!sort_rules(call, all) ||
        !ARRAY_RESERVE(result->incomplete, result->incomplete_capacity, all->count))
        return false;
    for (size_t i = 0; i < all->count; i++) {
        uint32_t rule = (uint32_t)call->scratches[0]->keys.items[i];
        result->incomplete[i] =
            (struct riffle_incomplete){sparse_map_entry(all, rule, 0)->reason, rule};
    }
    result->incomplete_count = all->count;
    return true;
}

enum riffle_code scan_call_finish(struct scan_call *call, enum riffle_code rc)
{
    bool sound = !scan_scratch_have_failed(call->scratches, call->width);
    if (rc == RIFFLE_OK &&
        !(sound && (!call->query->options.count || list_counts(call)) && list_undecided(call)))
        rc = error_nomem(call->err);
    if (rc != RIFFLE_OK)
        result_empty(call->result);
    scan_scratch_return(call->scratches, call->width);
    return rc;
}

void riffle_result_fini(struct riffle_result *result)
{
    if (!result)
        return;
    free(result->matches);
    free(result->counts);
    free(result->incomplete);
    *result = (struct riffle_result){0};
}
