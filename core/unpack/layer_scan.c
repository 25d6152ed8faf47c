#include "core/unpack/layer_scan.h"

#include "core/base/clock.h"
#include "core/base/error.h"
#include "core/scan/call.h"

/* A stream gives only the ends of matches. Their starts come from a second scan that begins this
 * far before them, or less far if that text has too many matches of its own. */
enum {
    LOOKBACK_BYTES = 256 << 10,
    LEAST_LOOKBACK_BYTES = 256,
};

/* Splitting a scan costs CPU time, which is lost if a helper needs it. So while helpers are at work
 * and no worker is spare, a block is split only if the rules are slower than a decompressor. */
enum {
    SLOW_NS_PER_BYTE = 3,
    SHARED_BLOCKS = 15,
    UNSPLIT_BYTES = 2 * SCAN_BYTES_PER_WORKER - 1024, /* A feed of this size is never split. */
};

static enum riffle_code on_progress(void *context, uint64_t done)
{
    struct unpack_layer_scan *scan = context;
    struct unpack_job *job = scan->layer->job;
    if (scan->search)
        base64_search_follow(scan->search, (size_t)done);
    if (scan->layer->depth)
        return job_poll(scan->layer) < JOB_EXPIRED ? RIFFLE_OK : RIFFLE_ERR_CANCELLED;
    job->progress = scan->fed + done;
    return job_report_progress(job) ? RIFFLE_OK : RIFFLE_ERR_CANCELLED;
}

static struct ruleset_scan_options options_for(struct unpack_layer_scan *scan)
{
    const struct unpack_layer *layer = scan->layer;
    struct ruleset_scan_options options = layer->job->options->scan;
    options.scan.progress = on_progress;
    options.scan.progress_context = scan;
    if (layer->depth) {
        options.path = layer->name;
        options.scan.sizes = NULL;
        options.scan.item_count = 0;
    }
    return options;
}

/* Deals with the outcome of a call of the rules, and returns whether it succeeded. */
static bool succeeded(const struct unpack_layer *layer, enum riffle_code rc,
                      const struct riffle_error *err)
{
    if (rc == RIFFLE_OK)
        return true;
    if (layer->depth && rc == RIFFLE_ERR_TOO_LARGE)
        job_gap(layer, UNPACK_TOO_LARGE, "%s", err->message);
    else if (rc != RIFFLE_ERR_CANCELLED || job_stage(layer->job) < JOB_EXPIRED)
        job_fail(layer->job, err);
    return false;
}

/* Verdicts and counts have no place in the text. */
static bool has_places(const struct unpack_job *job)
{
    return !ruleset_can(job->set, RULESET_VERDICTS) && !job->options->scan.scan.count;
}

static bool add_to_meter(struct meter *meter, ptrdiff_t bytes)
{
    struct unpack_layer_scan *scan = (struct unpack_layer_scan *)meter;
    struct meter *outer = scan->layer->job->meter;
    if (!outer->add(outer, bytes))
        return false;
    atomic_fetch_add_explicit(&scan->charged, bytes, memory_order_relaxed);
    return true;
}

/* What enter() replaces while the rules run, and leave() restores. */
struct scan_turn {
    struct meter *meter;
    uint64_t started;
};

static struct scan_turn enter(struct unpack_layer_scan *scan)
{
    const struct scan_turn turn = {meter_current, scan->layer->depth ? 0 : clock_now()};
    scan->meter.add = add_to_meter;
    meter_current = scan->layer->job->meter ? &scan->meter : NULL;
    return turn;
}

/* The time that the input itself takes is not the budget's. */
static void leave(struct unpack_layer_scan *scan, struct scan_turn turn)
{
    struct unpack_job *job = scan->layer->job;
    meter_current = turn.meter;
    if (!scan->stream && scan->charged > 0)
        meter_refund(job->meter, (size_t)atomic_exchange(&scan->charged, 0));
    if (!scan->layer->depth)
        job_add_input(job, 0, clock_now() - turn.started);
}

void layer_scan_whole(const struct unpack_layer *layer, struct span bytes,
                      struct base64_search *search)
{
    struct unpack_job *job = layer->job;
    struct unpack_layer_scan scan = {.layer = layer, .search = search};
    struct ruleset_scan_options options = options_for(&scan);
    struct riffle_error err;
    const struct scan_turn turn = enter(&scan);
    enum riffle_code rc =
        ruleset_scan(job->set, bytes.data, bytes.len, &options, &scan.matches.result, &err);
    if (succeeded(layer, rc, &err)) {
        if (job->options->excerpts && has_places(job)) {
            excerpt_text_init(&scan.text, bytes);
            excerpts_add(job, &scan.text, &scan.matches);
            excerpt_text_fini(&scan.text);
        }
        findings_add(layer, &scan.matches);
    }
    unpack_matches_fini(&scan.matches);
    leave(&scan, turn);
}

/* ---- Streams ---- */

void layer_scan_open(struct unpack_layer_scan *scan, const struct unpack_layer *layer)
{
    const struct unpack_job *job = layer->job;
    *scan = (struct unpack_layer_scan){.layer = layer};
    struct ruleset_scan_options options = options_for(scan);
    scan->keeps_text = has_places(job) && (options.scan.start || job->options->excerpts);
    excerpt_text_init(&scan->text, (struct span){(const uint8_t *)"", 0});
    options.scan.start = false;
    struct riffle_error err;
    const struct scan_turn turn = enter(scan);
    if (!succeeded(layer, ruleset_stream_open(job->set, &options, &scan->stream, &err), &err))
        scan->stream = NULL;
    leave(scan, turn);
}

/* Appends the bytes to the kept text, and drops what lies too far before them. */
static bool keep_text(struct unpack_layer_scan *scan, struct span bytes)
{
    struct excerpt_text *text = &scan->text;
    size_t kept = MIN(text->bytes.len, (size_t)LOOKBACK_BYTES), dropped = text->bytes.len - kept;
    if (dropped) {
        excerpt_text_drop(text, dropped, scan->layer->job->options->excerpts);
        memmove(scan->copy, scan->copy + dropped, kept);
    }
    if (!ARRAY_RESERVE(scan->copy, scan->copy_capacity, kept + bytes.len))
        return job_fail_nomem(scan->layer->job);
    memcpy(scan->copy + kept, bytes.data, bytes.len);
    text->bytes = (struct span){scan->copy, kept + bytes.len};
    return true;
}

/* Copies starts from a second scan that began at offset `from`. Both lists are ordered by end and
 * then by rule. A match that starts at that scan's first byte may really start earlier. */
static void copy_starts(struct riffle_result *found, const struct riffle_result *again,
                        uint64_t from)
{
    size_t next = 0;
    for (size_t i = 0; i < found->match_count; i++) {
        struct riffle_match *match = &found->matches[i];
        while (next < again->match_count && from + again->matches[next].end < match->end)
            next++;
        for (size_t j = next; j < again->match_count && from + again->matches[j].end == match->end;
             j++) {
            if (again->matches[j].rule == match->rule && (again->matches[j].start || !from))
                match->start = from + again->matches[j].start;
        }
    }
}

static void find_starts(struct unpack_layer_scan *scan)
{
    const struct excerpt_text *text = &scan->text;
    struct riffle_result *found = &scan->part.found;
    for (size_t i = 0; i < found->match_count; i++)
        found->matches[i].start = UNPACK_START_UNKNOWN;
    uint64_t first = found->matches[0].end, last = found->matches[found->match_count - 1].end;
    if (last < text->base)
        return;
    uint64_t to = MIN(text->base + text->bytes.len, last + LEAST_LOOKBACK_BYTES);
    struct ruleset_scan_options options = options_for(scan);
    options.scan.report = RIFFLE_REPORT_ALL;
    options.scan.max_matches = found->match_count + RIFFLE_DEFAULT_MAX_MATCHES;
    struct ruleset_result again = {0};
    for (uint64_t lookback = LOOKBACK_BYTES; lookback >= LEAST_LOOKBACK_BYTES; lookback /= 32) {
        uint64_t from = MAX(text->base, first - MIN(first, lookback));
        struct riffle_error err;
        enum riffle_code rc =
            ruleset_scan(scan->layer->job->set, text->bytes.data + (from - text->base),
                         (size_t)(to - from), &options, &again, &err);
        if (!succeeded(scan->layer, rc, &err))
            break;
        if (!again.found.truncated || lookback == LEAST_LOOKBACK_BYTES) {
            copy_starts(found, &again.found, from);
            break;
        }
    }
    ruleset_result_fini(&again);
}

/* Adds the matches of the last feed or close to the layer's. False if the stream is to end. */
static bool take_part(struct unpack_layer_scan *scan)
{
    struct unpack_job *job = scan->layer->job;
    if (scan->keeps_text && job->options->scan.scan.start && scan->part.found.match_count)
        find_starts(scan);
    if (!ruleset_result_add(&scan->matches.result, &scan->part, job->findings->max_matches))
        return job_fail_nomem(job);
    if (scan->keeps_text && job->options->excerpts)
        excerpts_add(job, &scan->text, &scan->matches);
    const struct riffle_result *found = &scan->matches.result.found;
    return !found->truncated &&
           !(job->findings->only_one && (found->match_count || found->count_count));
}

struct placed_match {
    struct riffle_match match;
    struct unpack_place place;
};

static int compare_matches(const void *left, const void *right)
{
    const struct riffle_match *a = left, *b = right;
    if (a->end != b->end)
        return a->end < b->end ? -1 : 1;
    return (a->rule > b->rule) - (a->rule < b->rule);
}

/* A stream gives a match when it is certain, which may be after one that ends later. False when
 * out of memory. */
static bool sort_matches(struct unpack_matches *matches)
{
    struct riffle_match *list = matches->result.found.matches;
    size_t count = matches->result.found.match_count, ordered = 1;
    while (ordered < count && compare_matches(&list[ordered - 1], &list[ordered]) <= 0)
        ordered++;
    if (ordered >= count)
        return true;
    bool placed = matches->place_count == count;
    struct placed_match *both = calloc(count, sizeof *both);
    if (!both)
        return false;
    for (size_t i = 0; i < count; i++) {
        both[i].match = list[i];
        if (placed)
            both[i].place = matches->places[i];
    }
    qsort(both, count, sizeof *both, compare_matches);
    for (size_t i = 0; i < count; i++) {
        list[i] = both[i].match;
        if (placed)
            matches->places[i] = both[i].place;
    }
    free(both);
    return true;
}

/* The matches are delivered as soon as they are all there, since they may end the job early. */
static void end_stream(struct unpack_layer_scan *scan)
{
    ruleset_stream_free(scan->stream);
    scan->stream = NULL;
    if (!sort_matches(&scan->matches))
        job_fail_nomem(scan->layer->job);
    findings_add(scan->layer, &scan->matches);
}

/* Feeds a block on this thread alone, and decides from the time it takes how to feed the next. */
static enum riffle_code feed_unsplit(struct unpack_layer_scan *scan, struct span bytes,
                                     struct riffle_error *err)
{
    struct unpack_matches all = {0};
    enum riffle_code rc = RIFFLE_OK;
    uint64_t began = clock_read(CLOCK_THREAD_CPUTIME_ID);
    for (size_t at = 0; rc == RIFFLE_OK && at < bytes.len; at += UNSPLIT_BYTES) {
        rc = ruleset_stream_feed(scan->stream, RULESET_TO_SERVER, bytes.data + at,
                                 MIN(bytes.len - at, (size_t)UNSPLIT_BYTES), &scan->part, err);
        if (rc == RIFFLE_OK &&
            !ruleset_result_add(&all.result, &scan->part, scan->layer->job->findings->max_matches))
            rc = error_nomem(err);
    }
    /* The first block also pays for starting the stream. */
    if (scan->fed && clock_read(CLOCK_THREAD_CPUTIME_ID) - began > bytes.len * SLOW_NS_PER_BYTE)
        scan->shared_blocks = SHARED_BLOCKS;
    if (rc == RIFFLE_OK && !sort_matches(&all))
        rc = error_nomem(err);
    ruleset_result_fini(&scan->part);
    scan->part = all.result;
    return rc;
}

static enum riffle_code feed_block(struct unpack_layer_scan *scan, struct span bytes,
                                   struct riffle_error *err)
{
    const struct unpack_job *job = scan->layer->job;
    unsigned width = job_width(job);
    if (scan->shared_blocks)
        scan->shared_blocks--;
    else if (width > 1 && width < job->archives + 2 && ruleset_patterns(job->set))
        return feed_unsplit(scan, bytes, err);
    return ruleset_stream_feed(scan->stream, RULESET_TO_SERVER, bytes.data, bytes.len, &scan->part,
                               err);
}

void layer_scan_feed(struct unpack_layer_scan *scan, struct span bytes)
{
    if (!scan->stream)
        return;
    struct riffle_error err;
    const struct scan_turn turn = enter(scan);
    enum riffle_code rc = feed_block(scan, bytes, &err);
    if (!succeeded(scan->layer, rc, &err) || (scan->keeps_text && !keep_text(scan, bytes)) ||
        !take_part(scan))
        end_stream(scan);
    scan->fed += bytes.len;
    leave(scan, turn);
}

void layer_scan_close(struct unpack_layer_scan *scan)
{
    if (scan->stream) {
        struct riffle_error err;
        const struct scan_turn turn = enter(scan);
        if (succeeded(scan->layer, ruleset_stream_close(scan->stream, &scan->part, &err), &err))
            take_part(scan);
        end_stream(scan);
        leave(scan, turn);
    }
    ruleset_result_fini(&scan->part);
    excerpt_text_fini(&scan->text);
    free(scan->copy);
}
